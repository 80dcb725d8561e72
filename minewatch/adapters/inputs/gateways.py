"""Readings out of other programs' messages, by the site file's `sources`.

A path may match many times in a batch. Each value then goes with the time, and the `where`, that lie nearest to it in
the document.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import tzinfo
from decimal import Decimal
from typing import Any, NamedTuple

import jsonpath
from paho.mqtt.client import topic_matches_sub

from minewatch.adapters.inputs.json_fields import fields_of, take_time
from minewatch.adapters.payloads.topics import Topics
from minewatch.errors import InputError
from minewatch.settings.water_probes import INFLOW, Source

_Place = tuple[int | str, ...]


class Found(NamedTuple):
    """As they stand in the message. A value that it lacks is left out. `name` is the tank's, user's or meter's."""

    source: Source
    name: str
    time: object
    values: dict[str, object]


class _Match(NamedTuple):
    place: _Place
    value: object
    parent: object


class _Neighbours:
    """The matches of one path, by each object and list that they lie in."""

    def __init__(self, matches: Sequence[_Match]) -> None:
        self._within: dict[_Place, list[object]] = {}
        for match in matches:
            for depth in range(len(match.place) + 1):
                self._within.setdefault(match.place[:depth], []).append(match.value)

    def of(self, place: _Place) -> list[object]:
        """Those in the smallest part of the document that also holds this place."""
        return next(
            (self._within[place[:depth]] for depth in range(len(place), -1, -1) if place[:depth] in self._within), []
        )


class Gateways:
    def __init__(self, sources: Sequence[Source], topics: Topics, zone: tzinfo | None) -> None:
        self._sources, self._topics, self._zone = sources, topics, zone
        paths = (path for s in sources for path in (s.time, *s.where, *(value.path for value in s.values.values())))
        self._paths = {path: jsonpath.compile(path) for path in paths if path}
        self._meters = Counter(source.id for source in sources if source.values.keys() == {INFLOW})

    def covers(self, topic: str) -> bool:
        return bool(self._listening(topic))

    def find(self, topic: str, document: Any) -> Iterator[Found]:
        """Nothing for another device's message. Raises `InputError` for one of ours that holds no value."""
        ours = [source for source in self._listening(topic) if self._is_from(source, document)]
        found = [each for source in ours for each in self._readings(source, document)]
        if ours and not found:
            paths = ", ".join(value.path for source in ours for value in source.values.values())
            raise InputError(f"the message holds nothing at {paths}: does the gateway decode this device's payload?")
        return iter(found)

    def _listening(self, topic: str) -> list[Source]:
        """A wide filter does not take over the site's own inputs."""
        own = self._topics.is_input
        return [s for s in self._sources if topic_matches_sub(s.topic, topic) and (own(s.topic) or not own(topic))]

    def _is_from(self, source: Source, document: Any) -> bool:
        return all(
            any(_same(match.value, text) for match in self._all(path, document)) for path, text in source.where.items()
        )

    def _readings(self, source: Source, document: Any) -> Iterator[Found]:
        """Values of several parameters make one reading where they have the same time."""
        wheres = [(_Neighbours(self._all(path, document)), text) for path, text in source.where.items()]
        times = _Neighbours(self._all(source.time, document) if source.time else [])
        readings: dict[tuple[str, int], Found] = {}
        for parameter, how in source.values.items():
            matches = self._all(how.path, document)
            own = [m for m in matches if all(any(_same(v, text) for v in near.of(m.place)) for near, text in wheres)]
            turns, repeats = Counter[int](), Counter[str]()
            for match in own:
                # Lists of values and of times that stand side by side pair off in order.
                near = times.of(match.place)
                time = near[min(turns[id(near)], len(near) - 1)] if near else self._time_beside(match, len(own))
                turns[id(near)] += 1
                key = repr(time), repeats[repr(time)]
                repeats[repr(time)] += 1
                readings.setdefault(key, Found(source, self._name(source), time, {})).values[parameter] = match.value
        return iter(readings.values())

    def _time_beside(self, match: _Match, count: int) -> object:
        """In a batch whose source names no time, one under a usual name still puts the values in order."""
        return take_time(fields_of(match.parent), self._zone) if count > 1 and isinstance(match.parent, dict) else None

    def _name(self, source: Source) -> str:
        """Inflow meters that the site file gives one id are told apart by how they are found."""
        if source.values.keys() != {INFLOW} or self._meters[source.id] < 2:
            return source.id
        return " ".join([source.topic, *source.where.values(), source.values[INFLOW].path])

    def _all(self, path: str, document: Any) -> list[_Match]:
        if isinstance(document, dict | list):
            try:
                return [_Match(m.parts, m.obj, m.parent and m.parent.obj) for m in self._paths[path].finditer(document)]
            except jsonpath.JSONPathError as error:
                raise InputError(f"{path} cannot be looked up: {error.args[0]}") from None
        return [_Match((), document, None)] if path == "$" else []


def _same(found: object, text: str) -> bool:
    """Gateways differ over the case of a device's EUI."""
    if isinstance(found, Decimal):
        with suppress(ArithmeticError):
            return found == Decimal(text)
    return str(found).lower() == text.lower()
