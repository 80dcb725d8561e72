"""Columns of coordinates and other measures, in whichever unit a table states."""

import re
from collections.abc import Callable, Mapping

from minewatch.adapters.files.tables.column_headings import Wanted, key_of, plain_unit
from minewatch.adapters.files.tables.table_reader import Row, Table
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.settings.zones import Georeference, Point

_US_FOOT_M = 1200 / 3937
_METRES = {
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters", "masl", "mahd", "mrl"), 1.0),
    **dict.fromkeys(("ft", "feet", "foot", "ftasl"), 0.3048),
    **dict.fromkeys(("usft", "ftus", "usfeet", "ussurveyfeet", "ussurveyft", "ussurveyfoot"), _US_FOOT_M),
    **{"km": 1000.0, "cm": 0.01, "mm": 0.001, "yd": 0.9144},
}
_DOWNWARDS = re.compile(r"(?i)depth|below|down|\bm?bgl\b|\bm?bsl\b")
_NORTH, _EAST = re.compile(r"(?i)\b(north\w*|m?n)\b"), re.compile(r"(?i)\b(east\w*|m?e)\b")
_BACKWARDS = re.compile(r"(?i)\b(south|west)")
_IN_METRES = re.compile(r"_m$|^m(e|n|rl)$")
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
        "x": (
            "easting",
            "east",
            "eastings",
            "mine_east",
            "rechtswert",
            "e",
            "me",
            "x_east",
            "x_easting",
            "y_east",
            "y_easting",
        ),
        "y": (
            "northing",
            "north",
            "northings",
            "mine_north",
            "hochwert",
            "n",
            "mn",
            "y_north",
            "y_northing",
            "x_north",
            "x_northing",
        ),
        "z": ("elevation", "elev", "rl", "reduced_level", "altitude", "höhe", "mrl", "z_rl", "z_elevation"),
        "depth": ("teufe",),
    }.items()
}
AXES = ("x",), ("y",), ("z", "depth")
ON_EARTH = {
    "latitude": Wanted(("latitude", "lat"), lambda unit: key_of(unit) in ("deg", "degrees", "dd", "wgs84"), bool),
    "longitude": Wanted(
        ("longitude", "lon", "long", "lng"), lambda unit: key_of(unit) in ("deg", "degrees", "dd", "wgs84"), bool
    ),
}
ON_EARTH_AXES = ("x", "longitude"), ("y", "latitude"), AXES[2]
UNIT_COLUMN = {"unit": Wanted(("unit", "units", "uom", "length_unit", "coordinate_unit", "coordinate_units"))}
_PART = r"(\d{1,3}(?:[.,]\d{1,20})?(?:[eE][-+]\d\d?)?)"
_ANGLE = re.compile(rf"([NSEW])? ?([-+−]?){_PART}(?:[°º: ] ?(?:{_PART}(?:['′: ] ?(?:{_PART}[\"″]?)?)?)?)? ?([NSEW])?")


def _factor(column: str, unit: str) -> float | None:
    """Of the whole remark, or of a word in it, as in "ft above sea level"."""
    known = _UNITS.get(column, {})
    keys = key_of(unit), *map(key_of, re.findall(r"\w+", unit))
    return next((known[key] for key in keys if key in known), None)


def number_reader(table: Table) -> Callable[[Row, str], float | None]:
    """It gives each column in that column's own unit."""
    factors = {}
    if "unit" in table.columns and not any(_factor("x", row.cells.get("unit", "")) for row in table.rows()):
        table.pass_over("unit")
    for column in table.columns.keys() & _UNITS.keys():
        stated, chosen = table.columns[column].unit, table.format.units.get(column, "")
        if column in POSITION and re.search(r"(?i)\bdeg|°|^lat|^lon", f"{table.columns[column].heading} {stated}"):
            raise InputError(f"{table.path}: {column} is in degrees: name the columns `latitude` and `longitude`")
        if chosen and _factor(column, chosen) is None:
            raise InputError(f'`tables.units.{column}`: "{chosen}" is not one of {", ".join(_UNITS[column])}')
        factors[column] = (stated and _factor(column, stated)) or (chosen and _factor(column, chosen)) or None

    def number(row: Row, column: str) -> float | None:
        value, unit = table.quantity(row, column)
        factor = _UNITS.get(column, {}).get(key_of(plain_unit(unit)) or unit.strip("°")) if unit else None
        if unit and factor is None:
            raise InputError(f'{column} "{row.cells[column][:60]}" is not a number')
        factor = factor or (column in POSITION and _factor_of_row(table, row, column)) or factors.get(column) or 1
        return value if value is None or factor == 1 else float(f"{value * factor:.15g}")

    return number


