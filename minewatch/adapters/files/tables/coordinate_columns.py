"""Columns of coordinates and other measures, in whichever unit a table states."""

import re
from collections.abc import Callable, Mapping

from minewatch.adapters.files.tables.column_headings import Wanted, key_of, plain_unit
from minewatch.adapters.files.tables.table_reader import Row, Table
from minewatch.errors import InputError
from minewatch.settings.zones import Point

_US_FOOT_M = 1200 / 3937
_METRES = {
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters", "masl", "mahd", "mrl"), 1.0),
    **dict.fromkeys(("ft", "feet", "foot", "ftasl"), 0.3048),
    **dict.fromkeys(("usft", "ftus", "usfeet", "ussurveyfeet", "ussurveyft", "ussurveyfoot"), _US_FOOT_M),
    **{"km": 1000.0, "cm": 0.01, "mm": 0.001, "yd": 0.9144},
}
_DOWNWARDS = re.compile(r"(?i)depth|below|down|\bm?bgl\b|\bm?bsl\b")
# By column, each unit that it may state, and the factor to its own.
_UNITS: dict[str, Mapping[str, float]] = {
    **dict.fromkeys(("x", "y", "z", "depth"), _METRES),
    "sigma_s": {"s": 1, "sec": 1, "ms": 1e-3, "us": 1e-6, "μs": 1e-6},
    "back_azimuth_deg": {"deg": 1, "degrees": 1, "": 1},
    "natural_hz": {"hz": 1},
    "damping": {"%": 0.01},
}


def numeric(column: str, *names: str) -> Wanted:
    return Wanted((column, *names), lambda unit: key_of(unit) in _UNITS[column])


POSITION = {
    column: numeric(
        column, f"{column}_m", *names, f"{column}_coord", f"{column}_coordinate", f"local_{column}"
    )._replace(allows=bool)
    for column, names in {
        "x": ("easting", "east", "eastings", "mine_east", "rechtswert", "e"),
        "y": ("northing", "north", "northings", "mine_north", "hochwert", "n"),
        "z": ("elevation", "elev", "rl", "reduced_level", "altitude", "höhe"),
        "depth": ("teufe",),
    }.items()
}
AXES = ("x",), ("y",), ("z", "depth")


def _factor(column: str, unit: str) -> float | None:
    """Of the whole remark, or of a word in it, as in "ft above sea level"."""
    known = _UNITS.get(column, {})
    keys = key_of(unit), *map(key_of, re.findall(r"\w+", unit))
    return next((known[key] for key in keys if key in known), None)


def number_reader(table: Table) -> Callable[[Row, str], float | None]:
    """It gives each column in that column's own unit."""
    factors = {}
    for column in table.columns.keys() & _UNITS.keys():
        stated, chosen = table.columns[column].unit, table.format.units.get(column, "")
        if column in POSITION and re.search(r"(?i)\bdeg|°|^lat|^lon", f"{table.columns[column].heading} {stated}"):
            raise InputError(f"{table.path}: {column} is in degrees: give it in the mine's grid, or use StationXML")
        if chosen and _factor(column, chosen) is None:
            raise InputError(f'`tables.units.{column}`: "{chosen}" is none of {", ".join(_UNITS[column])}')
        factors[column] = (stated and _factor(column, stated)) or (chosen and _factor(column, chosen)) or 1

    def number(row: Row, column: str) -> float | None:
        value, unit = table.quantity(row, column)
        factor = _UNITS.get(column, {}).get(key_of(plain_unit(unit)) or unit.strip("°")) if unit else None
        if unit and factor is None:
            raise InputError(f'{column} "{row.cells[column][:60]}" is not a number')
        factor = factor or factors.get(column, 1)
        return value if value is None or factor == 1 else float(f"{value * factor:.15g}")

    return number


def position_reader(table: Table) -> Callable[[Row], Point]:
    """A table of places in plan alone gives z as 0."""
    number, datum_z = number_reader(table), table.format.depth_datum_z
    if not table.columns.keys() & {"z", "depth"}:
        return lambda row: (_coordinate("x", number(row, "x")), _coordinate("y", number(row, "y")), 0.0)
    vertical = "z" if "z" in table.columns else "depth"
    _, heading, matched_name, unit = table.columns[vertical]
    is_depth = vertical == "depth" or (matched_name and _DOWNWARDS.search(unit))
    if is_depth and datum_z is None:
        raise InputError(
            f'{table.path}: no column z, and "{heading}" counts down from an unknown level: set `tables.depth_datum_z` '
            f"to the elevation of depth 0. If it holds elevations, set `tables.columns: {{z: {heading}}}`"
        )
    if is_depth:
        depths = list(table.parse(lambda row: number(row, vertical) or 0))
        if depths and max(depths) <= 0 and min(depths) < 0:
            remedy = f"write depths as positive, or if these are elevations, set `tables.columns: {{z: {heading}}}`"
            raise InputError(f'{table.path}: "{heading}" is negative throughout: {remedy}')

    def position(row: Row) -> Point:
        x, y, z = (_coordinate(axis, number(row, axis)) for axis in ("x", "y", vertical))
        return x, y, round((datum_z or 0) - z, 9) if is_depth else z

    return position


def _coordinate(axis: str, value: float | None) -> float:
    if value is None:
        raise InputError(f"{axis} is missing")
    if abs(value) > 1e9:
        raise InputError(f"{axis} {value:g} is no coordinate in metres")
    return value
