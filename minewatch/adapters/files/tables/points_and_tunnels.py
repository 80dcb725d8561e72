"""Tables of bare places, for network design: sources, candidates for a sensor, and tunnel lines."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from minewatch.adapters.files.tables.column_headings import Wanted
from minewatch.adapters.files.tables.coordinate_columns import AXES, POSITION, UNIT_COLUMN, position_reader
from minewatch.adapters.files.tables.header_search import Layout
from minewatch.adapters.files.tables.numbers import MISSING
from minewatch.adapters.files.tables.table_reader import Row, Table
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.settings.table_format import Tables
from minewatch.settings.zones import Point

_MOST_ROWS = 1_000_000
_LINE_NAMES = "tunnel", "tunnel_id", "tunnel_name", "line", "line_id", "drive", "drift", "string", "hole", "borehole"
_PLACES = Layout("source|event|candidate", POSITION | UNIT_COLUMN, AXES, tuple(POSITION), set(POSITION))
TUNNELS = _PLACES._replace(title="tunnel|line|drive", columns={"tunnel": Wanted(_LINE_NAMES), **_PLACES.columns})


def read_places(path: Path, tables: Tables, *, in_plan: bool = False) -> NDArray[np.float64]:
    """A row of x, y and z for each. A row with no position at all, as a catalogue has for noise, is passed over."""
    return np.array([place for _, place in _rows(path, _PLACES, tables, in_plan)])


def read_tunnels(path: Path, tables: Tables, *, in_plan: bool = False) -> list[NDArray[np.float64]]:
    """The corners of each line, in order. A row that names no tunnel carries on the one above it."""
    name, named = "", []
    for own_name, place in _rows(path, TUNNELS, tables, in_plan):
        named.append((name := own_name or name, place))
    return [np.array([place for _, place in line]) for _, line in groupby(named, lambda row: row[0])]


def _rows(path: Path, layout: Layout, tables: Tables, in_plan: bool) -> Iterator[tuple[str, Point]]:
    if in_plan:
        columns = {name: wanted for name, wanted in layout.columns.items() if name not in AXES[2]}
        layout = layout._replace(columns=columns, required=AXES[:2])
    table = Table(path, layout, tables)
    position, count, blanks = position_reader(table), 0, 0

    def parse(row: Row) -> tuple[str, Point] | None:
        if all(row.cells.get(axis, "").lower() in MISSING for axis in POSITION):
            return None
        if count >= _MOST_ROWS:
            raise InputError(f"the table may have at most {_MOST_ROWS:,} places")
        return row.cells.get("tunnel", ""), position(row)

    for found in table.parse(parse):
        count, blanks = count + bool(found), blanks + (not found)
        if found:
            yield found
    if not count:
        raise InputError(f"{path}: holds no places: give a row of {'x and y' if in_plan else 'x, y and z'} for each")
    if blanks:
        log.warning("rows with no position are skipped", file=str(path), rows=blanks)
