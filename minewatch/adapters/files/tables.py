"""Sensor, pick and reading tables."""

from collections.abc import Iterator
from pathlib import Path

from pydantic import ValidationError

from minewatch.adapters.files.table import Row, Table
from minewatch.adapters.inputs import Vocabulary
from minewatch.errors import InputError
from minewatch.records import Blast, Pick, Reading
from minewatch.settings.seismic import Sensor

_SENSOR_NAMES = ("sensor", "sensor_id", "station", "station_code", "sta", "geophone")
_TIME_NAMES = ("datetime", "date_time", "timestamp", "time_utc", "arrival_time", "pick_time")
_POSITION = {
    "x": ("x_m", "easting", "east"),
    "y": ("y_m", "northing", "north"),
    "z": ("z_m", "elevation", "elev", "rl"),
}
_SOURCE_NAMES = ("tank", "id", "user", "sensor", "probe")


def read_sensors(path: Path) -> list[Sensor]:
    def parse(row: Row) -> Sensor:
        x, y, z = (row.required_number(axis) for axis in "xyz")
        try:
            sensor = Sensor(
                id=row.text("id"),
                x=x,
                y=y,
                z=z,
                kind=row.cells.get("kind") or None,
                sensitivity=row.number("sensitivity"),
                orientation=row.cells.get("orientation") or None,
            )
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(f"{first['loc'][0]}: {first['msg']}") from None
        if sensor.id in seen:
            raise InputError(f'sensor "{sensor.id}" is listed twice: give each its own id')
        seen.add(sensor.id)
        return sensor

    seen: set[str] = set()
    return list(Table(path, {"id": (*_SENSOR_NAMES, "name"), **_POSITION}, {"kind": ("type",)}).parse(parse))


def read_blasts(path: Path, vocabulary: Vocabulary) -> list[Blast]:
    """A time counts only under `fired`. One under `time` is seldom good to the millisecond."""

    def parse(row: Row) -> Blast:
        x, y, z = (row.required_number(axis) for axis in "xyz")
        fired = row.cells.get("fired")
        return Blast(row.text("event"), (x, y, z), vocabulary.time(fired) if fired else None)

    return list(Table(path, {"event": ("event_id", "blast", "id"), **_POSITION}).parse(parse))


def read_picks(path: Path, vocabulary: Vocabulary) -> Iterator[tuple[str | None, Pick]]:
    """Each pick with its event, which is None where the table has no such column."""
    table = Table(path, {"sensor": _SENSOR_NAMES, "time": _TIME_NAMES}, {"event": ("event_id",), "phase": ()})

    def parse(row: Row) -> tuple[str | None, Pick]:
        pick = vocabulary.pick(row.text("sensor"), row.cells.get("phase"), row.text("time"), row.number)
        return row.text("event") if "event" in table.columns else None, pick

    return table.parse(parse)


def read_readings(path: Path, vocabulary: Vocabulary, source: str | None = None) -> Iterator[Reading]:
    """A row for each time and source, and a column for each parameter. Other columns are ignored.

    A table of one source may leave out that column, if `source` or the file's name gives it.
    """
    table = Table(path, {"time": _TIME_NAMES}, {"source": _SOURCE_NAMES})
    parameters = [column for column in table.columns if column in vocabulary.parameters]
    if not parameters:
        known = ", ".join(sorted(vocabulary.parameters))
        raise InputError(f"{path}: no column is a parameter that the site file names ({known})")
    source = source or vocabulary.only_source(path.stem)
    if source is None and "source" not in table.columns:
        raise InputError(f"{path}: whose readings are these? Add a `tank` column, or pass --source")

    def parse(row: Row) -> Reading:
        values = {name: row.number(name) for name in parameters if row.cells.get(name)}
        return vocabulary.reading(row.cells.get("source") or source or "", vocabulary.time(row.text("time")), values)

    return table.parse(parse)


def table_kind(path: Path, vocabulary: Vocabulary) -> str | None:
    """ "picks" or "readings", by the header. None where the file is no table with a time column."""
    try:
        columns = Table(path, {"time": _TIME_NAMES}).columns
    except InputError:
        return None
    if "phase" in columns or not vocabulary.parameters:
        return "picks"
    named = any(column in vocabulary.parameters for column in columns)
    return "picks" if not named and any(column in _SENSOR_NAMES for column in columns) else "readings"
