"""An event's record section: its kept waveforms, reduced to what a screen can show."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from minewatch.adapters.plots.record_section_layout import shown_span_ns
from minewatch.adapters.store.waveform_archive import Archive
from minewatch.errors import InputError
from minewatch.records import Event, Waveform
from minewatch.records.times import SECOND

_FULL_SCALE = 100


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
