"""Integer nanoseconds UTC inside, ISO 8601 outside."""

import re
import time
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal

from minewatch.errors import InputError

SECOND = 1_000_000_000
HOUR = 3600 * SECOND
DAY = 24 * HOUR

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# The first day of 1970 begins before the epoch east of Greenwich.
EARLIEST_NS = -DAY
# The year 2200: sums and differences of such times still fit a signed 64-bit integer.
LATEST_NS = 7_258_118_400 * SECOND
_NUMBER = re.compile(r"[+-]?\d{1,30}(\.\d*)?([eE][+-]?\d{1,2})?")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_ISO = re.compile(
    r"(\d{4})[-/.]?(\d\d?)[-/.]?(\d\d?)[T ]+(\d\d?):?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)?"
    r"\s*(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)


def to_ns(seconds: float) -> int:
    return round(seconds * SECOND)


def utc_now_ns() -> int:
    """To the microsecond, so that it is written with six decimals."""
    return round(time.time_ns(), -3)


def format_time(time_ns: int) -> str:
    """ISO 8601 in UTC, with six decimals, or nine where six would lose something."""
    seconds, fraction = divmod(time_ns, SECOND)
    digits = f"{fraction:09d}" if fraction % 1000 else f"{fraction // 1000:06d}"
    return f"{(_EPOCH + timedelta(seconds=seconds)).isoformat()[:19]}.{digits}Z"


def local_time(time_ns: int, zone: tzinfo | None, *, dated: bool = False, seconds: bool = True) -> str:
    """As the site's own clocks show it, for a person to read."""
    moment = (_EPOCH + timedelta(seconds=time_ns // SECOND)).astimezone(zone or UTC)
    return f"{moment:{'%Y-%m-%d ' * dated}%H:%M{':%S' * seconds} %Z}"


def parse_time(value: object, zone: tzinfo | None = None) -> int:
    """Read ISO 8601, or seconds, milliseconds, microseconds or nanoseconds since 1970.

    The size of a number tells its unit. `zone` applies to a time written without an offset.
    """
    text = str(value).strip()
    if _NUMBER.fullmatch(text):
        time_ns = _from_number(Decimal(text))
    elif match := _ISO.fullmatch(text):
        time_ns = _from_calendar(match, zone)
    else:
        raise InputError(f'time "{text[:60]}" is not understood: write it as 2026-03-01T14:05:09.250Z')
    if not EARLIEST_NS <= time_ns < LATEST_NS:
        raise InputError(f'time "{text[:60]}" is not between the years 1970 and 2200')
    return time_ns


def parse_typed_time(text: str, zone: tzinfo | None) -> int:
    """As `parse_time`, but a date alone is its first moment, in UTC where there is no zone."""
    return parse_time(f"{text}T00:00", zone or UTC) if _DATE.fullmatch(text) else parse_time(text, zone)


def _from_number(number: Decimal) -> int:
    for below, unit_ns in ((10**11, SECOND), (10**14, 1_000_000), (10**17, 1000)):
        if abs(number) < below:
            return round(number * unit_ns)
    return round(number)


def _from_calendar(match: re.Match[str], zone: tzinfo | None) -> int:
    year, month, day, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
    fraction, offset = match[7] or "", match[8]
    if offset is None and zone is None:
        raise InputError(f'time "{match[0]}" has no time zone: end it with Z, or set `timezone` in the site file')
    try:
        if offset is not None:
            zone = UTC if offset.isalpha() else datetime.fromisoformat(f"2000-01-01T00:00{offset}").tzinfo
        moment = datetime(year, month, day, hour, minute, second, tzinfo=zone)
    except ValueError as error:
        raise InputError(f'time "{match[0]}" does not exist: {error}') from None
    return (moment - _EPOCH) // timedelta(seconds=1) * SECOND + int(fraction[:9].ljust(9, "0"))
