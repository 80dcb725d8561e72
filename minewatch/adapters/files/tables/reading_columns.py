"""The columns that a site's tables of water readings may have, and telling such a table from one of picks."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from minewatch.adapters.files.nonlinloc_picks import is_nonlinloc
from minewatch.adapters.files.safe_xml import xml_root
from minewatch.adapters.files.tables.column_headings import Column, Wanted
from minewatch.adapters.files.tables.header_search import PHASE_TIMES, TIME_COLUMNS, Layout, NoTableError
from minewatch.adapters.files.tables.pick_table import PICKS
from minewatch.adapters.files.tables.table_reader import Table
from minewatch.adapters.files.tables.time_column import PART_COLUMNS, TIME_NAMES, time_columns
from minewatch.adapters.files.tables.xlsx import is_workbook
from minewatch.adapters.inputs.validation import Validator
from minewatch.settings.water_probes import DEMAND, INFLOW, LEVEL, LEVEL_UNITS, POWER, SWITCHES, synonyms_of
from minewatch.settings.water_units import conversion, is_unit

# These need a unit, where the full name has one of its own.
SHORT_NAMES = {INFLOW: "inflow", DEMAND: "demand", LEVEL: "level"}
_QUALITY_UNITS = ("mg/l", "us/cm", "ntu", "mv", "ph", "c")
# A historian or a laboratory gives each value a row of its own.
_ROW_COLUMNS = {
    "tag": Wanted(("tag", "tag_name", "tag_path", "point", "point_name", "parameter", "analyte", "variable", "name")),
    "value": Wanted(("value", "result", "val", "reading"), allows=bool),
    "unit": Wanted(("unit", "units", "uom", "eng_units", "engineering_units")),
    "quality": Wanted(("quality", "opc_quality", "qualifier", "status")),
}


class Measure(NamedTuple):
    """What a column or a tag holds. `source` is None where its heading does not say whose that is."""

    source: str | None
    parameter: str
    wanted: Wanted


def is_unit_of(validator: Validator, parameter: str, text: str) -> bool:
    return bool(text) and (is_unit(text) or "%" in text or _suits(validator, parameter, text))


def _suits(validator: Validator, parameter: str, unit: str) -> bool:
    """Whether a heading's last word can be this parameter's unit. In `ss_in` and `level_in` it is no inch."""
    if parameter == LEVEL or parameter in LEVEL_UNITS:
        wanted: tuple[str, ...] = ("m3", "m", "%")
    else:
        wanted = (own,) if (own := validator.unit(parameter)) else (*_QUALITY_UNITS, "ppt", "psu", "m")
    return unit.lower() not in ("in", "l", "k", "v") and any(conversion(unit, other) for other in wanted)


def measures(validator: Validator) -> dict[str, Measure]:
    """By our name for the column: the parameter's, or with its tank, user or meter before that, as in `sump.ph`."""
    found = {}
    formats = validator.tables, *validator.tables.files.values()
    meters = {key.removesuffix(f".{INFLOW}") for own in formats for key in own.columns if key.endswith(f".{INFLOW}")}
    for name in sorted(validator.parameters, key=lambda name: (name != LEVEL, name)):
        others = [*synonyms_of(name), SHORT_NAMES.get(name, name)]
        names = name, *(other for other in others if other not in validator.parameters)
        wanted = Wanted(names, partial(_suits, validator, name), partial(is_unit_of, validator, name))
        found[name] = Measure(None, name, wanted)
        own_meters = [*validator.meters, *sorted(meters - {meter.lower() for meter in validator.meters})]
        owners = {DEMAND: validator.users, INFLOW: [*own_meters, *validator.catchments]}
        owners |= dict.fromkeys((*SWITCHES, POWER), validator.pumps) if validator.pumps else {}
        for source in owners.get(name, validator.tanks):
            spelled = [text for own in names for text in (f"{source} {own}", f"{own} {source}")]
            found[f"{source}.{name}".lower()] = Measure(source, name, wanted._replace(names=spelled))
    return found


def reading_layout(validator: Validator) -> Layout:
    own = {key: measure.wanted for key, measure in measures(validator).items()}
    source = Wanted(("source", "tank", "id", "user", "sensor", "probe"))
    columns = own | time_columns(*TIME_NAMES) | PART_COLUMNS | {"source": source} | _ROW_COLUMNS
    words = {name for parameter in validator.parameters for name in (parameter, *synonyms_of(parameter))}
    words |= {*validator.tanks, *validator.users, *SHORT_NAMES.values(), "flow", "time"}
    suspects = "|".join(re.escape(re.sub(r"[\W_]+", " ", word).strip().lower()) for word in words)
    return Layout(
        "reading", columns, [TIME_COLUMNS], TIME_COLUMNS, {*own, "value"}, {*own, "value"}, rf"\b({suspects})\b"
    )


def table_kind(path: Path, validator: Validator) -> str | None:
    """ "picks" or "readings", by the header. None where the file is no table with a time column, and holds no picks."""
    if root := xml_root(path):
        return "picks" if root == "quakeml" else None
    if is_nonlinloc(path):
        return "picks"
    layout = reading_layout(validator)
    telling = {name: PICKS.columns[name] for name in ("phase", "time", *PHASE_TIMES)}
    telling["sensor"] = Wanted([name for name in PICKS.columns["sensor"].names if name != "id"])
    times = (*TIME_COLUMNS, *PHASE_TIMES)
    either = layout._replace(
        title=f"{PICKS.title}|{layout.title}",
        columns=telling | {name: wanted for name, wanted in layout.columns.items() if name not in telling},
        required=[times],
        keys=times,
        marks={*layout.marks, *telling} - {"time"},
    )
    try:
        table = Table(path, either, validator.tables)
    except NoTableError:
        # Its reader says what a workbook lacks.
        return ("picks" if validator.sensors else "readings") if is_workbook(path) else None
    named = any(column.unit or column.name not in SHORT_NAMES.values() for column in _own_columns(table, layout))
    # A sentence may hold the words of a header, but has no data below it and is seldom the first line.
    is_header_alone = (named or "sensor" in table.columns) and not any(table.titles)
    if not (table.has_data or is_header_alone or path.suffix.lower() in (".csv", ".tsv", ".xlsx")):
        return None
    if "phase" in table.columns or not validator.parameters:
        return "picks"
    first = next(table.rows(), None) if "source" in table.columns else None
    names_sensor = "sensor" in table.columns or (
        first and validator.sensor_like(first.cells.get("source", "")) in validator.sensors
    )
    return "picks" if not named and names_sensor else "readings"


def _own_columns(table: Table, layout: Layout) -> Iterator[Column]:
    return (column for name, column in table.columns.items() if name in layout.marks)
