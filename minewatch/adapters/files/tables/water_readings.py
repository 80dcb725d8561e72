"""Tables of water readings: with a column for each parameter, a column for each tank, or a row for each tag."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from minewatch.adapters.files.tables.column_headings import Column, match_columns, plain_unit
from minewatch.adapters.files.tables.reading_columns import SHORT_NAMES, Measure, is_unit_of, measures, reading_layout
from minewatch.adapters.files.tables.table_reader import Row, Table
from minewatch.adapters.files.tables.time_column import TimeColumn
from minewatch.adapters.inputs.validation import Validator
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.records import Reading
from minewatch.records.readings import Bound, split_bound, switch_value
from minewatch.settings.water_probes import INFLOW, LEVEL, SWITCHES

# Signs that a logger puts after a number. Hydrolab's & stands on every good row; any other casts doubt on it.
_HARMLESS_SIGN, _DOUBTING_SIGNS = "&", "*#?@~!$"
_BAD_QUALITY = re.compile(r"(?i)bad|uncertain|questionable|invalid|fail|fault|error|suspect|reject|time-? ?out")
# What OPC calls good.
_OPC_GOOD = 192
_MAP_THEM = "say what each is, as in `tables.columns: {sump.level_percent: LT501.PV}`"


class _Value(NamedTuple):
    """Where a measure's number stands in a row. `heading` is the column's, or the tag."""

    measure: Measure
    column: str
    heading: str
    unit: str | None
    is_guess: bool


def read_readings(path: Path, validator: Validator, source: str | None = None) -> Iterator[Reading]:
    """A table of one source need not name it, if `source` or the file's name gives it."""
    return _ReadingReader(Table(path, reading_layout(validator), validator.tables), validator, source).readings()


