"""The sections of the site file that say where other programs are."""

import re
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from minewatch.settings.base import Name, Port, Positive, Settings, SitePath


def _station(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9*-]*_[A-Za-z0-9-]+", name):
        raise ValueError(f'write "{name}" as NETWORK_STATION, such as MW_S01')
    return name


def _http_url(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError("write the address as http://host:8086")
    if parts.username is not None:
        raise ValueError("keep credentials out of the address: use `username` and `password_file`")
    return url.rstrip("/")


class Mqtt(Settings):
    host: Name = "127.0.0.1"
    port: Port = 1883
    client_id: Name | None = None
    username: Name | None = None
    password_file: SitePath | None = None


class SeedLink(Settings):
    host: Name = "127.0.0.1"
    port: Port = 18000
    protocol: Annotated[int, Field(ge=3, le=4)] | None = None
    stations: tuple[Annotated[str, AfterValidator(_station)], ...] | None = None
    timeout_s: Positive = 30

    @property
    def address(self) -> str:
        return f"{self.host}:{self.port}"


class InfluxDb(Settings):
    url: Annotated[str, AfterValidator(_http_url)]
    database: Name | None = None
    retention_policy: Name | None = None
    username: Name | None = None
    password_file: SitePath | None = None
    org: Name | None = None
    bucket: Name | None = None
    token_file: SitePath | None = None

    @model_validator(mode="after")
    def _one_version(self) -> Self:
        if (self.database is None) == (self.bucket is None):
            raise ValueError("give `database` for InfluxDB 1.x, or `bucket` for 2.x and 3.x")
        return self

    @property
    def api(self) -> Literal["v1", "v2"]:
        return "v1" if self.bucket is None else "v2"


class Http(Settings):
    host: Name = "127.0.0.1"
    port: Port = 8750
