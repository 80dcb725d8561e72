"""Pick tables: a row for each pick, or a row for each sensor with its P and S in columns."""

import re
from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from itertools import chain
from pathlib import Path

from minewatch.adapters.files.nonlinloc_picks import is_nonlinloc, read_nonlinloc_picks
from minewatch.adapters.files.safe_xml import xml_root
from minewatch.adapters.files.tables.column_headings import Wanted, key_of
from minewatch.adapters.files.tables.coordinate_columns import number_reader, numeric
from minewatch.adapters.files.tables.header_search import PHASE_TIMES, TIME_COLUMNS, Layout
from minewatch.adapters.files.tables.numbers import MISSING
from minewatch.adapters.files.tables.sensor_table import CODE_COLUMNS, SENSOR_NAMES, holds_codes
from minewatch.adapters.files.tables.table_reader import Row, Table
from minewatch.adapters.files.tables.time_column import PART_COLUMNS, TIME_NAMES, TimeColumn, time_columns
from minewatch.adapters.files.xml_formats.quakeml_picks import read_quakeml_picks
from minewatch.adapters.inputs.validation import Validator
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.records import Pick
from minewatch.records.channels import ChannelId
from minewatch.records.times import SECOND

_PHASE = re.compile(r"(?i)[ps][gnhv]?( ?-?wave)?")
# Beside a `time`, a small number under P or S counts from that time.
_TRAVEL_TIME = re.compile(r"\d{1,4}([.,]\d+)?|[.,]\d+", re.ASCII)
_MAY_MATTER = (
    r"\b(units?|uom|phase|wave|t[ps]|\w*time\w*|arrival|onset|pick|[mun]sec\w*)\b"
    r"(?! (score|prob\w*|index|id|amp\w*|polarity|residual|weight|snr|mode|status))"
)
_NO_PICK = MISSING | {"-1", "-1.0", "0", "0.0"}
_NUMBERS = {
    "sigma_s": numeric("sigma_s", "sigma", "pick_error", "pick_uncertainty", "time_uncertainty", "time_error"),
    "back_azimuth_deg": numeric("back_azimuth_deg", "back_azimuth"),
    "amplitude": Wanted(("amplitude",)),
}


def _phase_time(phase: str) -> Wanted:
    endings = "time", "arrival_time", "arrival", "pick_time", "pick", "onset", "wave_arrival", "travel_time"
    names = *(f"{phase}_{ending}" for ending in endings), f"time_{phase}", f"arrival_{phase}", f"t{phase}", phase
    return time_columns(*names)[names[0]]


PICKS = Layout(
    "pick|arrival",
    {
        "sensor": Wanted((*SENSOR_NAMES, "seed_id", "trace_id", "stream_id", "waveform_id", "nslc", "id")),
        "event": Wanted(("event", "event_id", "evid", "event_no", "event_number", "event_idx", "event_index")),
        "phase": Wanted(("phase", "phase_hint", "phase_type", "phase_name", "wave", "wave_type")),
        **time_columns(*TIME_NAMES, "arrival", "onset_time", "phase_time", "peak_time"),
        **{name: _phase_time(name[0]) for name in PHASE_TIMES},
        "origin_time": time_columns("origin_time", "event_time")["origin_time"],
        **PART_COLUMNS,
        **_NUMBERS,
        **CODE_COLUMNS,
    },
    [("sensor",), (*TIME_COLUMNS, *PHASE_TIMES)],
    (*TIME_COLUMNS, *PHASE_TIMES, "origin_time"),
    set(_NUMBERS),
    {"phase", *PHASE_TIMES},
    suspects=_MAY_MATTER,
)


def read_picks(path: Path, validator: Validator) -> Iterator[tuple[str | None, Pick]]:
    """Each pick with its event, which is None where the table has no such column."""
    if xml_root(path):
        return read_quakeml_picks(path, validator)
    if is_nonlinloc(path):
        return read_nonlinloc_picks(path, validator)
    return _minding_whole_seconds(path, _PickReader(Table(path, PICKS, validator.tables), validator).picks())


