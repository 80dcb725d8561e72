"""The `nodes` section of the site file: computers that pick some sensors' waveforms, near their digitisers."""

from typing import Annotated

from pydantic import AfterValidator, Field

from minewatch.settings.base import Name, Settings
from minewatch.settings.connections import Http, Mqtt, SeedLink


def _plain(name: str) -> str:
    if not name.isascii() or not name.replace("-", "").replace("_", "").isalnum():
        raise ValueError("a node's id is also used as a folder name and a login: use only letters, digits, - and _")
    return name


class Node(Settings):
    """`mqtt` is how this node reaches the site's broker, where that differs from how the service does."""

    id: Annotated[Name, AfterValidator(_plain)]
    sensors: tuple[Name, ...] = Field(min_length=1)
    seedlink: tuple[SeedLink, ...] = ()
    mqtt: Mqtt | None = None
    http: Http | None = None
