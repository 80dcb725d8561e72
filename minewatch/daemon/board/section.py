"""An event's record section: its kept waveforms, reduced to what a screen can show."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from minewatch.adapters.store.archive import Archive
from minewatch.errors import InputError
from minewatch.records import Event, Waveform
from minewatch.settings.seismic import Seismic
from minewatch.times import SECOND

_FULL_SCALE = 100
_SHORTEST_NS = SECOND // 50


def shown_span_ns(event: Event) -> tuple[int, int]:
    """From just before the origin until the S waves of the last P have passed."""
    times_ns = [event.origin.time_ns, *(arrival.pick.time_ns for arrival in event.origin.arrivals)]
    length_ns = max(max(times_ns) - min(times_ns), _SHORTEST_NS)
    has_s = any(arrival.phase.startswith("S") for arrival in event.origin.arrivals)
    return min(times_ns) - length_ns // 20, max(times_ns) + (length_ns // 2 if has_s else length_ns)


def nearest_first(event: Event, settings: Seismic | None) -> list[tuple[str, float | None]]:
    """Sensors and their distances. Those that picked the event come before the rest."""
    origin, picked = event.origin, {arrival.pick.sensor for arrival in event.origin.arrivals}
    distances_m: dict[str, float | None] = dict.fromkeys(sorted(picked))
    for sensor in settings.sensors if settings else ():
        distances_m[sensor.id] = origin.position and round(math.dist(origin.position, sensor.position), 1)
    return sorted(distances_m.items(), key=lambda entry: (entry[0] not in picked, entry[1] or 0))


def sensor_traces(archive: Archive, event: Event, sensor: str, points: int) -> dict[str, Any]:
    """Each channel is taken about its median. They share one scale, on which `peak` counts are 100."""
    start_ns, stop_ns = shown_span_ns(event)
    try:
        runs = list(archive.waveforms(start_ns, stop_ns, sensor))
    except InputError as error:
        return {"peak": None, "traces": [], "fault": str(error)}
    runs = [run for run in runs if np.isfinite(run.samples).any()]
    middles = {name: _median([r for r in runs if r.channel == name]) for name in {run.channel for run in runs}}
    centred = [np.where(np.isfinite(run.samples), run.samples - middles[run.channel], np.nan) for run in runs]
    peak = max((float(np.nanmax(np.abs(samples))) for samples in centred), default=None)
    traces = []
    for run, samples in zip(runs, centred, strict=True):
        step = math.ceil(run.sampling_rate * (stop_ns - start_ns) / SECOND / points)
        starts, scaled = np.arange(0, len(samples), step), np.rint(samples / (peak or 1) * _FULL_SCALE)
        traces.append(
            {
                "channel": run.channel,
                "start_s": (run.start_ns - event.origin.time_ns) / SECOND,
                "step_s": step / run.sampling_rate,
                "low": _whole(np.fmin.reduceat(scaled, starts).tolist()),
                "high": _whole(np.fmax.reduceat(scaled, starts).tolist()),
            }
        )
    return {"peak": peak, "traces": traces, "fault": None}


def _median(runs: Sequence[Waveform]) -> float:
    samples = np.concatenate([run.samples for run in runs])
    return float(np.median(samples[np.isfinite(samples)]))


def _whole(values: list[float]) -> list[int | None]:
    return [int(value) if math.isfinite(value) else None for value in values]
