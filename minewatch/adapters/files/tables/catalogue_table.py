"""A catalogue of events as CSV or xlsx: our own export, or another system's."""

import re
from collections import Counter
from collections.abc import Iterator
from datetime import tzinfo
from pathlib import Path

from minewatch.adapters.files.catalogue_fields import catalogue_event, kind_of
from minewatch.adapters.files.tables.column_headings import Wanted
from minewatch.adapters.files.tables.coordinate_columns import POSITION, UNIT_COLUMN, number_reader, position_reader
from minewatch.adapters.files.tables.formula_escaping import unguarded
from minewatch.adapters.files.tables.header_search import TIME_COLUMNS, Layout
from minewatch.adapters.files.tables.numbers import MISSING
from minewatch.adapters.files.tables.table_reader import Row, Table
from minewatch.adapters.files.tables.time_column import PART_COLUMNS, TIME_NAMES, TimeColumn, time_columns
from minewatch.logs import log
from minewatch.records import Event, Origin
from minewatch.records.times import format_time
from minewatch.settings.table_format import Tables


def _measure(unit: str, *names: str) -> Wanted:
    return Wanted(names, lambda stated: re.fullmatch(unit, stated, re.IGNORECASE))


_FIGURES = {
    "magnitude": _measure("mw|ml", "magnitude", "mag"),
    "mw": Wanted(("mw", "moment_magnitude", "magnitude_moment", "moment_mag", "mag_moment", "mag_mw")),
    "ml": Wanted(("ml", "local_magnitude", "magnitude_local", "local_mag", "mag_local", "mag_ml")),
    "mw_error": Wanted(("mw_error",)),
    "moment_n_m": _measure(r"n\W?m", "moment_n_m", "seismic_moment", "moment_total", "total_moment", "moment"),
    "corner_hz": _measure("hz", "corner_hz", "corner_frequency", "corner_frequency_s"),
    "energy_j": _measure("j", "energy_j", "radiated_energy", "energy_total", "total_energy", "energy"),
    "potency_m3": _measure(r"m\W?3", "potency_m3", "potency"),
    "apparent_stress_pa": Wanted(("apparent_stress_pa",)),
    "apparent_volume_m3": _measure(r"m\W?3", "apparent_volume_m3", "apparent_volume"),
    **{name: Wanted((name,)) for name in ("sigma_x_m", "sigma_y_m", "sigma_z_m", "vp", "rms_s")},
}
_PLACE = {
    axis: want._replace(names=(*want.names, f"location_{axis}", f"loc_{axis}", f"event_{axis}"))
    for axis, want in POSITION.items()
}
CATALOGUE = Layout(
    "catalog|event",
    {
        "id": Wanted(("id", "event", "event_id", "evid", "event_no", "event_number", "event_name")),
        **time_columns("time", "origin_time", "event_time", "event_date_time", *TIME_NAMES[1:]),
        **PART_COLUMNS,
        **_PLACE,
        **UNIT_COLUMN,
        **_FIGURES,
        "magnitude_type": Wanted(("magnitude_type", "mag_type")),
        "kind": Wanted(("kind", "event_type", "type", "class", "classification", "tag", "imported_tag")),
        **{name: Wanted((name,)) for name in ("flags", "reason")},
    },
    [TIME_COLUMNS, ("x", "magnitude", "mw", "ml")],
    TIME_COLUMNS,
    {*_PLACE, *_FIGURES},
)


def read_catalogue_table(path: Path, tables: Tables, zone: tzinfo | None) -> Iterator[Event]:
    """An event with no id is named after its time."""
    table = Table(path, CATALOGUE, tables)
    number, position, times = number_reader(table), position_reader(table), TimeColumn(table, zone, dense=True)
    axes = ["x", "y", *[axis for axis in ("z", "depth") if axis in table.columns][:1]]
    if not table.columns.keys() & {"magnitude", "mw", "ml"}:
        log.warning("no column holds a magnitude: name it as `tables.columns.magnitude`", file=str(path))
    named, stated = Counter[str](), [name for name in _FIGURES if name in table.columns]

    def text(row: Row, column: str) -> str:
        return unguarded(table.text(row, column)) if row.cells.get(column) else ""

    def parse(row: Row) -> Event:
        time_ns, figures = times.of(row), {name: number(row, name) for name in stated}
        placed = len(axes) == 3 and all(row.cells.get(axis, "").lower() not in MISSING for axis in axes)
        sigmas = [figures.get(f"sigma_{axis}_m") for axis in "xyz"]
        covariance = (tuple((sigma or 0) ** 2 * (i == j) for j in range(3)) for i, sigma in enumerate(sigmas))
        origin = Origin(
            time_ns,
            position(row) if placed else None,
            figures.get("vp"),
            figures.get("rms_s"),
            tuple(covariance) if placed and None not in sigmas else None,
            None,
            tuple(filter(None, text(row, "flags").split(";"))),
            (),
        )
        # Each row is an event of its own, even where the other system gave two the same name.
        named[name := text(row, "id") or format_time(time_ns)] += 1
        name += f"-{named[name]}" * (named[name] > 1)
        scale = text(row, "magnitude_type") or table.unit("magnitude")
        return catalogue_event(name, origin, kind_of(text(row, "kind")), text(row, "reason"), scale, figures)

    return table.parse(parse)
