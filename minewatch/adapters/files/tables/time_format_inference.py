"""What a whole column of times shows, where each cell alone could be read in several ways."""

import re
from collections.abc import Iterable
from decimal import Decimal
from itertools import pairwise
from statistics import median
from typing import Literal, NamedTuple

from minewatch.adapters.files.tables.dates import DAY, ORDERS, SERIALS, Stamp, days_since_1970, stated_order
from minewatch.records.times import SECOND
from minewatch.settings.table_format import DateOrder

NUMBER = re.compile(r"[+-]?(\d{1,30}([.,]\d{0,40})?|[.,]\d{1,40})([eE][+-]?\d{1,2})?", re.ASCII)
# "digits" are a date without its marks. The last four go with a date in another column.
Meaning = Literal["since 1970", "days", "digits", "hhmm", "hhmmss", "share of day", "seconds of day"]


class _Spread(NamedTuple):
    """`lengths` are those of the whole parts. `crowded` numbers are too close together to be seconds."""

    low: float
    high: float
    lengths: set[int]
    decimals: int
    crowded: bool
    all_dates: bool
    beside_date: bool


def _spread(cells: Iterable[tuple[str, bool]], dense: bool) -> _Spread:
    low, high, decimals, all_dates, beside_date = float("inf"), float("-inf"), 0, True, False
    lengths, sample = set(), set[Decimal]()
    for cell, is_dated in cells:
        if NUMBER.fullmatch(cell):
            whole, _, fraction = (text := cell.replace(",", ".")).partition(".")
            low, high, decimals = min(low, float(text)), max(high, float(text)), max(decimals, len(fraction))
            all_dates = all_dates and len(whole) in (8, 12, 14) and any(days_since_1970(whole[:8]))
            beside_date |= is_dated
            lengths.add(len(whole))
            if len(sample) < 10_000:
                sample.add(Decimal(text))
    gaps = [float(later - earlier) for earlier, later in pairwise(sorted(sample))]
    # Read as seconds, days would put an event's picks within microseconds, and readings within a second.
    crowded = median(gaps or [0]) < 5e-5 if dense else decimals > 6 or min(gaps, default=1) < 1
    return _Spread(low, high, lengths, decimals, crowded, all_dates, beside_date)


def meaning_of_numbers(
    cells: Iterable[tuple[str, bool]], heading: str, unit_ns: int | None, chosen: str | None, *, dense: bool
) -> Meaning | None:
    """Each cell comes with whether its row has a date elsewhere. None where only the site file can tell."""
    spread, chosen = _spread(cells, dense), "seconds" if unit_ns else chosen
    is_stated_compact = re.search(r"\b[dmy]{6}\b", heading) and not spread.beside_date and spread.lengths <= {5, 6}
    if (spread.all_dates and not unit_ns) or is_stated_compact:
        return "digits"
    is_serial = SERIALS[0] <= spread.low <= spread.high < SERIALS[1]
    if spread.beside_date and 0 <= spread.low <= spread.high <= 240_000 and not (is_serial and spread.crowded):
        return _clock(spread, heading, chosen, dense) if unit_ns in (None, SECOND) else None
    if not is_serial or unit_ns:
        return "since 1970"
    if spread.crowded and (not dense or spread.decimals >= 8):
        return "days"
    if chosen:
        return "days" if chosen == "days" else "since 1970"
    if dense:
        return None if spread.crowded or "date" in heading else "since 1970"
    return "days" if "date" in heading else None


def _clock(spread: _Spread, heading: str, chosen: str | None, dense: bool) -> Meaning | None:
    if spread.high <= 1 and chosen != "seconds" and (spread.crowded or chosen or not dense):
        return "share of day"
    if stated := re.search(r"hh:?mm(:?ss)?", heading):
        return "hhmmss" if stated[1] else "hhmm"
    if 6 in spread.lengths:
        return "hhmmss"
    if dense or chosen == "seconds":
        return "seconds of day"
    return "hhmm" if spread.high <= 2400 and 4 in spread.lengths else None


def possible_orders(
    stamps: Iterable[Stamp], stated: DateOrder | None, titles: Iterable[str], chosen: DateOrder | None
) -> list[DateOrder]:
    """Those that remain after what the heading states, the dates prove, the titles state and the site file sets.

    Dates with points, such as 01.02.2026, have the day first wherever they are in use.
    """
    failures, steady, dotted = dict.fromkeys(ORDERS, 0), set[DateOrder](), True
    last, step_ns = Stamp(""), 0
    for stamp in stamps:
        days = days_since_1970(stamp.date)
        if len(set(days)) > 1:
            dotted = dotted and "." in stamp.date
            for order, day in zip(ORDERS, days, strict=True):
                failures[order] += day is None
        if last.clock_ns is not None and stamp.clock_ns is not None:
            if last.date == stamp.date:
                step_ns = stamp.clock_ns - last.clock_ns
            elif 0 < abs(step_ns) <= DAY // 4:
                # A logger that keeps its step through midnight shows which number is the day.
                gap_ns = step_ns - stamp.clock_ns + last.clock_ns
                pairs = zip(ORDERS, days_since_1970(last.date), days, strict=True)
                steady |= {order for order, a, b in pairs if a and b and (b - a) * DAY == gap_ns}
        last = stamp
    orders = [order for order in ORDERS if failures[order] == min(failures.values())]
    if stated and (stated in orders or not chosen):
        return [stated]
    for preferred in (steady, set(map(stated_order, titles)), {chosen}, {"dmy" if dotted else None}):
        orders = [order for order in orders if order in preferred] or orders
    return orders[:1] if failures[orders[0]] else orders