class _ReadingReader:
    def __init__(self, table: Table, validator: Validator, source: str | None) -> None:
        self._table, self._validator, self._measures = table, validator, measures(validator)
        self._times = TimeColumn(table, validator.zone)
        self._source = source or validator.only_source(table.path.stem)
        self._warned: set[str] = set()
        own = sorted((column.position, key) for key, column in table.columns.items() if key in self._measures)
        self._tag_column = next((name for name in ("tag", "source") if name in table.columns), None)
        self._has_tags = not own and "value" in table.columns and self._tag_column is not None
        self._tags: dict[str, _Value | None] = {}
        self._unknown_tags: Counter[str] = Counter()
        self._row_units = "unit" in table.columns and len(own) <= 1
        if not self._row_units:
            table.pass_over("unit")
        self._values = [value for _, key in own if (value := self._value(key, table.columns[key], key, len(own) > 1))]
        if self._has_tags:
            table.leave_mapped_columns_to_caller()
        elif not self._values:
            known = ", ".join(sorted(validator.parameters))
            raise InputError(
                f"{table.path}: no column is a parameter that the site file names ({known}): set `tables.columns`"
            )
        unowned = {value.measure.parameter for value in self._values if value.measure.source is None}
        self._source = self._source or ("inflow" if unowned == {INFLOW} else None)
        if unowned and self._source is None and "source" not in table.columns:
            raise InputError(
                f"{table.path}: the table does not say which tank or user its readings are from. Add a `tank` column, "
                "or pass --source"
            )

    def readings(self) -> Iterator[Reading]:
        yield from chain.from_iterable(self._table.parse(self._parse))
        tags, file = list(self._unknown_tags)[:10], self._table.path
        if tags and not any(self._tags.values()):
            raise InputError(f"{file}: no tag matches a parameter of the site ({', '.join(tags)}): {_MAP_THEM}")
        if tags:
            log.warning(f"tags that match no parameter of the site are skipped: {_MAP_THEM}", file=str(file), tags=tags)

    def _value(self, key: str, column: Column, cells: str, is_one_of_many: bool) -> _Value | None:
        """None, with a warning, where its numbers have no unit and need one."""
        table, validator, measure = self._table, self._validator, self._measures[key]
        name = measure.parameter
        stated = column.unit if is_unit_of(validator, name, column.unit) else None
        unit = stated or table.format.units.get(key) or table.format.units.get(name)
        is_short = name in SHORT_NAMES and column.name and name not in column.name.split()
        if not unit and is_short and not self._row_units:
            if name != LEVEL or not self._holds_volumes(measure, cells, column.heading):
                self._warn("a column with no unit is skipped: set `tables.units`", column=key)
                return None
            self._warn(
                "a level with no unit is taken in m³, since it is too large for a depth or a percentage", column=key
            )
        if not unit and column.unit.strip("-") and validator.has_unit(name) and name != "ph":
            self._warn("a column's unit is not recognised, so the site's unit is assumed", unit=column.unit)
        # A column that only a synonym found was not asked for, so it does not stop the others from being read.
        is_guess = is_one_of_many and bool(column.name) and name not in (column.name, *column.name.split())
        return _Value(measure, cells, column.heading, unit, is_guess)

    def _holds_volumes(self, measure: Measure, cells: str, heading: str) -> bool:
        most_m3 = self._validator.stores.get(measure.source or self._source or "", 0)
        levels = []
        for row in self._table.rows():
            with suppress(InputError):
                if cells != "value" or row.cells.get(self._tag_column or "") == heading:
                    levels.append(self._table.quantity(row, cells)[0] or 0)
        return 125 < max(levels, default=0) <= 1.25 * most_m3

    def _warn(self, text: str, **about: object) -> None:
        key = f"{text} {about.get('column')}"
        if key not in self._warned and len(self._warned) < 20:
            self._warned.add(key)
            log.warning(text, file=str(self._table.path), **about)

    def _of_tag(self, row: Row) -> list[_Value]:
        tag = row.cells.get(self._tag_column or "", "")
        if tag not in self._tags:
            wanted = {key: measure.wanted for key, measure in self._measures.items()}
            found = match_columns([tag], wanted, self._table.format.columns, {0: self._table.unit("value")})
            self._tags[tag] = next((self._value(key, column, "value", False) for key, column in found.items()), None)
        if (value := self._tags[tag]) is None:
            self._unknown_tags[tag[:60]] += 1
        return [value] if value else []

    def _parse(self, row: Row) -> list[Reading]:
        by_source: dict[str, list[_Value]] = {}
        for value in self._of_tag(row) if self._has_tags else self._values:
            names_source = row.cells.get("source") and not (self._has_tags and self._tag_column == "source")
            own = value.measure.source or (self._table.text(row, "source") if names_source else self._source)
            if own is None and self._has_tags and value.measure.parameter != INFLOW:
                raise InputError(
                    f'the table does not say which tank or user "{value.heading[:60]}" is from. Add a `tank` column, '
                    "or pass --source"
                )
            if row.cells.get(value.column) or not value.measure.source:
                by_source.setdefault(self._validator.source_like(own or "inflow" * self._has_tags), []).append(value)
        return [self._reading(row, source, own) for source, own in by_source.items()]

    def _reading(self, row: Row, source: str, own: list[_Value]) -> Reading:
        values, units, bounds = {}, dict[str, str](), dict[str, Bound]()
        by_name = {value.measure.parameter: value for value in own if row.cells.get(value.column)}
        for name, value in by_name.items():
            values[name], unit, bound = self._number(row, value)
            units |= {name: unit} if unit and self._validator.has_unit(name) else {}
            bounds |= {name: bound} if bound else {}
        reading = self._validator.reading(source, self._times.of(row), values, units, bounds)
        # A whole column's unit is a mistake to mend, where one message's is a faulty probe.
        for name, fault in reading.faults.items():
            if name not in by_name or not by_name[name].is_guess:
                raise InputError(f"{name}: {fault.reason}")
            self._warn(f'column "{by_name[name].heading}" is skipped: {fault.reason}', line=row.line)
        kept = {name: value for name, value in reading.values.items() if name not in reading.faults}
        return Reading(reading.source, reading.time_ns, kept, bounds=reading.bounds)

    def _number(self, row: Row, value: _Value) -> tuple[float | None, str | None, Bound | None]:
        name, cell, remark = value.measure.parameter, row.cells[value.column], row.cells.get("quality", "")
        cell = str(switch_value(cell)) if name in SWITCHES else cell
        if self._has_tags and (self._is_bad(remark) or (_BAD_QUALITY.search(cell) and not re.search(r"\d", cell))):
            self._warn(f"{value.heading[:60]} is marked as bad, so it is taken as missing", line=row.line)
            return None, None, None
        bound, text = split_bound(remark + cell if self._has_tags and remark in ("<", ">") else cell)
        number, beside = self._table.quantity(Row(row.line, {name: text if bound else cell}), name)
        unit = (self._row_units and plain_unit(row.cells.get("unit", ""))) or value.unit
        if beside and not beside.strip(_DOUBTING_SIGNS + _HARMLESS_SIGN):
            if beside != _HARMLESS_SIGN:
                self._warn(f"{name} is marked {beside} by the logger, so it is taken as missing", line=row.line)
                return None, None, None
        elif beside and not is_unit_of(self._validator, name, unit := plain_unit(beside)):
            raise InputError(f'{name} "{cell[:60]}" is not a number')
        return number, unit, bound

    def _is_bad(self, quality: str) -> bool:
        return bool(_BAD_QUALITY.search(quality)) or (
            quality.isdecimal() and self._is_opc and len(quality) < 4 and int(quality) < _OPC_GOOD
        )

    @cached_property
    def _is_opc(self) -> bool:
        """Other historians number their qualities in ways of their own."""
        qualities = {row.cells.get("quality", "") for row in self._table.rows()}
        if str(_OPC_GOOD) not in qualities and len(qualities) > 1:
            self._warn("the numbers in the quality column are not OPC quality codes, so they are ignored")
        return str(_OPC_GOOD) in qualities
