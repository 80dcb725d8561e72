"""What comes in over the network, before and after it is decoded."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import NamedTuple

from minewatch.adapters import miniseed
from minewatch.adapters.gateways import Gateways
from minewatch.adapters.inputs import Vocabulary
from minewatch.adapters.topics import Topics
from minewatch.errors import InputError
from minewatch.records import LEVELS, Acknowledgement, Command, Drill, Input, Reading, Waveform
from minewatch.settings.probes import Value
from minewatch.settings.site import Site
from minewatch.settings.units import Scale, is_unit

SEEDLINK = "seedlink:"
_MAX_JSON_BYTES = 1 << 20
_MAX_VALUES = 200
_WITH_UNIT = re.compile(r"\s*([-+]?[\d.]{1,30}(?:[eE][-+]?\d+)?)\s*((?![eE][-+]?\d)(?:[^\W\d]|[%°]).{0,29})")


class Message(NamedTuple):
    """`source` is the MQTT topic, or "seedlink:" and the server's address."""

    source: str
    payload: bytes
    received_ns: int
    retained: bool = False


class Decoder:
    def __init__(self, site: Site) -> None:
        self._topics = Topics(site.site)
        self._vocabulary = Vocabulary(site)
        self._gateways = Gateways(site.water.sources if site.water else (), self._topics)

    def decode(self, message: Message) -> Iterator[Input | Command]:
        """Raises `InputError` at the first fault, after yielding whatever came before it."""
        vocabulary = self._vocabulary
        if message.source.startswith(SEEDLINK):
            yield from self._streamed(message.payload)
            return
        kind, name = self._topics.split_input(message.source) if self._topics.is_input(message.source) else ("", "")
        if kind not in ("waveform", "trigger", "ack", "test") and self._gateways.covers(message.source):
            # A wide subscription brings our own results back.
            if not self._topics.is_output(message.source):
                for found in self._gateways.find(message.source, _json(message.payload)):
                    yield self._reading(found.source.id, found.time, found.values, found.source.values, message)
            return
        if kind == "waveform":
            yield from miniseed.decode(message.payload, vocabulary.sensor(name))
        elif kind == "trigger":
            fields = _json_object(message.payload)
            if fields.get("time") is None:
                raise InputError('a trigger needs a "time"')
            yield vocabulary.pick(name, fields.get("phase"), fields["time"], lambda key: _number(key, fields.get(key)))
        elif kind == "water":
            fields = _json_object(message.payload)
            yield self._reading(name, fields.pop("time", None), fields, {}, message)
        elif kind in ("ack", "test"):
            if message.retained:
                raise InputError("a command must not be retained, or it would be obeyed again at every start")
            fields = _json_object(message.payload)
            yield _acknowledgement(name, fields) if kind == "ack" else _drill(fields)
        else:
            raise InputError("inputs go to in/trigger/<sensor>, in/waveform/<sensor>, in/water/<id>, in/ack or in/test")

    def _streamed(self, records: bytes) -> Iterator[Waveform]:
        """A station that the site does not know costs the others nothing."""
        stranger = None
        for waveform in miniseed.decode(records):
            if waveform.sensor in self._vocabulary.sensors:
                yield waveform
            else:
                stranger = waveform.sensor
        if stranger is not None:
            self._vocabulary.sensor(stranger)

    def _reading(
        self, source: str, time: object, fields: Mapping[str, object], mapped: Mapping[str, Value], message: Message
    ) -> Reading:
        if time is None and message.retained:
            raise InputError('a retained reading needs a "time", or its age is unknown')
        values: dict[str, float | None] = {}
        units = {name: how.unit for name, how in mapped.items() if how.unit}
        for name, field in fields.items():
            known = name in mapped or name in self._vocabulary.parameters
            if known and (quantity := _quantity(field)):
                field, units[name] = quantity
            try:
                values[name] = value = _number(name, field)
            except InputError:
                # A probe that sends "ERR" has no value. Other text is a gateway's own business.
                if known:
                    values[name] = None
                continue
            if value is not None and name in mapped:
                values[name] = self._vocabulary.scaled(name, value, Scale(mapped[name].scale, mapped[name].offset))
        if not 0 < len(values) <= _MAX_VALUES:
            raise InputError(f"a reading holds 1 to {_MAX_VALUES} numbers, not {len(values)}")
        time_ns = message.received_ns if time is None else self._vocabulary.time(time)
        return self._vocabulary.reading(source, time_ns, values, units)


def _acknowledgement(name: str, fields: Mapping[str, object]) -> Acknowledgement:
    kind, _, subject = name.partition("/")
    if not (subject if name else fields.get("id")):
        raise InputError('acknowledge on in/ack/<kind>/<subject>, or on in/ack with the alert\'s "id"')
    return Acknowledgement((kind, subject) if name else None, _text(fields, "id", 400), _text(fields, "by"))


def _drill(fields: Mapping[str, object]) -> Drill:
    level = next((level for level in LEVELS if level == fields.get("level", "info")), None)
    duration_s = _number("duration_s", fields.get("duration_s")) or 30
    if level is None or not 0 < duration_s <= 3600:
        raise InputError(f'a test alert has a "level" of {", ".join(LEVELS)}, and a "duration_s" of up to 3600')
    return Drill(level, duration_s, _text(fields, "token"))


def _text(fields: Mapping[str, object], name: str, longest: int = 100) -> str | None:
    if (value := fields.get(name)) is None:
        return None
    if not (text := str(value)).isprintable() or len(text) > longest:
        raise InputError(f'"{name}" should be one line of up to {longest} characters')
    return text


def _quantity(field: object) -> tuple[object, str] | None:
    """The value and the unit of "12 mg/L", or of {"value": 12, "unit": "mg/L"}."""
    if isinstance(field, dict) and isinstance(unit := field.get("unit"), str) and unit.isprintable():
        return field.get("value"), unit
    match = _WITH_UNIT.fullmatch(field) if isinstance(field, str) and field.isprintable() else None
    return (match[1], match[2]) if match and is_unit(match[2]) else None


def _json(payload: bytes) -> object:
    if len(payload) > _MAX_JSON_BYTES:
        raise InputError(f"the payload has {len(payload)} bytes, and JSON may have {_MAX_JSON_BYTES}")
    try:
        # A float would lose the nanoseconds of a time given as seconds.
        return json.loads(payload, parse_float=Decimal)
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(f"the payload is not JSON: {error}") from None


def _json_object(payload: bytes) -> dict[str, object]:
    if not isinstance(fields := _json(payload), dict):
        raise InputError('the payload should be a JSON object, such as {"time": "2026-03-01T14:05:09Z"}')
    return {key.lower(): value for key, value in fields.items() if key and key.isprintable()}


def _number(name: str, value: object) -> float | None:
    if value is None:
        return None
    try:
        if isinstance(value, bool) or not isinstance(value, int | float | Decimal | str):
            raise ValueError
        number = float(value)
    except (ValueError, OverflowError):
        raise InputError(f'{name} "{str(value)[:60]}" is not a number') from None
    return number if math.isfinite(number) else None