class _PickReader:
    def __init__(self, table: Table, validator: Validator) -> None:
        self._table, self._validator, self._number = table, validator, number_reader(table)
        if "phase" not in table.columns:
            table.find_by_content("phase", _PHASE)
        self._phase_columns = self._columns_of_phases()
        self._times = {
            name: TimeColumn(table, validator.zone, name, exact=True, dense=True)
            for name in ("time", "origin_time", *PHASE_TIMES)
        }
        self._coded = [name for name in CODE_COLUMNS if holds_codes(table, name)]
        self._networks = {row.cells.get("network", "") for row in table.rows()} if "network" in self._coded else set()
        self._networks_of: dict[str, set[str]] = {}
        self._left_out: Counter[str] = Counter()

    def picks(self) -> Iterator[tuple[str | None, Pick]]:
        yield from chain.from_iterable(self._table.parse(self._parse))
        file = str(self._table.path)
        for cause, count in self._left_out.items():
            log.warning(f"rows that {cause} are left out", file=file, count=count)
        if mixed := sorted(sensor for sensor, own in self._networks_of.items() if len(own) > 1):
            remedy = "name the mine's network, as in `seismic.channels: [XM.*]`"
            raise InputError(f"{file}: sensor {mixed[0]} has picks in several networks: {remedy}")

    def _columns_of_phases(self) -> list[str]:
        """Beside a `time`, a column headed only P or S may as well hold a probability, and S alone may be S less P."""
        table, columns = self._table, self._table.columns
        own = [name for name in PHASE_TIMES if name in columns]
        is_plain = "p_time" not in own or len(columns["p_time"].name) == 1
        if ("phase" in columns and any(name in columns for name in TIME_COLUMNS)) or ("time" in columns and is_plain):
            for name in own:
                table.pass_over(name)
            return []
        return own

    def _parse(self, row: Row) -> list[tuple[str | None, Pick]]:
        table = self._table
        event = table.text(row, "event") if "event" in table.columns else None
        if event == "-1" and table.columns["event"].name in ("event_idx", "event_index"):
            event = None
        if (sensor := self._sensor(row)) is None:
            self._left_out["are of another network"] += 1
            return []
        timed = [(name[0], name) for name in self._phase_columns if row.cells.get(name, "").lower() not in _NO_PICK]
        if not self._phase_columns and row.cells.get("time") not in ("-1", "-1.0"):
            phase = row.cells.get("phase", "")
            timed = [
                (phase if len(phase) < 2 and phase.isascii() else key_of(phase).removesuffix("wave") or phase, "time")
            ]
        if not timed:
            self._left_out["hold no time"] += 1
        picks = (
            self._validator.pick_at(sensor, phase, self._time_ns(row, column), lambda name: self._number(row, name))
            for phase, column in timed
        )
        return [(event, pick) for pick in picks]

    def _sensor(self, row: Row) -> str | None:
        """None for another network's."""
        name, validator = self._table.text(row, "sensor"), self._validator
        if not self._coded or "." in name:
            sensor = validator.sensor_like(name)
            network = name.split(".")[0] if sensor != name and name.count(".") > 1 else ""
        else:
            network, location, code = (row.cells.get(part, "") * (part in self._coded) for part in CODE_COLUMNS)
            channel = ChannelId.of(network, name, location, code)
            sensor = validator.sensor_of(channel, self._networks)
            if sensor not in validator.sensors:
                if validator.sensor_of(channel._replace(network=""), ()) in validator.sensors:
                    return None
                sensor = ".".join(filter(None, channel[1:3]))
        self._networks_of.setdefault(sensor, set()).update(filter(None, [network]))
        return sensor

    def _time_ns(self, row: Row, column: str) -> int:
        text = row.cells.get(column, "")
        start = next((name for name in ("origin_time", "time") if name in self._table.columns), None)
        if column == "time" or not _TRAVEL_TIME.fullmatch(text) or start is None:
            return self._times[column].of(row)
        unit_ns = 1_000_000 if self._table.unit(column).lower() == "ms" else SECOND
        return self._times[start].of(row) + round(Decimal(text.replace(",", ".")) * unit_ns)


def _minding_whole_seconds(path: Path, rows: Iterator[tuple[str | None, Pick]]) -> Iterator[tuple[str | None, Pick]]:
    count, is_finer = 0, False
    for row in rows:
        count, is_finer = count + 1, is_finer or row[1].time_ns % SECOND != 0
        yield row
    if count >= 4 and not is_finer:
        log.warning("every pick is on a whole second: did a spreadsheet drop the fractions?", file=str(path))
