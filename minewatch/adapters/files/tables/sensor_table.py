"""The sensor table."""

import re
from collections.abc import Sequence
from datetime import UTC, tzinfo
from pathlib import Path

from pydantic import ValidationError

from minewatch.adapters.files.sensor_places import Installed, sensors_of_station
from minewatch.adapters.files.tables.column_headings import Wanted
from minewatch.adapters.files.tables.coordinate_columns import (
    ON_EARTH,
    ON_EARTH_AXES,
    POSITION,
    UNIT_COLUMN,
    number_reader,
    numeric,
    position_reader,
)
from minewatch.adapters.files.tables.formula_escaping import unguarded
from minewatch.adapters.files.tables.header_search import Layout
from minewatch.adapters.files.tables.table_reader import Row, Table
from minewatch.adapters.files.tables.time_column import TimeColumn
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.records.channels import ChannelId
from minewatch.records.times import EARLIEST_NS, LATEST_NS
from minewatch.settings.sensors import MOST_SENSORS, Sensor
from minewatch.settings.table_format import Tables
from minewatch.settings.zones import Georeference

_STATION_NAMES = "sensor", "sensor_id", "station", "station_code", "sta", "geophone"
SENSOR_NAMES = *_STATION_NAMES, "station_id", "station_name", "sensor_name", "stn", "receiver"
CODE_COLUMNS = {
    "network": Wanted(("network_code", "network", "net")),
    "location": Wanted(("location_code", "location", "loc")),
    "channel": Wanted(("channel_code", "channel", "cha", "chan")),
}
# A column of this name holds codes only if all its cells look so. A `location` may as well be "North drive".
_CODES = {"network": r"\w{0,2}", "station": r"[\w-]{1,8}", "location": r"[\w-]{0,2}", "channel": r"[A-Z][\w?*]{0,2}"}
_NUMBERS = {
    "sensitivity": Wanted(("sensitivity",), lambda unit: re.fullmatch(r"(?i)counts?\W*(per)?\W*m/s\W*2?", unit)),
    "natural_hz": numeric("natural_hz", "natural_frequency"),
    "damping": numeric("damping"),
    "clip_counts": Wanted(("clip_counts",)),
}
SENSORS = Layout(
    "sensor|station",
    {
        "id": Wanted(("id", *_STATION_NAMES, "name", *SENSOR_NAMES, "code", "site_id", "site", "site_name")),
        **POSITION,
        **ON_EARTH,
        **UNIT_COLUMN,
        **_NUMBERS,
        "kind": Wanted(("kind", "type", "sensor_type")),
        "orientation": Wanted(("orientation",), lambda unit: unit.lower() in ("deg", "degrees", "°")),
        "station": Wanted(("station_code", "station", "sta")),
        **CODE_COLUMNS,
        "channels": Wanted(("channels", "seed_id", "nslc", "stream_id")),
        "since": Wanted(("since", "start_date", "start_time", "start", "valid_from", "installed", "date"), allows=bool),
    },
    [("id",), *ON_EARTH_AXES],
    (*POSITION, *ON_EARTH),
    {*POSITION, *ON_EARTH, *_NUMBERS},
    suspects=r"\b(units?|uom|sensitiv\w*|sens|gain|calib|counts)\b",
)


def holds_codes(table: Table, column: str) -> bool:
    if column not in table.columns:
        return False
    fits = [bool(re.fullmatch(_CODES[column], cell)) for row in table.rows() if (cell := row.cells.get(column))]
    if table.columns[column].name.endswith("_code") or all(fits):
        return True
    if any(fits) and column != "station":
        log.warning(
            f'"{table.columns[column].heading}" is not read, because only some of its cells are {column} codes',
            file=str(table.path),
        )
    return False


