"""Which blast or large event a zone's aftershocks belong to, and the background that they decay towards."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from minewatch.pipeline.seismicity.event_history import History
from minewatch.records import CatalogueEntry
from minewatch.records.times import DAY, HOUR
from minewatch.settings.seismic_rules import LARGE_MAGNITUDE

_LONGEST_NS, _SHORTEST_NS = 72 * HOUR, 6 * HOUR
_FEWEST_MAGNITUDES = 20


class Aftershocks(NamedTuple):
    start: CatalogueEntry
    background_per_h: float | None


def mainshock_magnitude(history: History, zone: str | None, now_ns: int) -> float:
    """The site's setting, or else a magnitude that stands out from the zone's own catalogue.

    At most one event a day, and one in a hundred, reaches it. It lies 1 to 1.5 above the median.
    """
    if (stated := history.settings.statistics.mainshock_magnitude) is not None:
        return stated
    start_ns = history.watched_from_ns(now_ns)
    magnitudes = sorted(e.magnitude for e in history.between(zone, start_ns, now_ns + 1) if e.magnitude is not None)
    if len(magnitudes) < _FEWEST_MAGNITUDES:
        return LARGE_MAGNITUDE
    rare = magnitudes[-max(min((now_ns - start_ns) // DAY, len(magnitudes) // 100), 1)]
    usual = magnitudes[len(magnitudes) // 2]
    return max(rare, float(np.clip(LARGE_MAGNITUDE, usual + 1, usual + 1.5)))


def current_sequence(history: History, zone: str | None, least_magnitude: float, now_ns: int) -> Aftershocks | None:
    """That of the latest start, unless an earlier and larger one's is still going on."""
    span = history.watched_from_ns(now_ns), now_ns + 1
    large = [entry for entry in history.between(zone, *span) if _size(entry) >= least_magnitude]
    starts = sorted([*large, *history.between(zone, *span, "blast")], key=lambda entry: entry.time_ns)
    current = None
    for i, start in enumerate(starts):
        if now_ns - start.time_ns > _LONGEST_NS:
            continue
        if current is not None and _outranks(starts[current], start):
            earlier = Aftershocks(starts[current], _background_per_h(history, zone, starts[: current + 1], now_ns))
            if not _is_over(history, zone, earlier, start.time_ns):
                continue
        current = i
    if current is None:
        return None
    return Aftershocks(starts[current], _background_per_h(history, zone, starts[: current + 1], now_ns))


def _size(entry: CatalogueEntry) -> float:
    return -math.inf if entry.magnitude is None else entry.magnitude


def _outranks(earlier: CatalogueEntry, later: CatalogueEntry) -> bool:
    """Each blast ends the sequence of the blast before it."""
    return earlier.kind != "blast" and _size(earlier) > _size(later)


def _is_over(history: History, zone: str | None, sequence: Aftershocks, time_ns: int) -> bool:
    """Whether the rate of the last hours was within twice the background's."""
    if sequence.background_per_h is None or time_ns - sequence.start.time_ns < _SHORTEST_NS:
        return False
    span_ns = _SHORTEST_NS // 2
    return history.count(zone, time_ns - span_ns, time_ns) <= 2 * sequence.background_per_h * span_ns / HOUR + 1


def _background_per_h(
    history: History, zone: str | None, starts: Sequence[CatalogueEntry], now_ns: int
) -> float | None:
    """The rate before the last start, without the first half of the time from each earlier one to the next."""
    edges = [history.watched_from_ns(now_ns), *(entry.time_ns for entry in starts)]
    calm = [(a + min((b - a) // 2, 12 * HOUR) * (i > 0), b) for i, (a, b) in enumerate(pairwise(edges))]
    hours = sum(history.watched_ns(a, b) for a, b in calm) / HOUR
    # The half keeps a zone that has been silent from having a background that is never reached.
    return (sum(history.count(zone, a, b) for a, b in calm) + 0.5) / hours if hours >= 1 else None
