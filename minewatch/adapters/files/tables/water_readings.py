"""Tables of water readings."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from minewatch.adapters.files.safe_xml import xml_root
from minewatch.adapters.files.tables.column_headings import Column, Wanted, plain_unit
from minewatch.adapters.files.tables.header_search import TIME_COLUMNS, Layout, NoTableError
from minewatch.adapters.files.tables.sensors_blasts_picks import PICKS, SENSOR_NAMES, TIME_NAMES
from minewatch.adapters.files.tables.table_reader import Row, Table
from minewatch.adapters.files.tables.time_column import PART_COLUMNS, TimeColumn, time_columns
from minewatch.adapters.files.tables.xlsx import is_workbook
from minewatch.adapters.inputs.validation import Validator
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.records import Reading
from minewatch.settings.water_probes import DEMAND, INFLOW, LEVEL, LEVEL_UNITS
from minewatch.settings.water_units import conversion, is_unit

_SOURCE_NAMES = ("source", "tank", "id", "user", "sensor", "probe")
# These need a unit, where the full name has one of its own.
_SHORT_NAMES = {INFLOW: "inflow", DEMAND: "demand", LEVEL: "level"}
_SYNONYMS = (
    ("temperature", "temp", "water_temperature", "water_temp"),
    ("conductivity", "cond", "ec", "specific_conductance", "specific_conductivity", "spcond", "sc", "ec_norm"),
    ("salinity", "sal", "salin"),
    ("do", "dissolved_oxygen", "odo"),
    ("turbidity", "turb"),
    ("ss", "tss", "suspended_solids", "total_suspended_solids"),
    ("orp", "redox"),
)
_QUALITY_UNITS = ("mg/l", "us/cm", "ntu", "mv", "ph", "c")
# Signs that a logger puts after a number. Hydrolab's & stands on every good row; any other casts doubt on it.
_HARMLESS_SIGN, _DOUBTING_SIGNS = "&", "*#?@~!$"


def _suits(validator: Validator, parameter: str, unit: str) -> bool:
    """Whether a heading's last word can be this parameter's unit. In `ss_in` and `level_in` it is no inch."""
    if parameter == LEVEL or parameter in LEVEL_UNITS:
        wanted: tuple[str, ...] = ("m3", "m", "%")
    else:
        wanted = (own,) if (own := validator.unit(parameter)) else (*_QUALITY_UNITS, "ppt", "psu", "m")
    return unit.lower() not in ("in", "l", "k", "v") and any(conversion(unit, other) for other in wanted)


def _is_unit(validator: Validator, parameter: str, text: str) -> bool:
    return bool(text) and (is_unit(text) or "%" in text or _suits(validator, parameter, text))


def reading_layout(validator: Validator) -> Layout:
    parameters = {}
    for name in sorted(validator.parameters, key=lambda name: (name != LEVEL, name)):
        others = [other for group in _SYNONYMS if name in group for other in group] + [_SHORT_NAMES.get(name, name)]
        names = name, *(other for other in others if other not in validator.parameters)
        parameters[name] = Wanted(names, partial(_suits, validator, name), partial(_is_unit, validator, name))
    columns = parameters | time_columns(*TIME_NAMES) | PART_COLUMNS | {"source": Wanted(_SOURCE_NAMES)}
    return Layout("reading", columns, [TIME_COLUMNS], TIME_COLUMNS, set(parameters), set(parameters))


def _parameters(table: Table, validator: Validator) -> dict[str, str | None]:
    """Those that the table has, each with the unit to convert from."""
    found: dict[str, str | None] = {}
    for name, column in sorted(table.columns.items(), key=lambda item: item[1].position):
        if name not in validator.parameters:
            continue
        stated = column.unit if _is_unit(validator, name, column.unit) else None
        unit = stated or table.format.units.get(name)
        if not unit and column.name == _SHORT_NAMES.get(name):
            log.warning("a column with no unit is passed over: set `tables.units`", file=str(table.path), column=name)
            continue
        if not unit and column.unit.strip("-") and validator.has_unit(name) and name != "ph":
            log.warning("a unit is not known, so the site's is taken", file=str(table.path), unit=column.unit)
        found[name] = unit if validator.has_unit(name) else None
    return found


def read_readings(path: Path, validator: Validator, source: str | None = None) -> Iterator[Reading]:
    """A row for each time and source, and a column for each parameter. Other columns are ignored.

    A table of one source may leave out that column, if `source` or the file's name gives it.
    """
    table = Table(path, reading_layout(validator), validator.tables)
    parameters, times = _parameters(table, validator), TimeColumn(table, validator.zone)
    if not parameters:
        known = ", ".join(sorted(validator.parameters))
        raise InputError(f"{path}: no column is a parameter that the site file names ({known}): set `tables.columns`")
    source = source or validator.only_source(path.stem) or ("inflow" if parameters.keys() == {INFLOW} else None)
    if source is None and "source" not in table.columns:
        raise InputError(f"{path}: whose readings are these? Add a `tank` column, or pass --source")
    # A column that only a synonym found was not asked for, so it does not stop the others from being read.
    guessed = {name for name in parameters if table.columns[name].name not in ("", name) and len(parameters) > 1}
    warned: set[str] = set()

    def warn_once(cause: str, row: Row) -> None:
        if cause not in warned and len(warned) < 10:
            warned.add(cause)
            log.warning(cause, file=str(path), line=row.line)

    def parse(row: Row) -> Reading:
        values, units = {}, {}
        for name, unit in parameters.items():
            if not row.cells.get(name):
                continue
            values[name], beside = table.quantity(row, name)
            if beside and not beside.strip(_DOUBTING_SIGNS + _HARMLESS_SIGN):
                if beside != _HARMLESS_SIGN:
                    values[name] = None
                    warn_once(f"{name} is marked {beside} by the logger, so it is taken as missing", row)
            elif beside and not _is_unit(validator, name, unit := plain_unit(beside)):
                raise InputError(f'{name} "{row.cells[name][:60]}" is not a number')
            if unit and validator.has_unit(name):
                units[name] = unit
        own = table.text(row, "source") if row.cells.get("source") else source or ""
        reading = validator.reading(validator.source_like(own), times.of(row), values, units)
        # A whole column's unit is a mistake to mend, where one message's is a faulty probe.
        for name, fault in reading.faults.items():
            if name not in guessed:
                raise InputError(f"{name}: {fault.reason}")
            warn_once(f'column "{table.columns[name].heading}" is passed over: {fault.reason}', row)
        if reading.faults:
            kept = {name: value for name, value in reading.values.items() if name not in reading.faults}
            return Reading(reading.source, reading.time_ns, kept)
        return reading

    return table.parse(parse)


def table_kind(path: Path, validator: Validator) -> str | None:
    """ "picks" or "readings", by the header. None where the file is no table with a time column, nor QuakeML."""
    if root := xml_root(path):
        return "picks" if root == "quakeml" else None
    layout = reading_layout(validator)
    telling = {"phase": PICKS.columns["phase"], "sensor": Wanted(SENSOR_NAMES), "time": PICKS.columns["time"]}
    columns = telling | {name: wanted for name, wanted in layout.columns.items() if name not in telling}
    either = layout._replace(
        title=f"{PICKS.title}|{layout.title}", columns=columns, marks={*layout.marks, *telling} - {"time"}
    )
    try:
        table = Table(path, either, validator.tables)
    except NoTableError:
        # Its reader says what a workbook lacks.
        return ("picks" if validator.sensors else "readings") if is_workbook(path) else None
    named = any(column.unit or column.name not in _SHORT_NAMES.values() for column in _own_columns(table, validator))
    # A sentence may hold the words of a header, but has no data below it and is seldom the first line.
    is_header_alone = (named or "sensor" in table.columns) and not any(table.titles)
    if not (table.has_data or is_header_alone or path.suffix.lower() in (".csv", ".tsv", ".xlsx")):
        return None
    if "phase" in table.columns or not validator.parameters:
        return "picks"
    return "picks" if not named and "sensor" in table.columns else "readings"


def _own_columns(table: Table, validator: Validator) -> Iterator[Column]:
    return (column for name, column in table.columns.items() if name in validator.parameters)