def read_sensors(
    path: Path, tables: Tables | None = None, anchor: Georeference | None = None, zone: tzinfo | None = None
) -> list[Sensor]:
    """Rows that share an id are a sensor's components or epochs, or the sensors of a string, by their other columns."""
    table = Table(path, SENSORS, tables or Tables())
    position, number = position_reader(table, anchor), number_reader(table)
    coded = [name for name in _CODES if holds_codes(table, name)]
    ids = {row.cells.get("id") for row in table.rows()}
    if any(row.cells.get("station") in ids - {row.cells.get("id")} for row in table.rows() if "station" in coded):
        coded.remove("station")
    by_id: dict[str, list[tuple[Row, ChannelId, Sensor]]] = {}

    def parse(row: Row) -> None:
        name = unguarded(table.text(row, "id"))
        codes = ChannelId.of(*(row.cells.get(part, "") if part in coded else "*" for part in _CODES))
        fields: dict[str, object] = dict(zip("xyz", position(row), strict=True))
        fields |= {column: number(row, column) for column in _NUMBERS}
        fields |= {key: unguarded(table.text(row, key)) for key in ("kind", "orientation") if row.cells.get(key)}
        fields["channels"] = _listed(unguarded(row.cells.get("channels", ""))) or (
            _patterns(name, codes) if coded else ()
        )
        if not fields["damping"]:
            del fields["damping"]
        try:
            sensor = Sensor.model_validate({"id": name, **fields})
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(f"{first['loc'][0]}: {first['msg'].removeprefix('Value error, ')}") from None
        own, codes = by_id.setdefault(name, []), codes._replace(station=name)
        if any(other == codes and earlier.cells.get("since") == row.cells.get("since") for earlier, other, _ in own):
            raise InputError(
                f'sensor "{name}" is listed twice: give each its own id or `location` code, or if it was moved, '
                "give each row a `start_date`"
            )
        own.append((row, codes, sensor))
        if len(by_id) > MOST_SENSORS:
            raise InputError(f"a site has at most {MOST_SENSORS:,} sensors")

    for _ in table.parse(parse):
        pass
    times = TimeColumn(table, zone or UTC, "since")
    return [sensor for own in by_id.values() for sensor in _sensors(table, times, own)]


def _listed(cell: str) -> list[str]:
    """A column headed `channels` may only count them, or name the components."""
    return [
        pattern
        for pattern in re.findall(r"[^\s,;]+", cell)
        if re.search(r"[A-Za-z*?].*\.|\..*[A-Za-z*?]|[?*]", pattern)
    ]


def _patterns(name: str, codes: ChannelId) -> list[str]:
    """A spreadsheet drops the zero from a location code such as 01."""
    network, station, location, code = codes
    if "." in (station := name if station == "*" else station):
        return []
    locations = [location, *[f"0{location}"] * (len(location) == 1 and location.isdigit())]
    return [f"{network or '*'}.{station}.{each}.{code + '?' * (len(code) == 2) or '*'}" for each in locations]


def _sensors(table: Table, times: TimeColumn, rows: Sequence[tuple[Row, ChannelId, Sensor]]) -> list[Sensor]:
    """Dates are read only where they tell rows apart."""
    if len(rows) == 1:
        return [rows[0][2]]
    starts_ns = []
    for row, _, _ in rows:
        try:
            starts_ns.append(times.of(row) if row.cells.get("since") else EARLIEST_NS)
        except InputError as error:
            raise table.error(row.line, error) from None
    installed = []
    for start_ns, (_, channel, sensor) in zip(starts_ns, rows, strict=True):
        later_ns = (at_ns for at_ns, (_, other, _) in zip(starts_ns, rows, strict=True) if other == channel)
        end_ns = min((at_ns for at_ns in later_ns if at_ns > start_ns), default=LATEST_NS)
        installed.append(Installed(channel, start_ns, end_ns, sensor))
    try:
        return list(sensors_of_station(installed))
    except InputError as error:
        raise table.error(rows[-1][0].line, f'sensor "{rows[0][2].id}" {error}') from None
