"""Sensor, blast and pick tables."""

from collections.abc import Iterator
from pathlib import Path

from pydantic import ValidationError

from minewatch.adapters.files.table import Row, Table
from minewatch.adapters.inputs import Vocabulary
from minewatch.errors import InputError
from minewatch.records import Blast, Pick
from minewatch.settings.seismic import Sensor

SENSOR_NAMES = ("sensor", "sensor_id", "station", "station_code", "sta", "geophone")
TIME_NAMES = ("datetime", "date_time", "timestamp", "time_utc", "arrival_time", "pick_time")
_POSITION = {
    "x": ("x_m", "easting", "east"),
    "y": ("y_m", "northing", "north"),
    "z": ("z_m", "elevation", "elev", "rl"),
}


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
                natural_hz=row.number("natural_hz"),
                damping=row.number("damping") or Sensor.model_fields["damping"].default,
                clip_counts=row.number("clip_counts"),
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
    return list(
        Table(
            path,
            {"id": (*SENSOR_NAMES, "name"), **_POSITION},
            {"kind": ("type",), "natural_hz": ("natural_frequency", "natural_frequency_hz")},
        ).parse(parse)
    )


def read_blasts(path: Path, vocabulary: Vocabulary) -> list[Blast]:
    """A time counts only under `fired`. One under `time` is seldom good to the millisecond."""

    def parse(row: Row) -> Blast:
        x, y, z = (row.required_number(axis) for axis in "xyz")
        fired = row.cells.get("fired")
        return Blast(row.text("event"), (x, y, z), vocabulary.time(fired) if fired else None)

    return list(Table(path, {"event": ("event_id", "blast", "id"), **_POSITION}).parse(parse))


def read_picks(path: Path, vocabulary: Vocabulary) -> Iterator[tuple[str | None, Pick]]:
    """Each pick with its event, which is None where the table has no such column."""
    table = Table(path, {"sensor": SENSOR_NAMES, "time": TIME_NAMES}, {"event": ("event_id",), "phase": ()})

    def parse(row: Row) -> tuple[str | None, Pick]:
        pick = vocabulary.pick(row.text("sensor"), row.cells.get("phase"), row.text("time"), row.number)
        return row.text("event") if "event" in table.columns else None, pick

    return table.parse(parse)
