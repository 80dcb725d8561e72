"""Make records of a message, by its topic."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from minewatch.adapters import miniseed
from minewatch.adapters.inputs.channel_map import NO_SENSOR, ChannelMap
from minewatch.adapters.inputs.gateways import Gateways
from minewatch.adapters.inputs.json_fields import (
    read_json,
    read_number,
    read_object,
    read_text,
    take_time,
    within_limits,
)
from minewatch.adapters.inputs.plc_messages import plc_readings
from minewatch.adapters.inputs.raw_message import FOLDER, MAX_PAYLOAD_BYTES, PLC, SEEDLINK, Message
from minewatch.adapters.inputs.readings import ReadingDecoder
from minewatch.adapters.inputs.validation import Validator, suggestion
from minewatch.adapters.miniseed.decoding import decode_channels
from minewatch.adapters.miniseed.record_table import is_sound_miniseed_2
from minewatch.adapters.payloads import node_messages as relay_payloads
from minewatch.adapters.payloads.topics import Topics
from minewatch.errors import InputError
from minewatch.records import LEVELS, Acknowledgement, AlertTest, Command, Input, Waveform
from minewatch.records.channels import ChannelId
from minewatch.records.node_messages import NodeMessage
from minewatch.settings.site import Site

_SEISMIC = ("waveform", "trigger", "node")
# A longer message gains nothing from being joined to others.
_JOINED_BYTES = 1 << 20


class Decoder:
    def __init__(self, site: Site) -> None:
        self._topics = Topics.of(site)
        self._validator = Validator(site)
        self._gateways = Gateways(site.water.sources if site.water else (), self._topics, site.zone)
        self._readings = ReadingDecoder(self._validator)
        self.channels = ChannelMap(site.seismic)
        names = self._validator.names
        self._stations = {
            code for sensor in names.sensors for code in names.station_codes(sensor)
        } - names.sensors.keys()
        self._node, self._plcs = site.node, {f"{PLC}{link.name}" for link in site.plcs}
        self._nodes = {node.id: frozenset(node.sensors) for node in site.nodes}
        self._own_sensors = frozenset(site.own_sensors)

    def is_prompt(self, message: Message) -> bool:
        """Whether it may overtake seismic input, as readings and commands do."""
        return not (self._node or message.source.startswith(SEEDLINK) or self._kind(message)[0] in _SEISMIC)

    def is_reading(self, message: Message) -> bool:
        return self._kind(message)[0] == "water" or self._is_from_plc(message) or self.is_gateway(message)

    def has_samples(self, message: Message) -> bool:
        return self.is_miniseed(message) or self._kind(message)[1].endswith("/samples")

    def joined(self, messages: Iterable[Message]) -> list[Message]:
        """With each source's sound records as one message, since a channel's packet costs far more than its samples."""
        groups: list[list[Message]] = []
        open_groups: dict[str, list[Message]] = {}
        for message in messages:
            is_live = self.is_miniseed(message) and not message.source.startswith(FOLDER)
            if not (is_live and len(message.payload) < _JOINED_BYTES and is_sound_miniseed_2(message.payload)):
                open_groups.pop(message.source, None)
                groups.append([message])
            elif group := open_groups.get(message.source):
                group.append(message)
            else:
                groups.append(open_groups.setdefault(message.source, [message]))
        return [_joined(group) if len(group) > 1 else group[0] for group in groups]

    def is_miniseed(self, message: Message) -> bool:
        return message.source.startswith(SEEDLINK) or self._kind(message)[0] == "waveform"

    def decode(self, message: Message) -> Iterator[Input | Command | NodeMessage]:
        """Raises `InputError` at a fault, after yielding whatever could be used."""
        if len(message.payload) > MAX_PAYLOAD_BYTES:
            raise InputError(f"the payload is over {MAX_PAYLOAD_BYTES >> 20} MiB: send it in parts")
        kind, name = self._kind(message)
        if message.source.startswith(SEEDLINK):
            yield from self._waveforms(message.payload, None)
        elif self._is_from_plc(message):
            yield from plc_readings(message, self._readings)
        elif kind == "waveform" and message.source.startswith(FOLDER):
            # Its channels were chosen when the files were read.
            for waveform in miniseed.decode(message.payload, self._own_sensor(name)):
                self._validator.require_in_place(name, waveform.start_ns)
                yield waveform
        elif kind == "waveform":
            yield from self._of_topic(name, message.payload)
        elif self._node:
            if kind != "ask":
                raise InputError("a picker node takes only in/waveform/<sensor>: send this to the site's own inputs")
            yield from relay_payloads.from_text(self._node.id, self._own_sensors, kind, within_limits(message.payload))
        elif kind == "node" and (self._nodes or not self._gateways.covers(message.source)):
            node, _, kind = name.partition("/")
            if node not in self._nodes or kind == "ask":
                raise InputError(f'"{name[:60]}" is not a message from a node that the site file lists under `nodes`')
            yield from relay_payloads.from_text(node, self._nodes[node], kind, within_limits(message.payload))
        else:
            yield from self._from_json(kind, name, message)

    def _kind(self, message: Message) -> tuple[str, str]:
        topic = message.source.removeprefix(FOLDER)
        return self._topics.split_input(topic) if self._topics.is_input(topic) else ("", "")

    def is_gateway(self, message: Message) -> bool:
        return not message.source.startswith((FOLDER, SEEDLINK)) and self._gateways.covers(message.source)

    def _is_from_plc(self, message: Message) -> bool:
        """A topic may be named anything, so one that a gateway's filter covers is never taken for a PLC's link."""
        return message.source in self._plcs or (message.source.startswith(PLC) and not self.is_gateway(message))

    def _own_sensor(self, name: str) -> str:
        if self._validator.sensor(name) not in self._own_sensors:
            raise InputError(f"the waveforms of sensor {name} are picked on another computer: see `nodes`")
        return name

    def _from_json(self, kind: str, name: str, message: Message) -> Iterator[Input | Command]:
        validator = self._validator
        if kind not in ("trigger", "ack", "test") and self.is_gateway(message):
            # A wide subscription brings our own results back.
            if not self._topics.is_output(message.source):
                found = self._gateways.find(message.source, read_json(message.payload))
                yield from self._readings.of_gateway(found, message)
            return
        if kind == "trigger":
            fields = read_object(message.payload)
            if (time := take_time(fields, validator.zone)) is None:
                raise InputError('a trigger needs a "time"')
            pick = validator.pick(name, fields.get("phase"), time, lambda key: read_number(key, fields.get(key)))
            validator.require_in_place(pick.sensor, pick.time_ns)
            yield pick
        elif kind == "water":
            yield from self._readings.of_own_topic(name, read_json(message.payload), message)
        elif kind in ("ack", "test"):
            if message.retained:
                raise InputError("a command must not be retained, or it would be obeyed again at every start")
            fields = read_object(message.payload)
            yield _acknowledgement(name, fields) if kind == "ack" else _drill(fields)
        else:
            raise InputError("inputs go to in/trigger/<sensor>, in/waveform/<sensor>, in/water/<id>, in/ack or in/test")

    def _waveforms(self, records: bytes, sensor: str | None) -> Iterator[Waveform]:
        """Without `sensor`, the records' own names tell. A channel that is refused costs the others nothing."""
        found, fault = list[tuple[ChannelId, Waveform]](), None
        try:
            found.extend(decode_channels(records))
        except InputError as error:
            fault = error
        for channel, waveform in found:
            self.channels.hear(channel, waveform.sampling_rate, waveform.start_ns, waveform.end_ns, sensor)
        for channel, waveform in found:
            try:
                use = self.channels.use(channel, sensor)
                if use.remark == NO_SENSOR:
                    hint = suggestion(channel.station, self._validator.sensors)
                    raise InputError(
                        f'sensor "{channel.station[:60]}" is not in the sensor table, nor is {channel}{hint}'
                    )
                if use.sensor:
                    self._validator.require_in_place(self._own_sensor(use.sensor), waveform.start_ns)
                    yield waveform if waveform.sensor == use.sensor else replace(waveform, sensor=use.sensor)
            except InputError as error:
                fault = fault or error
        if fault:
            raise fault

    def _of_topic(self, name: str, records: bytes) -> Iterator[Waveform]:
        """A topic may name a digitiser, whose records then name its sensors."""
        return self._waveforms(records, None if name in self._stations else self._own_sensor(name))


def _joined(group: Sequence[Message]) -> Message:
    return group[-1]._replace(payload=b"".join(message.payload for message in group))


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
