"""Sensor, blast and pick tables."""

import re
from collections.abc import Iterator
from pathlib import Path

from pydantic import ValidationError

from minewatch.adapters.files.safe_xml import xml_root
from minewatch.adapters.files.tables.column_headings import Wanted, key_of
from minewatch.adapters.files.tables.coordinate_columns import AXES, POSITION, number_reader, numeric, position_reader
from minewatch.adapters.files.tables.formula_escaping import unguarded
from minewatch.adapters.files.tables.header_search import TIME_COLUMNS, Layout
from minewatch.adapters.files.tables.table_reader import Row, Table
from minewatch.adapters.files.tables.time_column import PART_COLUMNS, TimeColumn, time_columns
from minewatch.adapters.files.xml_formats.quakeml_picks import read_quakeml_picks
from minewatch.adapters.inputs.validation import Validator
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.records import Blast, Pick
from minewatch.records.times import SECOND
from minewatch.settings.seismic import MOST_SENSORS, Sensor
from minewatch.settings.table_format import Tables

_STATION_NAMES = "sensor", "sensor_id", "station", "station_code", "sta", "geophone"
SENSOR_NAMES = *_STATION_NAMES, "station_id", "station_name", "sensor_name", "stn", "receiver"
TIME_NAMES = (
    *("time", "datetime", "timestamp", "time_utc", "arrival_time", "pick_time", "utc_time", "local_time"),
    *("date_and_time", "zeit", "uhrzeit", "hora", "heure", "时间", "время"),
)

_SENSOR_NUMBERS = {
    "sensitivity": Wanted(("sensitivity",), lambda unit: re.fullmatch(r"(?i)counts?\W*(per)?\W*m/s\W*2?", unit)),
    "natural_hz": numeric("natural_hz", "natural_frequency"),
    "damping": numeric("damping"),
    "clip_counts": Wanted(("clip_counts",)),
}
SENSORS = Layout(
    "sensor|station",
    {
        "id": Wanted(("id", *_STATION_NAMES, "name", *SENSOR_NAMES, "code")),
        **POSITION,
        **_SENSOR_NUMBERS,
        "kind": Wanted(("kind", "type", "sensor_type")),
        "orientation": Wanted(("orientation",), lambda unit: unit.lower() in ("deg", "degrees", "°")),
    },
    [("id",), *AXES],
    tuple(POSITION),
    {*POSITION, *_SENSOR_NUMBERS},
)
BLASTS = Layout(
    "blast|shot",
    {
        "event": Wanted(("event", "event_id", "blast", "id", "blast_id", "shot", "shot_id", "name")),
        **POSITION,
        **time_columns("fired"),
    },
    [("event",), *AXES],
    tuple(POSITION),
    set(POSITION),
)
_PICK_NUMBERS = {
    "sigma_s": numeric("sigma_s", "sigma"),
    "back_azimuth_deg": numeric("back_azimuth_deg", "back_azimuth"),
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


def read_sensors(path: Path, tables: Tables | None = None) -> list[Sensor]:
    table = Table(path, SENSORS, tables or Tables())
    position, number = position_reader(table), number_reader(table)
    seen: set[str] = set()

    def parse(row: Row) -> Sensor:
        fields: dict[str, object] = dict(zip("xyz", position(row), strict=True))
        fields |= {name: number(row, name) for name in _SENSOR_NUMBERS}
        fields |= {name: unguarded(table.text(row, name)) for name in ("kind", "orientation") if row.cells.get(name)}
        if not fields["damping"]:
            del fields["damping"]
        try:
            sensor = Sensor.model_validate({"id": unguarded(table.text(row, "id")), **fields})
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


def read_blasts(path: Path, validator: Validator) -> list[Blast]:
    """A time counts only under `fired`. One under `time` is seldom good to the millisecond."""
    table = Table(path, BLASTS, validator.tables)
    position, times = position_reader(table), TimeColumn(table, validator.zone, "fired", exact=True)

    def parse(row: Row) -> Blast:
        return Blast(table.text(row, "event"), position(row), times.of(row) if row.cells.get("fired") else None)

    return list(table.parse(parse))


def read_picks(path: Path, validator: Validator) -> Iterator[tuple[str | None, Pick]]:
    """Each pick with its event, which is None where the table has no such column."""
    if xml_root(path):
        return read_quakeml_picks(path, validator)
    table = Table(path, PICKS, validator.tables)
    number, times = number_reader(table), TimeColumn(table, validator.zone, exact=True, dense=True)

    def parse(row: Row) -> tuple[str | None, Pick]:
        sensor = validator.sensor_like(table.text(row, "sensor"))
        phase = row.cells.get("phase", "")
        phase = phase if len(phase) < 2 and phase.isascii() else key_of(phase).removesuffix("wave") or phase
        pick = validator.pick_at(sensor, phase, times.of(row), lambda column: number(row, column))
        return table.text(row, "event") if "event" in table.columns else None, pick

    return _minding_whole_seconds(path, table.parse(parse))


def _minding_whole_seconds(path: Path, rows: Iterator[tuple[str | None, Pick]]) -> Iterator[tuple[str | None, Pick]]:
    count, is_finer = 0, False
    for row in rows:
        count, is_finer = count + 1, is_finer or row[1].time_ns % SECOND != 0
        yield row
    if count >= 4 and not is_finer:
        log.warning("every pick is on a whole second: did a spreadsheet drop the fractions?", file=str(path))
