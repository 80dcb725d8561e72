"""One zone's statistics, and the advice on re-entry that follows from them."""

from functools import partial
from typing import Any

import numpy as np

from minewatch.pipeline.seismicity.aftershock_sequence import current_sequence, mainshock_magnitude
from minewatch.pipeline.seismicity.event_history import History
from minewatch.records import Summary
from minewatch.records.alerts import NO_CLEARANCE
from minewatch.records.text import counted
from minewatch.records.times import HOUR, SECOND, format_time, local_time
from minewatch.solvers.statistics.gutenberg_richter import GutenbergRichter, energy_index, fit_gutenberg_richter
from minewatch.solvers.statistics.omori import MIN_EVENTS, fit_omori

WHOLE_MINE = "all"
_ADVICE = f"{NO_CLEARANCE}: a large event can come at any time."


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
    least_magnitude = mainshock_magnitude(history, zone, now_ns)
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
        "decay": _decay(history, zone, least_magnitude, now_ns),
        "b_warning": fit and _b_warning(fit),
        "mainshock_magnitude": least_magnitude,
        "without_position": sum(entry.position is None for entry in rock),
        "without_magnitude": sum(entry.magnitude is None for entry in rock),
    }
    return Summary("statistics", name, now_ns, figures)


def _b_warning(fit: GutenbergRichter) -> str | None:
    if fit.bend is None:
        return None
    magnitude, b = fit.bend
    return (
        f"The frequency-magnitude plot is not a straight line: b is {fit.b:.2f} from magnitude {fit.completeness:z.1f}"
        f", but {b:.2f} from {magnitude:z.1f}. Do not use the b-value to estimate the chance of large events."
    )


def _decay(history: History, zone: str | None, least_magnitude: float, now_ns: int) -> dict[str, Any] | None:
    if (sequence := current_sequence(history, zone, least_magnitude, now_ns)) is None:
        return None
    start, background_per_h = sequence
    minute = partial(local_time, zone=history.time_zone, dated=True, seconds=False)
    times_h = np.array([(e.time_ns - start.time_ns) / HOUR for e in history.between(zone, start.time_ns + 1, now_ns)])
    fit = fit_omori(times_h, (now_ns - start.time_ns) / HOUR, background_per_h)
    cause = "blast" if start.kind == "blast" else f"magnitude {start.magnitude:z.1f} event"
    after = f"the {cause} of {minute(start.time_ns)}"
    back = None
    if len(times_h) < MIN_EVENTS:
        advice = (
            f"Since {after}, {counted(len(times_h), 'event has', 'events have')} been located. "
            f"It takes {MIN_EVENTS} to estimate when the rate will be back near its background."
        )
    elif fit is None:
        advice = (
            f"The {len(times_h):,} events since {after} show no steady decay, "
            "so there is no estimate of when the rate will be back near its background."
        )
    elif fit.back_h is None:
        advice = (
            f"The rate has been falling since {after}. The background rate is not yet known, "
            "so there is no estimate of when the rate will be back near it."
        )
    else:
        # A sequence that hardly decays would otherwise end beyond any calendar.
        back = [start.time_ns + round(min(hours, 8760) * 3600) * SECOND for hours in fit.back_h]
        advice = (
            f"After {after}, the rate should be back near its background by {minute(back[0])}. "
            f"It may take until {minute(back[2])}, the end of the 95% interval."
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
