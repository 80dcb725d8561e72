"""Tables of water readings."""

import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from minewatch.adapters.files.table import Row, Table
from minewatch.adapters.files.tables import SENSOR_NAMES, TIME_NAMES
from minewatch.adapters.inputs import Vocabulary
from minewatch.errors import InputError
from minewatch.records import Reading
from minewatch.settings.probes import DEMAND, INFLOW, LEVEL
from minewatch.settings.units import is_unit

_SOURCE_NAMES = ("tank", "id", "user", "sensor", "probe")
# These need a unit, where the full name has one of its own.
_SHORT_NAMES = {"inflow": INFLOW, "demand": DEMAND, "level": LEVEL}
_WITH_UNIT = re.compile(r"(.+?)\s*[(\[](.+)[)\]]")


def _parameters(table: Table, vocabulary: Vocabulary) -> dict[str, tuple[str, str | None]]:
    """By parameter: its column, and the unit in its heading or in a row of units."""
    found: dict[str, tuple[str, str | None]] = {}
    for column, heading in zip(table.columns, table.headings, strict=True):
        name, unit = column, table.units.get(column, "")
        if (match := _WITH_UNIT.fullmatch(unicodedata.normalize("NFKC", heading).strip())) and is_unit(match[2]):
            name, unit = re.sub(r"[\s-]+", "_", match[1].lower()), match[2]
        if is_unit(unit) and name not in vocabulary.parameters:
            name = _SHORT_NAMES.get(name, name)
        if name in vocabulary.parameters and (name not in found or column == name):
            found[name] = column, unit if is_unit(unit) else None
    return found


def read_readings(path: Path, vocabulary: Vocabulary, source: str | None = None) -> Iterator[Reading]:
    """A row for each time and source, and a column for each parameter. Other columns are ignored.

    A table of one source may leave out that column, if `source` or the file's name gives it.
    """
    table = Table(path, {"time": TIME_NAMES}, {"source": _SOURCE_NAMES})
    parameters = _parameters(table, vocabulary)
    if not parameters:
        known = ", ".join(sorted(vocabulary.parameters))
        raise InputError(f"{path}: no column is a parameter that the site file names ({known})")
    source = source or vocabulary.only_source(path.stem) or ("inflow" if parameters.keys() == {INFLOW} else None)
    if source is None and "source" not in table.columns:
        raise InputError(f"{path}: whose readings are these? Add a `tank` column, or pass --source")
    units = {name: unit for name, (_, unit) in parameters.items() if unit and vocabulary.has_unit(name)}

    def parse(row: Row) -> Reading:
        values = {name: row.number(column) for name, (column, _) in parameters.items() if row.cells.get(column)}
        time_ns = vocabulary.time(row.text("time"))
        reading = vocabulary.reading(row.cells.get("source") or source or "", time_ns, values, units)
        # A whole column's unit is a mistake to mend, where one message's is a faulty probe.
        for name, fault in reading.faults.items():
            raise InputError(f"{name}: {fault.reason}")
        return reading

    return table.parse(parse)


def table_kind(path: Path, vocabulary: Vocabulary) -> str | None:
    """ "picks" or "readings", by the header. None where the file is no table with a time column."""
    try:
        table = Table(path, {"time": TIME_NAMES})
    except InputError:
        return None
    if "phase" in table.columns or not vocabulary.parameters:
        return "picks"
    named = _parameters(table, vocabulary)
    return "picks" if not named and any(column in SENSOR_NAMES for column in table.columns) else "readings"
