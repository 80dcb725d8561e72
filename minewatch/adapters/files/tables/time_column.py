"""A table's times. Where one cell does not say enough, the whole column is asked, and then the site file."""

import re
from collections.abc import Iterator
from datetime import timedelta, timezone, tzinfo
from decimal import Decimal
from functools import cached_property
from itertools import islice
from zoneinfo import ZoneInfo

from minewatch.adapters.files.tables import dates
from minewatch.adapters.files.tables.column_headings import Wanted
from minewatch.adapters.files.tables.dates import (
    DAY,
    ORDERS,
    Stamp,
    days_since_1970,
    named_zone,
    offsets_ns,
    split_stamp,
)
from minewatch.adapters.files.tables.delimited_text import PlacedError
from minewatch.adapters.files.tables.summer_time import Changes, Tick, study_changes
from minewatch.adapters.files.tables.table_reader import DATE_LINE, Row, Table
from minewatch.adapters.files.tables.time_format_inference import NUMBER, Meaning, meaning_of_numbers, possible_orders
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.records.times import LATEST_NS, SECOND, format_time, parse_time
from minewatch.settings.table_format import DateOrder

TIME_NAMES = (
    *("time", "datetime", "timestamp", "time_utc", "arrival_time", "pick_time", "utc_time", "local_time"),
    *("date_and_time", "zeit", "uhrzeit", "hora", "heure", "时间", "время", "t_stamp", "sample_time", "sampled_at"),
)
_UNITS_NS = {"s": SECOND, "sec": SECOND, "seconds": SECOND, "ms": 1_000_000, "us": 1000, "μs": 1000, "ns": 1}
_WITH_OFFSET = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)", re.ASCII)
_ZONE = re.compile(rf"(?<![a-z])({dates.ZONE})", re.IGNORECASE)
_ZONE_IN_TITLE = re.compile(
    rf"(?:time ?_?zone|times? (?:are |is )?in|utc offset)[\s\"',;:=]*({dates.ZONE})[\s\"',;.)]*$", re.IGNORECASE
)
_PARTS = ("year", "month", "day", "hour", "minute", "second")
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def _qualifies(remark: str) -> bool:
    text = remark.lower()
    return bool(text in (*_UNITS_NS, "local", "iso") or _ZONE.fullmatch(remark) or dates.stated_order(text))


def time_columns(*names: str) -> dict[str, Wanted]:
    """A time under one of `names`, of which the first is its own, and the columns that may complete it."""
    return {
        names[0]: Wanted(names, _qualifies, lambda remark: remark.lower() not in ("min", "h", "d", "days", "hours")),
        "date": Wanted(("date", "datum", "fecha", "日期", "дата", "datetime", "timestamp"), _qualifies, bool),
        "millisecond": Wanted(("ms", "msec", "millisecond", "milliseconds")),
        "timezone": Wanted(("timezone", "tz", "tz_cd", "utc_offset")),
    }


PART_COLUMNS = {name: Wanted((name, *{"minute": ("min",), "second": ("sec",)}.get(name, ()))) for name in _PARTS}


