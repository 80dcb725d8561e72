"""What comes in over the network, before and after it is decoded."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import NamedTuple

from minewatch.adapters import miniseed, relay_payloads
from minewatch.adapters.gateways import Gateways
from minewatch.adapters.inputs import Vocabulary
from minewatch.adapters.topics import Topics
from minewatch.errors import InputError
from minewatch.records import LEVELS, Acknowledgement, Command, Drill, Input, Reading, Waveform
from minewatch.relay import Relayed
from minewatch.settings.probes import Value
from minewatch.settings.site import Site
from minewatch.settings.units import Scale, is_unit

SEEDLINK = "seedlink:"
MAX_PAYLOAD_BYTES, _MAX_JSON_BYTES, _MAX_DEPTH = 16 << 20, 1 << 20, 64
_SEISMIC = ("waveform", "trigger", "node")
# A string that never ends is taken whole too, or it would be scanned again from each quotation mark in it.
_STRING_OR_BRACKET = re.compile(rb'"(?:[^"\\]+|\\.)*+"?|[][{}]', re.DOTALL)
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
        self._topics = Topics.of(site)
        self._vocabulary = Vocabulary(site)
        self._gateways = Gateways(site.water.sources if site.water else (), self._topics)
        self._node = site.node
        self._nodes = {node.id: frozenset(node.sensors) for node in site.nodes}
        self._own_sensors = frozenset(site.own_sensors)

    def is_prompt(self, message: Message) -> bool:
        """Whether it may overtake seismic input, as readings and commands do."""
        return not (self._node or message.source.startswith(SEEDLINK) or self._kind(message)[0] in _SEISMIC)

    def has_samples(self, message: Message) -> bool:
        kind, name = self._kind(message)
        return message.source.startswith(SEEDLINK) or kind == "waveform" or name.endswith("/samples")

    def decode(self, message: Message) -> Iterator[Input | Command | Relayed]:
        """Raises `InputError` at a fault, after yielding whatever could be used."""
        if len(message.payload) > MAX_PAYLOAD_BYTES:
            raise InputError(f"the payload is over {MAX_PAYLOAD_BYTES >> 20} MiB: send it in parts")
        kind, name = self._kind(message)
        if message.source.startswith(SEEDLINK):
            yield from self._streamed(message.payload)
        elif kind == "waveform":
            yield from miniseed.decode(message.payload, self._own_sensor(name))
        elif self._node:
            if kind != "ask":
                raise InputError("a picker node takes only in/waveform/<sensor>: send this to the site's own inputs")
            yield from relay_payloads.from_text(self._node.id, self._own_sensors, kind, _within_limits(message.payload))
        elif kind == "node" and (self._nodes or not self._gateways.covers(message.source)):
            node, _, kind = name.partition("/")
            if node not in self._nodes or kind == "ask":
                raise InputError(f'"{name[:60]}" is no message of a node that the site file lists under `nodes`')
            yield from relay_payloads.from_text(node, self._nodes[node], kind, _within_limits(message.payload))
        else:
            yield from self._from_json(kind, name, message)

    def _kind(self, message: Message) -> tuple[str, str]:
        return self._topics.split_input(message.source) if self._topics.is_input(message.source) else ("", "")

    def _own_sensor(self, name: str) -> str:
        if self._vocabulary.sensor(name) not in self._own_sensors:
            raise InputError(f"the waveforms of sensor {name} are picked on another computer: see `nodes`")
        return name

    def _from_json(self, kind: str, name: str, message: Message) -> Iterator[Input | Command]:
        vocabulary = self._vocabulary
        if kind not in ("trigger", "ack", "test") and self._gateways.covers(message.source):
            # A wide subscription brings our own results back.
            if not self._topics.is_output(message.source):
                for found in self._gateways.find(message.source, _json(message.payload)):
                    yield self._reading(found.source.id, found.time, found.values, found.source.values, message)
            return
        if kind == "trigger":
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
            if waveform.sensor in self._own_sensors:
                yield waveform
            else:
                stranger = waveform.sensor
        if stranger is not None:
            self._own_sensor(stranger)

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


def _within_limits(payload: bytes) -> bytes:
    if len(payload) > _MAX_JSON_BYTES:
        raise InputError(f"the payload has {len(payload)} bytes, and JSON may have {_MAX_JSON_BYTES}")
    if payload.count(b"[") + payload.count(b"{") > _MAX_DEPTH:
        depth = 0
        for token in _STRING_OR_BRACKET.finditer(payload):
            depth += (token[0] in b"[{") - (token[0] in b"]}")
            if depth > _MAX_DEPTH:
                raise InputError(f"the payload is nested too deeply: JSON may have {_MAX_DEPTH} levels")
    return payload


def _json(payload: bytes) -> object:
    _within_limits(payload)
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
