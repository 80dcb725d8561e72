"""The ways in which people and loggers spell a date, a clock time and a zone."""

import re
import unicodedata
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple, get_args
from zoneinfo import ZoneInfo

from minewatch.records.times import HOUR, SECOND
from minewatch.settings.table_format import DateOrder

DAY = 24 * HOUR
ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)
# The spreadsheet days of 1990 to 2060.
SERIALS = 32_874, 58_441
_SERIAL_OF_1970 = 25_569
_ORDINAL_OF_1970 = date(1970, 1, 1).toordinal()

# English, German, French, Spanish and Portuguese, without accents.
_MONTHS = (
    "january januar janvier enero janeiro",
    "february februar fevrier febrero fevereiro",
    "march marz mrz mars marzo marco",
    "april avril abril",
    "may mai mayo maio",
    "june juni juin junio junho",
    "july juli juillet julio julho",
    "august aout agosto",
    "september septembre septiembre setembro",
    "october oktober octobre octubre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro",
)
# Only names with one meaning. CST, IST and BST each have several, so they count only as the site's own.
_ZONE_HOURS = {
    **{"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2},
    **{"EEST": 3, "SAST": 2, "CAT": 2, "EAT": 3, "MSK": 3, "AWST": 8, "JST": 9, "KST": 9, "ACST": 9.5, "ACDT": 10.5},
    **{"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6},
    **{"PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8},
}
_ZONE_NAMES = "|".join([*_ZONE_HOURS, "CST", "IST", "BST", "AST", "ADT", "NST", "NDT", "WAT", "WIB", "WITA", "WIT"])
_REGIONS = "Africa|America|Antarctica|Arctic|Asia|Atlantic|Australia|Canada|Etc|Europe|Indian|Pacific|US"
_OFFSET = r"(?:UTC|GMT) ?[+-] ?\d\d?(?::?\d\d|[.,]\d+)?|[+-]\d\d(?::?\d\d)?"
ZONE = rf"(?:{_OFFSET}|(?:{_ZONE_NAMES})(?![a-z])|(?:{_REGIONS})(?:/[\w+-]+){{1,2}})"
_TAIL = rf"(?: ?(?P<half>[ap])\.? ?m\b\.?)?(?: ?\(?(?P<zone>{ZONE})\)?)?"
_CLOCKS = [
    re.compile(pattern + _TAIL + end, re.IGNORECASE | re.ASCII)
    for pattern, end in (
        (
            r"(?<![\d:])(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d)(?:(?:[.,]|:(?=\d{3}(?!\d)))(?P<f>\d+))?)?(?![.,:]?\d)",
            "",
        ),
        (r"(?<=\d[T _-])(?P<h>\d\d?)(?P<mark>[.-])(?P<m>\d\d)(?P=mark)(?P<s>\d\d)(?:[.,](?P<f>\d+))?", "$"),
        (r"(?:(?<=\d[T _])|(?<=\d T)|(?<=^\d{8}))(?P<h>\d\d)(?P<m>\d\d)(?:(?P<s>\d\d)(?:[.,](?P<f>\d+))?)?", "$"),
    )
]
_FORMAT = re.compile(r"(?<![a-z])(dd?|tt|jj|mm?m?|yy(?:yy)?|y|jjjj|aaaa)[-/. ]?(dd?|mm?m?)[-/. ]?([dy]+|jjjj|aaaa)\b")


class Stamp(NamedTuple):
    """Any part may be absent. `date` stays text, since its order may take the whole table to settle."""

    date: str
    clock_ns: int | None = None
    has_seconds: bool = False
    zone: str = ""


def split_stamp(text: str) -> Stamp | None:
    """None where its clock time cannot be."""
    if len(text) > 100:
        return None
    if not text.isascii() or "  " in text:
        text = " ".join(unicodedata.normalize("NFKC", text).split())
    for pattern in _CLOCKS:
        if match := pattern.search(text):
            before = re.sub(r"(?<![a-zA-Z])[Tt ]+$", "", text[: match.start()])
            day = f"{before} {text[match.end() :]}".strip(" ,_-")
            # The year of "14 03 2026" or "March 14 2026" is no time of day.
            if pattern is _CLOCKS[0] or any(days_since_1970(day)):
                clock_ns = _clock_ns(match)
                return None if clock_ns is None else Stamp(day, clock_ns, bool(match["s"]), match["zone"] or "")
    return Stamp(text)


def _clock_ns(match: re.Match[str]) -> int | None:
    hour, minute, second = int(match["h"]), int(match["m"]), int(match["s"] or 0)
    if half := (match["half"] or "").lower():
        if hour > 12 and half == "a":
            return None
        hour = hour if hour > 12 else hour % 12 + 12 * (half == "p")
    clock_ns = ((hour * 60 + minute) * 60 + second) * SECOND + int((match["f"] or "")[:9].ljust(9, "0"))
    return clock_ns if minute < 60 and second < 60 and clock_ns <= DAY else None


@lru_cache(4096)
def days_since_1970(text: str) -> tuple[int | None, ...]:
    """Under each of `ORDERS`. None where the date cannot be read in that order."""
    plain = "".join(char for char in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(char))
    plain = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\b(de|of|at)\b", " ", plain)
    parts = re.findall(r"[0-9]+|[^\W\d年月日]+", plain)
    if re.fullmatch(r"[0-9]{5}([.,]0*)?", text):
        return (int(parts[0]) - _SERIAL_OF_1970 if SERIALS[0] <= int(parts[0]) < SERIALS[1] else None,) * 3
    if re.fullmatch(r"[0-9]{6}", text):
        parts = [text[:2], text[2:4], text[4:]]
    elif re.fullmatch(r"[0-9]{8}", text):
        if (day := _day(text[:4], text[4:6], text[6:])) is not None:
            return (day,) * 3
        parts = [text[:2], text[2:4], text[4:]]
    if len(parts) != 3 or ":" in text:
        return (None,) * 3
    first, second, third = parts
    if len(first) == 4 and first.isdigit():
        return (_day(first, second, third),) * 3
    if not (first.isdigit() and second.isdigit()):
        return (_day(third, second, first) if first.isdigit() else _day(third, first, second),) * 3
    return _day(third, second, first), _day(third, first, second), _day(first, second, third)


def _day(year: str, month: str, day: str) -> int | None:
    if not month.isdigit():
        found = [i for i, names in enumerate(_MONTHS, 1) if len(month) > 2 and f" {month}" in f" {names}"]
        month = str(found[0]) if len(found) == 1 else ""
    with suppress(ValueError):
        number = int(year) + ((1900 if int(year) >= 70 else 2000) if len(year) == 2 else 0)
        if 1969 <= number <= 2200 and len(day) <= 2 and len(month) <= 2:
            return date(number, int(month), int(day)).toordinal() - _ORDINAL_OF_1970
    return None


def stated_order(text: str) -> DateOrder | None:
    """From a format such as dd/mm/yyyy, M/D/Y or MMDDYY."""
    if not (match := _FORMAT.search(text.lower())):
        return None
    letters = "".join("y" if part in ("jjjj", "aaaa") else part[0] for part in match.groups())
    return next((order for order in ORDERS if order == re.sub("[tj]", "d", letters)), None)


def from_serial(digits: str) -> int:
    """A spreadsheet's days as nanoseconds since 1970: the roundest time that would be written with these digits."""
    days = Decimal(digits)
    exact_ns = (days - _SERIAL_OF_1970) * DAY
    # A double holds such a number of days to within a microsecond.
    slack_ns = max(Decimal(DAY).scaleb(int(days.as_tuple().exponent)) / 2, Decimal(999))
    for step_ns in (60 * SECOND, SECOND, 1_000_000):
        if abs((rounded := round(exact_ns / step_ns) * step_ns) - exact_ns) <= slack_ns:
            return rounded
    return round(exact_ns / 1000) * 1000


@lru_cache(256)
def named_zone(name: str, home: tzinfo | None) -> tzinfo | None:
    """An offset, an abbreviation or a zone's name. An abbreviation that `home` uses has its meaning there."""
    if match := re.fullmatch(r"(?:UTC|GMT)? ?([+-]) ?(\d\d?)(?::?([0-5]\d))?", name.upper()):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset) if offset <= timedelta(hours=14) else None
    for moment in (datetime(2025, month, 15, tzinfo=home or UTC) for month in (1, 7)):
        if moment.tzname() == name.upper():
            return timezone(moment.utcoffset() or timedelta())
    if name.upper() in _ZONE_HOURS:
        return timezone(timedelta(hours=_ZONE_HOURS[name.upper()]))
    try:
        return ZoneInfo(name) if "/" in name else None
    except (LookupError, ValueError, OSError):
        return None


def changes_clocks(zone: tzinfo, wall_ns: int) -> bool:
    """Whether the zone has summer time, about that year."""
    return _has_seasons(zone, wall_ns // (365 * DAY))


@lru_cache(256)
def _has_seasons(zone: tzinfo, year: int) -> bool:
    return len({_offset_ns(zone, (year * 365 + day) * DAY, 0) for day in range(0, 366, 28)}) > 1


def offsets_ns(zone: tzinfo, wall_ns: int) -> tuple[int, int]:
    """The zone's offset before and after any change of the clocks at this reading of them.

    The first is the larger in an hour that comes twice, and the smaller in one that is skipped.
    """
    steady = _steady_offsets_ns(zone, wall_ns // DAY)
    return steady or (_offset_ns(zone, wall_ns, 0), _offset_ns(zone, wall_ns, 1))


@lru_cache(4096)
def _steady_offsets_ns(zone: tzinfo, day: int) -> tuple[int, int] | None:
    before, after = _offset_ns(zone, (day - 1) * DAY, 0), _offset_ns(zone, (day + 2) * DAY, 1)
    return (before, after) if before == after else None


def _offset_ns(zone: tzinfo, wall_ns: int, fold: int) -> int:
    moment = datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=wall_ns // SECOND)
    return (moment.replace(fold=fold).utcoffset() or timedelta()) // timedelta(seconds=1) * SECOND