class TimeColumn:
    """`exact` times need their seconds. `dense` ones come in bursts, as picks do, and not one after another."""

    def __init__(
        self, table: Table, home: tzinfo | None, name: str = "time", *, exact: bool = False, dense: bool = False
    ) -> None:
        self._table, self._name, self._exact, self._dense = table, name, exact, dense
        self._home = ZoneInfo(table.format.timezone) if table.format.timezone else home
        own = [table.columns[each] for each in (name, "date") if each in table.columns]
        self._remarks = " ".join(f"{column.unit} {column.heading.replace('_', ' ')}" for column in own)
        self._is_compact = re.search(r"(?i)\b[dmy]{6}\b", self._remarks)
        self._unit_ns = _UNITS_NS.get(table.unit(name).lower())
        zones = [
            *(_ZONE.search(f"{column.unit} {column.name}") for column in own),
            *map(_ZONE_IN_TITLE.search, table.titles),
        ]
        self._stated_zone = next((zone[1] for zone in zones if zone), "")

    def of(self, row: Row) -> int:
        text = self._text(row)
        if _WITH_OFFSET.fullmatch(text):
            return parse_time(text)
        stamp = self._stamp(row)
        if isinstance(stamp, int):
            time_ns = stamp
        else:
            wall_ns = self._wall_ns(stamp, text)
            time_ns = wall_ns - self._offset_ns(row, stamp, wall_ns)
        if not -DAY <= time_ns < LATEST_NS:
            raise InputError(f'time "{text[:60]}" is not between the years 1970 and 2200')
        return time_ns

    def _text(self, row: Row) -> str:
        cells, columns = row.cells, self._table.columns
        if self._name in columns:
            return cells.get(self._name, "")
        year, month, day, hour, minute, second = (cells.get(name, "") for name in _PARTS)
        whole, _, fraction = second.replace(",", ".").partition(".")
        clock = f" {hour}:{minute:0>2}" + (f":{whole:0>2}.{fraction or 0}" if second else "") if hour else ""
        return (cells.get("date", "") if "date" in columns else f"{year}-{month}-{day}") + clock

    def _date(self, row: Row) -> str:
        """The date that stands apart from the time, if any."""
        if self._name not in self._table.columns:
            return ""
        line = DATE_LINE.fullmatch(row.cells.get("date_line", ""))
        stamp = split_stamp(row.cells.get("date") or (line[2] if line else ""))
        text = stamp.date if stamp else ""
        # A spreadsheet drops the zero from 082703.
        return text.zfill(6) if text.isdigit() and self._is_compact else text

    def _stamp(self, row: Row) -> Stamp | int:
        """What the row says, or nanoseconds since 1970."""
        text, date = self._text(row), self._date(row)
        if not text:
            raise InputError("time is empty")
        stamp = self._from_number(text) if NUMBER.fullmatch(text) else split_stamp(text)
        if isinstance(stamp, int):
            return stamp
        if stamp and date and stamp.clock_ns is None and re.fullmatch(r"\d\d?\.\d\d\.\d\d([.,]\d+)?", text):
            stamp = split_stamp(text.replace(".", ":", 2))
        if stamp is None:
            raise InputError(f'time "{text[:60]}" does not exist')
        if stamp.date:
            return stamp
        if not date:
            raise InputError(f'time "{text[:60]}" has no date: add a `date` column')
        extra = row.cells.get("millisecond") or "0"
        if not re.fullmatch("[0-9]{1,3}", extra):
            raise InputError(f'ms "{extra[:60]}" is not a whole number below 1000')
        clock_ns = stamp.clock_ns or 0
        return stamp._replace(date=date, clock_ns=clock_ns + int(extra) * 1_000_000 * (clock_ns % SECOND == 0))

    def _from_number(self, text: str) -> Stamp | int | None:
        digits = text.replace(",", ".")
        if re.fullmatch(r"\d\.\d{1,5}E\+\d\d", digits):
            raise InputError(f'time "{text}" was rounded by a spreadsheet: export it again, with all its digits')
        match self._numbers:
            case None:
                raise InputError(
                    f'time "{text}" may be a number of seconds, or a spreadsheet\'s number of days: '
                    "set `tables.time_numbers` to seconds or days"
                )
            case "since 1970" if self._unit_ns:
                return round(Decimal(digits) * self._unit_ns)
            case "since 1970":
                return parse_time(f"0{digits}" if digits.startswith(".") else digits)
            case "days" if 0 < Decimal(digits) < 200_000:
                return split_stamp(format_time(dates.from_serial(digits))[:-1])
            case "digits":
                return split_stamp(digits.zfill(6))
            case "hhmm" | "hhmmss":
                whole, point, fraction = digits.partition(".")
                whole = whole.zfill(len(self._numbers))
                return split_stamp(":".join(re.findall("..?", whole)) + (point + fraction) * bool(fraction))
            case "share of day":
                return Stamp("", dates.from_serial(digits) - dates.from_serial("0"), True)
            case "seconds of day":
                return Stamp("", round(Decimal(digits) * SECOND), True)
        return None

    @cached_property
    def _numbers(self) -> Meaning | None:
        cells = ((self._text(row), bool(self._date(row))) for row in self._table.rows())
        chosen, stated = self._table.format.time_numbers, self._remarks.lower()
        return meaning_of_numbers(cells, stated, self._unit_ns, chosen, dense=self._dense)

    def _wall_ns(self, stamp: Stamp, text: str) -> int:
        """The reading of the clock, as if it were in UTC."""
        days = days_since_1970(stamp.date)
        if days == (None, None, None):
            shown = text if stamp.date in text else f"{stamp.date} {text}"
            raise InputError(f'time "{shown[:60]}" is not understood: write it as 2026-03-01T14:05:09.250Z')
        if self._exact and not stamp.has_seconds and (stamp.clock_ns is None or not stamp.date[:4].isdigit()):
            raise InputError(f'time "{text}" has no seconds: a spreadsheet saves only what its cell format shows')
        day = days[0] if days[0] == days[1] == days[2] else self._day(stamp.date, days)
        assert day is not None
        return day * DAY + (stamp.clock_ns or 0)

    def _day(self, date: str, days: tuple[int | None, ...]) -> int:
        found = {order: days[ORDERS.index(order)] for order in self._orders}
        if len(set(found.values())) > 1:
            options = " or ".join(format_time(day * DAY)[:10] for day in found.values() if day is not None)
            raise InputError(f'date "{date}" may be {options}: set `tables.date_order` to {" or ".join(found)}')
        order, day = found.popitem()
        if day is None:
            cause = f"cannot have the {_ORDER_WORDS[order]}, as the rest of the table does"
            raise InputError(f'date "{date}" {cause}: correct it, or set `tables.date_order`')
        return day

    def _stamps(self) -> Iterator[tuple[Row, Stamp]]:
        """A row that is wrong is left for its own turn, when its line is known."""
        for row in self._table.rows():
            try:
                stamp = self._stamp(row)
            except PlacedError:
                raise
            except InputError:
                continue
            if isinstance(stamp, Stamp):
                yield row, stamp

    @cached_property
    def _orders(self) -> list[DateOrder]:
        """Those that remain after what the dates prove, what the file states, and the site file."""
        lines = (row.cells.get("date_line", "") for row in islice(self._table.rows(), 1))
        stated = dates.stated_order(" ".join([self._remarks, *lines]))
        stamps = (stamp for _, stamp in self._stamps())
        return possible_orders(stamps, stated, self._table.titles, self._table.format.date_order)

    def _zone(self, row: Row, stamp: Stamp) -> tzinfo:
        name = stamp.zone or row.cells.get("timezone") or self._stated_zone
        zone = named_zone(name[:60], self._home) if name else self._home
        if zone is None and name:
            cause = "is not known, or has several meanings: write an offset, or set `timezone` to a zone that uses it"
            raise InputError(f'time zone "{name[:60]}" {cause}')
        if zone is None:
            shown = f"{self._date(row)} {self._text(row)}".strip()
            raise InputError(f'time "{shown}" has no time zone: end it with Z, or set `timezone` in the site file')
        return zone

    def _offset_ns(self, row: Row, stamp: Stamp, wall_ns: int) -> int:
        zone = self._zone(row, stamp)
        before_ns, after_ns = offsets_ns(zone, wall_ns)
        if not self._exact and dates.changes_clocks(zone, wall_ns) and self._changes.kept_offset_ns is not None:
            return self._changes.kept_offset_ns
        if before_ns == after_ns:
            return before_ns
        shown = format_time(wall_ns)[:19]
        fixed = "For a clock that keeps one offset all year, set `tables.timezone`, such as Etc/GMT-1 for UTC+1"
        if before_ns < after_ns:
            raise InputError(f"time {shown} was skipped when the clocks went forward in {zone}. {fixed}")
        chosen = {"first": False, "second": True, None: None}[self._table.format.repeated_hour]
        if (is_second := self._changes.is_second.get(row.line, chosen)) is None:
            cause = f"came twice when the clocks went back in {zone}: set `tables.repeated_hour` to first or second"
            raise InputError(f"time {shown} {cause}. {fixed}")
        return after_ns if is_second else before_ns

    def _ticks(self) -> Iterator[Tick]:
        for row, stamp in self._stamps():
            try:
                wall_ns, zone = self._wall_ns(stamp, ""), self._zone(row, stamp)
            except PlacedError:
                raise
            except InputError:
                continue
            if not isinstance(zone, timezone):
                yield Tick(row.line, row.cells.get("source", "").casefold(), wall_ns, *offsets_ns(zone, wall_ns))

    @cached_property
    def _changes(self) -> Changes:
        changes = study_changes(self._ticks(), dense=self._dense)
        if self._exact or (self._table.format.repeated_hour and not changes.has_skipped_time):
            return changes._replace(kept_offset_ns=None)
        if changes.kept_offset_ns is not None:
            log.warning(
                "the times do not jump where the clocks changed, so the first row's UTC offset is used throughout. "
                "If that is wrong, set `tables.timezone`",
                file=str(self._table.path),
                offset=str(timezone(timedelta(seconds=changes.kept_offset_ns // SECOND))),
            )
        return changes
