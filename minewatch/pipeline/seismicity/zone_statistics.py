"""One zone's statistics, and the advice on re-entry that follows from them."""

from itertools import pairwise
from typing import Any

import numpy as np

from minewatch.pipeline.seismicity.event_history import History
from minewatch.records import CatalogueEntry, Summary
from minewatch.records.times import HOUR, SECOND, format_time
from minewatch.solvers.statistics.gutenberg_richter import energy_index, fit_gutenberg_richter
from minewatch.solvers.statistics.omori import fit_omori

WHOLE_MINE = "all"
_SEQUENCE_NS = 72 * HOUR
_ADVICE = "This is advice from statistics, and no clearance: a large event can come at any time."


def zone_names(history: History) -> dict[str, str | None]:
    """What each zone is called in a summary."""
    return {WHOLE_MINE: None} | {zone.id: zone.id for zone in history.settings.zones}


def summarise(history: History, name: str, now_ns: int) -> Summary:
    zone, start_ns = zone_names(history)[name], history.watched_from_ns(now_ns)
    rock = history.between(zone, start_ns, now_ns + 1)
    hours = history.watched_ns(start_ns, now_ns) / HOUR
    fit = fit_gutenberg_richter(np.array([entry.magnitude for entry in rock if entry.magnitude is not None]))
    sized = np.array([(entry.moment_n_m, entry.energy_j) for entry in rock if entry.energy_j]).reshape(-1, 2)
    volumes_m3 = [entry.apparent_volume_m3 for entry in rock if entry.apparent_volume_m3]
    figures = {
        "since": format_time(start_ns),
        "events": len(rock),
        "last_hour": history.count(zone, now_ns - HOUR, now_ns + 1),
        "rate_per_h": len(rock) / hours if hours else None,
        "max_magnitude": max((entry.magnitude for entry in rock if entry.magnitude is not None), default=None),
        "completeness": fit and fit.completeness,
        "b_value": fit and fit.b,
        "b_error": fit and fit.error,
        "energy_index": energy_index(sized[:, 0], sized[:, 1]),
        "apparent_volume_m3": sum(volumes_m3) if volumes_m3 else None,
        "decay": _decay(history, zone, now_ns),
    }
    return Summary("statistics", name, now_ns, figures)


def _starts(history: History, zone: str | None, now_ns: int) -> list[CatalogueEntry]:
    """The blasts and large events that have had, or may have, aftershocks."""
    start_ns, least = history.watched_from_ns(now_ns), history.settings.statistics.mainshock_magnitude
    large = [e for e in history.between(zone, start_ns, now_ns + 1) if e.magnitude is not None and e.magnitude >= least]
    return sorted([*large, *history.between(zone, start_ns, now_ns + 1, "blast")], key=lambda entry: entry.time_ns)


def _background_per_h(history: History, zone: str | None, starts: list[CatalogueEntry], now_ns: int) -> float | None:
    """The rate before the latest start, without the first half of the time from each earlier one to the next."""
    edges = [history.watched_from_ns(now_ns), *(entry.time_ns for entry in starts)]
    calm = [(a + min((b - a) // 2, 12 * HOUR) * (i > 0), b) for i, (a, b) in enumerate(pairwise(edges))]
    hours = sum(history.watched_ns(a, b) for a, b in calm) / HOUR
    # The half keeps a zone that has been silent from having a background that is never reached.
    return (sum(history.count(zone, a, b) for a, b in calm) + 0.5) / hours if hours >= 1 else None


def _decay(history: History, zone: str | None, now_ns: int) -> dict[str, Any] | None:
    starts = _starts(history, zone, now_ns)
    if not starts or now_ns - starts[-1].time_ns > _SEQUENCE_NS:
        return None
    start = starts[-1]
    times_h = np.array([(e.time_ns - start.time_ns) / HOUR for e in history.between(zone, start.time_ns + 1, now_ns)])
    background_per_h = _background_per_h(history, zone, starts, now_ns)
    fit = fit_omori(times_h, (now_ns - start.time_ns) / HOUR, background_per_h)
    cause = "blast" if start.kind == "blast" else f"magnitude {start.magnitude:.1f} event"
    after = f"the {cause} of {_minute(start.time_ns)}"
    back = None
    if fit is None:
        advice = f"The {len(times_h)} events since {after} show no decay that can be fitted."
    elif fit.back_h is None:
        advice = f"The rate is falling after {after}, but the background is not yet known."
    else:
        # A sequence that hardly decays would otherwise end beyond any calendar.
        back = [start.time_ns + round(min(hours, 8760) * 3600) * SECOND for hours in fit.back_h]
        advice = (
            f"After {after}, the rate should be back to background by {_minute(back[0])} (95%: by {_minute(back[2])})."
        )
    return {
        "after": format_time(start.time_ns),
        "cause": "blast" if start.kind == "blast" else "large_event",
        "events": len(times_h),
        "background_per_h": background_per_h,
        **{name: fit and getattr(fit, name)._asdict() for name in ("k", "c_h", "p")},
        "back_at": back and dict(zip(("best", "low", "high"), map(format_time, back), strict=True)),
        "advice": f"{advice} {_ADVICE}",
    }


def _minute(time_ns: int) -> str:
    return f"{format_time(time_ns)[:16].replace('T', ' ')} UTC"