def _factor_of_row(table: Table, row: Row, column: str) -> float | None:
    """From the column of units, for an axis whose heading states none."""
    if not (unit := row.cells.get("unit")) or (column in table.columns and _factor(column, table.columns[column].unit)):
        return None
    if (factor := _factor(column, unit)) is None:
        raise InputError(f'the unit "{unit[:30]}" is not one of {", ".join(_METRES)}')
    return factor


def position_reader(table: Table, anchor: Georeference | None = None) -> Callable[[Row], Point]:
    """A table of places in plan alone gives z as 0. Latitude and longitude serve where there is no x and y."""
    number, datum_z = number_reader(table), table.format.depth_datum_z
    vertical = next((name for name in ("z", "depth") if name in table.columns), None)
    in_plan, sea_level_z = _plan_reader(table, number, anchor, vertical)
    if vertical is None:
        return lambda row: (*in_plan(row), 0.0)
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
        (x, y), z = in_plan(row), _coordinate(vertical, number(row, vertical))
        return x, y, round((datum_z or 0) - z, 9) if is_depth else z + sea_level_z

    return position


def _plan_reader(
    table: Table, number: Callable[[Row, str], float | None], anchor: Georeference | None, vertical: str | None
) -> tuple[Callable[[Row], tuple[float, float]], float]:
    """East and north, and what is to be added to an elevation."""
    columns = table.columns
    if columns.keys() >= {"x", "y"} or not columns.keys() & ON_EARTH.keys():
        if columns.keys() >= {"x", "y"}:
            _warn_of_axes(table, ["x", "y", *filter(None, [vertical])])
        east, north = "yx" if _is_x_north(table) else "xy"
        return lambda row: (_coordinate(east, number(row, east)), _coordinate(north, number(row, north))), 0
    if anchor is None or not columns.keys() >= ON_EARTH.keys():
        raise InputError(
            f"{table.path}: has no x and y. Latitude and longitude can be used instead, if `seismic.georeference` "
            "gives one point's x, y, latitude and longitude"
        )

    def on_earth(row: Row) -> tuple[float, float]:
        latitude, longitude = _degrees(row, "latitude", 90), _degrees(row, "longitude", 360)
        if (point := anchor.to_grid(latitude, longitude, 0)) is None:
            raise InputError(f"{latitude:g}, {longitude:g} is over 500 km from `seismic.georeference`")
        return round(point[0], 4), round(point[1], 4)

    return on_earth, anchor.sea_level_z if vertical and columns[vertical].name not in ("z", "rl", "mrl") else 0


def _is_x_north(table: Table) -> bool:
    """As surveyors in many countries have it. A column that the site file maps is what that says."""
    x, y = (own.unit if (own := table.columns.get(axis)) and own.name else "" for axis in "xy")
    if (_NORTH.search(x) and _NORTH.search(y)) or (_EAST.search(x) and _EAST.search(y)):
        raise InputError(f"{table.path}: the headings of x and y state the same direction: correct one")
    return bool(_NORTH.search(x) or _EAST.search(y))


def _warn_of_axes(table: Table, axes: list[str]) -> None:
    file = str(table.path)
    if backwards := [table.columns[axis].heading for axis in "xy" if _BACKWARDS.search(table.columns[axis].unit)]:
        text = (
            "x should increase to the east and y to the north. These columns do not, and are used unchanged, "
            "so bearings will be wrong"
        )
        log.warning(text, file=file, columns=backwards)
    factors = {
        axis: _factor(axis, table.columns[axis].unit) or _factor(axis, table.format.units.get(axis, ""))
        for axis in axes
    }
    stated = [axis for axis in axes if factors[axis] not in (None, 1)]
    unstated = [axis for axis in axes if not factors[axis] and not _IN_METRES.search(table.columns[axis].name)]
    if stated and unstated and "unit" not in table.columns:
        unit = table.unit(stated[0])
        remedy = ", ".join(f"{axis}: {unit}" for axis in unstated)
        log.warning(
            f"the unit {unit} is stated only for {' and '.join(stated)}, "
            f"so metres are assumed for {' and '.join(unstated)}. "
            f"If that is wrong, set `tables.units: {{{remedy}}}`",
            file=file,
        )


def _degrees(row: Row, column: str, most: float) -> float:
    """In decimals, or in degrees, minutes and seconds, with a sign or a letter for the hemisphere."""
    text = row.cells.get(column, "")
    if match := _ANGLE.fullmatch(text):
        before, sign, *parts, after = match.groups()
        size = sum(float((part or "0").replace(",", ".")) / 60**i for i, part in enumerate(parts))
        if size <= most:
            return -size if sign in ("-", "−") or (before or after) in ("S", "W") else size
    raise InputError(f'{column} "{text[:60]}" is not an angle in degrees')


def _coordinate(axis: str, value: float | None) -> float:
    if value is None:
        raise InputError(f"{axis} is missing")
    if abs(value) > 1e9:
        raise InputError(f"{axis} {value:g} is not a plausible coordinate in metres")
    return value
