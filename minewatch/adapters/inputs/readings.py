"""Water readings out of a message's JSON: one, or a batch, on the site's own topic or on a gateway's."""

from collections import Counter
from collections.abc import Iterator, Mapping

from minewatch.adapters.inputs.gateways import Found
from minewatch.adapters.inputs.json_fields import fields_of, read_number, read_quantity, take_time
from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.inputs.validation import Validator
from minewatch.errors import InputError
from minewatch.records import Reading
from minewatch.records.readings import Bound, split_bound, switch_value
from minewatch.settings.water_probes import SWITCHES, Scaled, Value, synonyms_of
from minewatch.settings.water_units import Scale

_MOST_VALUES, _MOST_READINGS = 200, 10_000
_WRAPPERS = ("readings", "values", "data", "samples", "measurements")
# Readings of one batch that state no time are this far apart, so that each keeps its turn.
APART_NS = 1000


class ReadingDecoder:
    def __init__(self, validator: Validator) -> None:
        self._validator = validator
        names = ((other, name) for name in sorted(validator.parameters) for other in synonyms_of(name))
        self._own_names = {other: name for other, name in names if other not in validator.parameters}

    def of_own_topic(self, source: str, document: object, message: Message) -> Iterator[Reading]:
        entries = []
        for fields in self._entries(document):
            time = take_time(fields, self._validator.zone)
            renamed = {own: fields[name] for name, own in self._own_names.items() if name in fields}
            entries.append((source, time, renamed | fields, dict[str, Value]()))
        return self._batch(entries, message)

    def of_gateway(self, found: Iterator[Found], message: Message) -> Iterator[Reading]:
        return self._batch([(each.name, each.time, each.values, each.source.values) for each in found], message)

    def _entries(self, document: object) -> list[dict[str, object]]:
        """A batch is a list of readings, alone or under a key such as `readings`, or a list for each parameter."""
        if isinstance(document, list) and document:
            return [entry for each in document for entry in self._entries(fields_of(each))]
        fields = fields_of(document)
        for key in _WRAPPERS:
            inner = fields.get(key)
            if key not in self._validator.parameters and inner and isinstance(inner, dict | list):
                outer = {name: value for name, value in fields.items() if name != key}
                if outer.keys().isdisjoint(self._validator.parameters):
                    return [outer | entry for entry in self._entries(inner)]
        lists = {name: own for name, own in fields.items() if isinstance(own, list) and own}
        lengths = {len(lists[name]) for name in lists.keys() & self._validator.parameters}
        if len(lengths) > 1:
            raise InputError(
                "the lists of a batch differ in length: give each parameter a value, or null, for each time"
            )
        count = lengths.pop() if lengths else 0
        columns = {name: own for name, own in lists.items() if len(own) == count}
        return [fields | {name: own[i] for name, own in columns.items()} for i in range(count)] or [fields]

    def _batch(
        self, entries: list[tuple[str, object, dict[str, object], dict[str, Value]]], message: Message
    ) -> Iterator[Reading]:
        """In order of time. One that is wrong costs the others nothing."""
        if len(entries) > _MOST_READINGS:
            raise InputError(f"a batch holds at most {_MOST_READINGS:,} readings: send it in parts")
        readings, faults, later = [], [], Counter(source for source, *_ in entries)
        for source, time, fields, mapped in entries:
            try:
                if time is None and message.retained:
                    raise InputError('a retained reading needs a "time", or its age is unknown')
                later[source] -= 1
                time_ns = message.received_ns - later[source] * APART_NS if time is None else self._validator.time(time)
                readings.append(self.reading(source, time_ns, fields, mapped))
            except InputError as error:
                faults.append(error)
        yield from sorted(readings, key=lambda reading: reading.time_ns)
        if faults:
            raise faults[0]

    def reading(self, source: str, time_ns: int, fields: Mapping[str, object], mapped: Mapping[str, Scaled]) -> Reading:
        values: dict[str, float | None] = {}
        bounds: dict[str, Bound] = {}
        units = {name: how.unit for name, how in mapped.items() if how.unit}
        for name, field in fields.items():
            known = name in mapped or name in self._validator.parameters
            if known and isinstance(field, dict) and (quantity := read_quantity(field)):
                field, units[name] = quantity
            if known and name in SWITCHES:
                field = switch_value(field)
            if known and isinstance(field, str):
                bound, field = split_bound(field)
                bounds |= {name: bound} if bound else {}
                if quantity := read_quantity(field):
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
        if not 0 < len(values) <= _MOST_VALUES:
            raise InputError(f"a reading must hold 1 to {_MOST_VALUES} numbers, not {len(values)}")
        bounds = {name: bound for name, bound in bounds.items() if values[name] is not None}
        return self._validator.reading(source, time_ns, values, units, bounds)
