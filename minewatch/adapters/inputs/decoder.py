"""Make records of a message, by its topic."""

from collections.abc import Iterator, Mapping

from minewatch.adapters import miniseed
from minewatch.adapters.inputs.gateways import Gateways
from minewatch.adapters.inputs.json_fields import (
    read_json,
    read_number,
    read_object,
    read_quantity,
    read_text,
    within_limits,
)
from minewatch.adapters.inputs.raw_message import MAX_PAYLOAD_BYTES, SEEDLINK, Message
from minewatch.adapters.inputs.validation import Validator
from minewatch.adapters.payloads import node_messages as relay_payloads
from minewatch.adapters.payloads.topics import Topics
from minewatch.errors import InputError
from minewatch.records import LEVELS, Acknowledgement, AlertTest, Command, Input, Reading, Waveform
from minewatch.records.node_messages import NodeMessage
from minewatch.settings.site import Site
from minewatch.settings.water_probes import Value
from minewatch.settings.water_units import Scale

_SEISMIC = ("waveform", "trigger", "node")
_MAX_VALUES = 200


class Decoder:
    def __init__(self, site: Site) -> None:
        self._topics = Topics.of(site)
        self._validator = Validator(site)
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

    def decode(self, message: Message) -> Iterator[Input | Command | NodeMessage]:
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
            yield from relay_payloads.from_text(self._node.id, self._own_sensors, kind, within_limits(message.payload))
        elif kind == "node" and (self._nodes or not self._gateways.covers(message.source)):
            node, _, kind = name.partition("/")
            if node not in self._nodes or kind == "ask":
                raise InputError(f'"{name[:60]}" is no message of a node that the site file lists under `nodes`')
            yield from relay_payloads.from_text(node, self._nodes[node], kind, within_limits(message.payload))
        else:
            yield from self._from_json(kind, name, message)

    def _kind(self, message: Message) -> tuple[str, str]:
        return self._topics.split_input(message.source) if self._topics.is_input(message.source) else ("", "")

    def _own_sensor(self, name: str) -> str:
        if self._validator.sensor(name) not in self._own_sensors:
            raise InputError(f"the waveforms of sensor {name} are picked on another computer: see `nodes`")
        return name

    def _from_json(self, kind: str, name: str, message: Message) -> Iterator[Input | Command]:
        validator = self._validator
        if kind not in ("trigger", "ack", "test") and self._gateways.covers(message.source):
            # A wide subscription brings our own results back.
            if not self._topics.is_output(message.source):
                for found in self._gateways.find(message.source, read_json(message.payload)):
                    yield self._reading(found.source.id, found.time, found.values, found.source.values, message)
            return
        if kind == "trigger":
            fields = read_object(message.payload)
            if fields.get("time") is None:
                raise InputError('a trigger needs a "time"')
            yield validator.pick(
                name, fields.get("phase"), fields["time"], lambda key: read_number(key, fields.get(key))
            )
        elif kind == "water":
            fields = read_object(message.payload)
            yield self._reading(name, fields.pop("time", None), fields, {}, message)
        elif kind in ("ack", "test"):
            if message.retained:
                raise InputError("a command must not be retained, or it would be obeyed again at every start")
            fields = read_object(message.payload)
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
            known = name in mapped or name in self._validator.parameters
            if known and (quantity := read_quantity(field)):
                field, units[name] = quantity
            try:
                values[name] = value = read_number(name, field)
            except InputError:
                # A probe that sends "ERR" has no value. Other text is a gateway's own business.
                if known:
                    values[name] = None
                continue
            if value is not None and name in mapped:
                values[name] = self._validator.scaled(name, value, Scale(mapped[name].scale, mapped[name].offset))
        if not 0 < len(values) <= _MAX_VALUES:
            raise InputError(f"a reading holds 1 to {_MAX_VALUES} numbers, not {len(values)}")
        time_ns = message.received_ns if time is None else self._validator.time(time)
        return self._validator.reading(source, time_ns, values, units)


def _acknowledgement(name: str, fields: Mapping[str, object]) -> Acknowledgement:
    kind, _, subject = name.partition("/")
    if not (subject if name else fields.get("id")):
        raise InputError('acknowledge on in/ack/<kind>/<subject>, or on in/ack with the alert\'s "id"')
    return Acknowledgement((kind, subject) if name else None, read_text(fields, "id", 400), read_text(fields, "by"))


def _drill(fields: Mapping[str, object]) -> AlertTest:
    level = next((level for level in LEVELS if level == fields.get("level", "info")), None)
    duration_s = read_number("duration_s", fields.get("duration_s")) or 30
    if level is None or not 0 < duration_s <= 3600:
        raise InputError(f'a test alert has a "level" of {", ".join(LEVELS)}, and a "duration_s" of up to 3600')
    return AlertTest(level, duration_s, read_text(fields, "token"))
