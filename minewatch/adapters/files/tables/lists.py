"""Sensor, blast and pick tables."""

import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from pydantic import ValidationError

from minewatch.adapters.files.exchange.markup import xml_root
from minewatch.adapters.files.exchange.quakeml_picks import read_quakeml_picks
from minewatch.adapters.files.tables.header import TIME_COLUMNS, Layout
from minewatch.adapters.files.tables.headings import Wanted, key_of, plain_unit
from minewatch.adapters.files.tables.table import Row, Table
from minewatch.adapters.files.tables.time_column import PART_COLUMNS, TimeColumn, time_columns
from minewatch.adapters.inputs import Vocabulary
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.records import Blast, Pick
from minewatch.settings.places import Point
from minewatch.settings.seismic import Sensor
from minewatch.settings.tables import Tables
from minewatch.times import SECOND

MOST_SENSORS = 10_000
_STATION_NAMES = "sensor", "sensor_id", "station", "station_code", "sta", "geophone"
SENSOR_NAMES = *_STATION_NAMES, "station_id", "station_name", "sensor_name", "stn", "receiver"
TIME_NAMES = (
    *("time", "datetime", "timestamp", "time_utc", "arrival_time", "pick_time", "utc_time", "local_time"),
    *("date_and_time", "zeit", "uhrzeit", "hora", "heure", "时间", "время"),
)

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


def _numeric(column: str, *names: str) -> Wanted:
    return Wanted((column, *names), lambda unit: key_of(unit) in _UNITS[column])


_POSITION = {
    column: _numeric(
        column, f"{column}_m", *names, f"{column}_coord", f"{column}_coordinate", f"local_{column}"
    )._replace(allows=bool)
    for column, names in {
        "x": ("easting", "east", "eastings", "mine_east", "rechtswert", "e"),
        "y": ("northing", "north", "northings", "mine_north", "hochwert", "n"),
        "z": ("elevation", "elev", "rl", "reduced_level", "altitude", "höhe"),
        "depth": ("teufe",),
    }.items()
}
_AXES = ("x",), ("y",), ("z", "depth")
_SENSOR_NUMBERS = {
    "sensitivity": Wanted(("sensitivity",), lambda unit: re.fullmatch(r"(?i)counts?\W*(per)?\W*m/s\W*2?", unit)),
    "natural_hz": _numeric("natural_hz", "natural_frequency"),
    "damping": _numeric("damping"),
    "clip_counts": Wanted(("clip_counts",)),
}
SENSORS = Layout(
    "sensor|station",
    {
        "id": Wanted(("id", *_STATION_NAMES, "name", *SENSOR_NAMES, "code")),
        **_POSITION,
        **_SENSOR_NUMBERS,
        "kind": Wanted(("kind", "type", "sensor_type")),
        "orientation": Wanted(("orientation",), lambda unit: unit.lower() in ("deg", "degrees", "°")),
    },
    [("id",), *_AXES],
    tuple(_POSITION),
    {*_POSITION, *_SENSOR_NUMBERS},
)
BLASTS = Layout(
    "blast|shot",
    {
        "event": Wanted(("event", "event_id", "blast", "id", "blast_id", "shot", "shot_id", "name")),
        **_POSITION,
        **time_columns("fired"),
    },
    [("event",), *_AXES],
    tuple(_POSITION),
    set(_POSITION),
)
_PICK_NUMBERS = {
    "sigma_s": _numeric("sigma_s", "sigma"),
    "back_azimuth_deg": _numeric("back_azimuth_deg", "back_azimuth"),
    "amplitude": Wanted(("amplitude",)),
}
PICKS = Layout(
    "pick|arrival",
    {
        "sensor": Wanted(SENSOR_NAMES),
        "event": Wanted(("event", "event_id", "evid", "event_no", "event_number")),
        "phase": Wanted(("phase", "phase_hint", "phase_type", "phase_name", "wave", "wave_type")),
        **time_columns(*TIME_NAMES, "arrival", "onset_time", "phase_time"),
        **PART_COLUMNS,
        **_PICK_NUMBERS,
    },
    [("sensor",), TIME_COLUMNS],
    TIME_COLUMNS,
    set(_PICK_NUMBERS),
    {"phase"},
)


