"""An event's record section: its kept waveforms, reduced to what a screen can show."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from minewatch.adapters.plots.record_section_layout import shown_span_ns
from minewatch.adapters.store.waveform_archive import Archive
from minewatch.errors import InputError
from minewatch.records import Event, Waveform
from minewatch.records.times import SECOND

_FULL_SCALE = 100


def sensor_traces(archive: Archive, event: Event, sensor: str, points: int) -> dict[str, Any]:
    span = shown_span_ns(event)
    try:
        return reduced_traces(list(archive.waveforms(*span, sensor)), event.origin.time_ns, span, points)
    except InputError as error:
        return {"peak": None, "traces": [], "fault": str(error)}


def filtered(run: Waveform, low_hz: float | None, high_hz: float | None) -> Waveform:
    """By causal Butterworth filters, since any other would show motion before its onset."""
    from scipy.signal import butter, sosfilt

    samples = run.samples
    for corner_hz, kind in ((low_hz, "highpass"), (high_hz, "lowpass")):
        if corner_hz and corner_hz < run.sampling_rate / 2:
            sections = butter(4, corner_hz, kind, fs=run.sampling_rate, output="sos")
            samples = sosfilt(sections, np.nan_to_num(samples - samples[0], posinf=0, neginf=0))
    return replace(run, samples=samples)


def reduced_traces(runs: Sequence[Waveform], origin_ns: int, span: tuple[int, int], points: int) -> dict[str, Any]:
    """Each channel is taken about its median. They share one scale, on which `peak` counts are 100."""
    start_ns, stop_ns = span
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
                "start_s": (run.start_ns - origin_ns) / SECOND,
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
