"""Readings out of other programs' messages, by the site file's `sources`."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any, NamedTuple

import jsonpath
from paho.mqtt.client import topic_matches_sub

from minewatch.adapters.payloads.topics import Topics
from minewatch.errors import InputError
from minewatch.settings.water_probes import Source


class Found(NamedTuple):
    """As they stand in the message. A value that it lacks is left out."""

    source: Source
    time: object
    values: dict[str, object]


class Gateways:
    def __init__(self, sources: Sequence[Source], topics: Topics) -> None:
        self._sources, self._topics = sources, topics
        paths = (path for s in sources for path in (s.time, *s.where, *(value.path for value in s.values.values())))
        self._paths = {path: jsonpath.compile(path) for path in paths if path}

    def covers(self, topic: str) -> bool:
        return bool(self._listening(topic))

    def _listening(self, topic: str) -> list[Source]:
        """A wide filter does not take over the site's own inputs."""
        own = self._topics.is_input
        return [s for s in self._sources if topic_matches_sub(s.topic, topic) and (own(s.topic) or not own(topic))]

    def find(self, topic: str, document: Any) -> Iterator[Found]:
        """Nothing for another device's message. Raises `InputError` for one of ours that holds no value."""
        ours = [source for source in self._listening(topic) if self._is_from(source, document)]
        any_found = False
        for source in ours:
            matches = {name: self._all(value.path, document) for name, value in source.values.items()}
            if values := {name: found[0] for name, found in matches.items() if found}:
                times = self._all(source.time, document) if source.time else []
                any_found = True
                yield Found(source, times[0] if times else None, values)
        if ours and not any_found:
            paths = ", ".join(value.path for source in ours for value in source.values.values())
            raise InputError(f"the message holds nothing at {paths}: does the gateway decode this device's payload?")

    def _is_from(self, source: Source, document: Any) -> bool:
        return all(
            any(_same(value, text) for value in self._all(path, document)) for path, text in source.where.items()
        )

    def _all(self, path: str, document: Any) -> list[object]:
        if isinstance(document, dict | list):
            try:
                return list(self._paths[path].findall(document))
            except jsonpath.JSONPathError as error:
                raise InputError(f"{path} cannot be looked up: {error.args[0]}") from None
        return [document] if path == "$" else []


def _same(found: object, text: str) -> bool:
    """Gateways differ over the case of a device's EUI."""
    if isinstance(found, Decimal):
        with suppress(ArithmeticError):
            return found == Decimal(text)
    return str(found).lower() == text.lower()
