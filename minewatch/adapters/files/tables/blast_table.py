"""The table of surveyed blasts."""

from pathlib import Path

from minewatch.adapters.files.tables.column_headings import Wanted
from minewatch.adapters.files.tables.coordinate_columns import (
    ON_EARTH,
    ON_EARTH_AXES,
    POSITION,
    UNIT_COLUMN,
    position_reader,
)
from minewatch.adapters.files.tables.header_search import Layout
from minewatch.adapters.files.tables.table_reader import Row, Table
from minewatch.adapters.files.tables.time_column import TimeColumn, time_columns
from minewatch.adapters.inputs.validation import Validator
from minewatch.records import Blast

BLASTS = Layout(
    "blast|shot",
    {
        "event": Wanted(("event", "event_id", "blast", "id", "blast_id", "shot", "shot_id", "name")),
        **POSITION,
        **ON_EARTH,
        **UNIT_COLUMN,
        **time_columns("fired"),
    },
    [("event",), *ON_EARTH_AXES],
    (*POSITION, *ON_EARTH),
    {*POSITION, *ON_EARTH},
    suspects=r"\b(units?|uom|time)\b",
)


def read_blasts(path: Path, validator: Validator) -> list[Blast]:
    """A time counts only under `fired`. One under `time` is seldom good to the millisecond."""
    table = Table(path, BLASTS, validator.tables)
    position = position_reader(table, validator.georeference)
    times = TimeColumn(table, validator.zone, "fired", exact=True)

    def parse(row: Row) -> Blast:
        return Blast(table.text(row, "event"), position(row), times.of(row) if row.cells.get("fired") else None)

    return list(table.parse(parse))
