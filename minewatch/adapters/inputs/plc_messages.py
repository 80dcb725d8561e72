"""Readings out of the message that a PLC link has made of its samples."""

import json
from collections.abc import Iterator
from dataclasses import replace

from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.inputs.readings import APART_NS, ReadingDecoder
from minewatch.errors import InputError
from minewatch.records import Fault, Reading
from minewatch.settings.water_probes import LEVEL, LEVEL_UNITS, Scaled


def plc_readings(message: Message, decoder: ReadingDecoder) -> Iterator[Reading]:
    """A reading for each tank, pump or user. Raises `InputError` at the end, if the message tells of a problem."""
    document = json.loads(message.payload)
    groups: list[tuple[str, dict[str, tuple[object, str | None, Scaled]]]] = []
    for source, name, value, fault, unit, scale, offset in document["samples"]:
        last = next((own for each, own in reversed(groups) if each == source), None)
        if last is None or name in last:
            groups.append((source, last := {}))
        last[name] = value, fault, Scaled(unit=unit, scale=scale, offset=offset)
    for place, (source, own) in enumerate(groups):
        time_ns = message.received_ns - APART_NS * sum(each == source for each, _ in groups[place + 1 :])
        fields = {name: value for name, (value, _, _) in own.items()}
        reading = decoder.reading(source, time_ns, fields, {name: scaled for name, (_, _, scaled) in own.items()})
        faults = {
            LEVEL if name in LEVEL_UNITS else name: Fault("link", 0, fault)
            for name, (_, fault, _) in own.items()
            if fault
        }
        yield replace(reading, faults={**reading.faults, **faults})
    if document["problem"]:
        raise InputError(document["problem"])