def _factor(column: str, unit: str) -> float | None:
    """Of the whole remark, or of a word in it, as in "ft above sea level"."""
    known = _UNITS.get(column, {})
    keys = key_of(unit), *map(key_of, re.findall(r"\w+", unit))
    return next((known[key] for key in keys if key in known), None)


def _number_reader(table: Table) -> Callable[[Row, str], float | None]:
    """It gives each column in that column's own unit."""
    factors = {}
    for column in table.columns.keys() & _UNITS.keys():
        stated, chosen = table.columns[column].unit, table.format.units.get(column, "")
        if column in _POSITION and re.search(r"(?i)\bdeg|°|^lat|^lon", f"{table.columns[column].heading} {stated}"):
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


def _position_reader(table: Table) -> Callable[[Row], Point]:
    number, datum_z = _number_reader(table), table.format.depth_datum_z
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


def read_sensors(path: Path, tables: Tables | None = None) -> list[Sensor]:
    table = Table(path, SENSORS, tables or Tables())
    position, number = _position_reader(table), _number_reader(table)
    seen: set[str] = set()

    def parse(row: Row) -> Sensor:
        fields: dict[str, object] = dict(zip("xyz", position(row), strict=True))
        fields |= {name: number(row, name) for name in _SENSOR_NUMBERS}
        fields |= {name: table.text(row, name) for name in ("kind", "orientation") if row.cells.get(name)}
        if not fields["damping"]:
            del fields["damping"]
        try:
            sensor = Sensor.model_validate({"id": table.text(row, "id"), **fields})
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(f"{first['loc'][0]}: {first['msg'].removeprefix('Value error, ')}") from None
        if sensor.id in seen:
            raise InputError(f'sensor "{sensor.id}" is listed twice: give each its own id')
        seen.add(sensor.id)
        if len(seen) > MOST_SENSORS:
            raise InputError(f"a site has at most {MOST_SENSORS:,} sensors")
        return sensor

    return list(table.parse(parse))


def read_blasts(path: Path, vocabulary: Vocabulary) -> list[Blast]:
    """A time counts only under `fired`. One under `time` is seldom good to the millisecond."""
    table = Table(path, BLASTS, vocabulary.tables)
    position, times = _position_reader(table), TimeColumn(table, vocabulary.zone, "fired", exact=True)

    def parse(row: Row) -> Blast:
        return Blast(table.text(row, "event"), position(row), times.of(row) if row.cells.get("fired") else None)

    return list(table.parse(parse))


def read_picks(path: Path, vocabulary: Vocabulary) -> Iterator[tuple[str | None, Pick]]:
    """Each pick with its event, which is None where the table has no such column."""
    if xml_root(path):
        return read_quakeml_picks(path, vocabulary)
    table = Table(path, PICKS, vocabulary.tables)
    number, times = _number_reader(table), TimeColumn(table, vocabulary.zone, exact=True, dense=True)

    def parse(row: Row) -> tuple[str | None, Pick]:
        sensor = vocabulary.sensor_like(table.text(row, "sensor"))
        phase = row.cells.get("phase", "")
        phase = phase if len(phase) < 2 and phase.isascii() else key_of(phase).removesuffix("wave") or phase
        pick = vocabulary.pick_at(sensor, phase, times.of(row), lambda column: number(row, column))
        return table.text(row, "event") if "event" in table.columns else None, pick

    return _minding_whole_seconds(path, table.parse(parse))


def _minding_whole_seconds(path: Path, rows: Iterator[tuple[str | None, Pick]]) -> Iterator[tuple[str | None, Pick]]:
    count, is_finer = 0, False
    for row in rows:
        count, is_finer = count + 1, is_finer or row[1].time_ns % SECOND != 0
        yield row
    if count >= 4 and not is_finer:
        log.warning("every pick is on a whole second: did a spreadsheet drop the fractions?", file=str(path))
