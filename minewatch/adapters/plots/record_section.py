"""One event's record section: its waveforms and picks, in order of distance."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from minewatch.adapters.plots.map import shortened
from minewatch.records import Arrival, Event, Phase, Waveform
from minewatch.records.times import SECOND

_MOST_TRACES = 40
PHASE_COLOURS: dict[Phase, str] = {"P": "#c2452d", "S": "#2d6fc2"}
_CHANNELS = "#1c2126", "#7d868e", "#b3bac0"


class Row(NamedTuple):
    """An event that was not located has no distances and no predictions."""

    sensor: str
    distance_m: float | None
    predicted_s: Mapping[Phase, float]
    traces: Sequence[Waveform]


class Section(NamedTuple):
    """Where there are too many rows to draw as waveforms, the last are left out."""

    event: Event
    start_ns: int
    stop_ns: int
    rows: Sequence[Row]

    @property
    def is_to_scale(self) -> bool:
        """Waveforms are evenly spaced instead, or those at like distances would hide each other."""
        return self.event.origin.position is not None and not any(row.traces for row in self.rows)

    def after_origin_s(self, time_ns: int) -> float:
        return (time_ns - self.event.origin.time_ns) / SECOND


def section_height_in(section: Section) -> float:
    return 5.5 if section.is_to_scale else max(5.5, 1.5 + 0.28 * min(len(section.rows), _MOST_TRACES))


def draw_section(figure: FigureBase, axes: Axes, section: Section) -> None:
    rows = section.rows if section.is_to_scale else section.rows[:_MOST_TRACES]
    rows = sorted(rows, key=lambda row: row.distance_m or 0)
    if section.is_to_scale:
        heights = {row.sensor: row.distance_m or 0 for row in rows}
        axes.set(title="Picks", ylabel="distance (m)", ylim=(0, 1.05 * max(heights.values()) or 1))
    else:
        heights = {row.sensor: height for height, row in enumerate(rows)}
        _draw_rows(axes, section, rows)
    first_s, last_s = section.after_origin_s(section.start_ns), section.after_origin_s(section.stop_ns)
    for phase, colour in PHASE_COLOURS.items():
        due = [(row.predicted_s.get(phase, np.inf), heights[row.sensor]) for row in rows]
        if due := [point for point in due if point[0] <= last_s]:
            axes.plot(*np.transpose(due), color=colour, lw=0.8, ls="--", alpha=0.7, label=f"{phase} predicted")
    arrivals = section.event.origin.arrivals
    picks = {a: (section.after_origin_s(a.pick.time_ns), heights.get(a.pick.sensor)) for a in arrivals}
    mark = {"marker": "o", "ms": 4} if section.is_to_scale else {"marker": "|", "ms": 15, "mew": 1.8}
    _draw_picks(axes, picks, (first_s, last_s), mark)
    axes.set_xlabel(f"time after the {'origin' if section.event.origin.position else 'first pick'} (s)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)


def draw_residuals(axes: Axes, section: Section) -> None:
    distances_m, origin = {row.sensor: row.distance_m for row in section.rows}, section.event.origin
    picks = {a: (1000 * a.residual_s, distances_m[a.pick.sensor]) for a in origin.arrivals if a.residual_s is not None}
    reach_ms = max(2 * max((abs(ms) for arrival, (ms, _) in picks.items() if arrival.used), default=0), 0.1)
    axes.axvline(0, color="k", lw=0.5)
    _draw_picks(axes, picks, (-reach_ms, reach_ms), {"marker": "o", "ms": 3})
    title = f"Residuals, RMS {1000 * (origin.rms_s or 0):.2f} ms"
    axes.set(title=title, xlabel="picked minus predicted (ms)", ylabel="distance (m)")
    axes.margins(y=0.08)


def _draw_picks(
    axes: Axes, picks: Mapping[Arrival, tuple[float, float | None]], span: tuple[float, float], mark: Mapping[str, Any]
) -> None:
    """One that lies beyond the span is put on its edge."""
    for phase, colour in PHASE_COLOURS.items():
        for used, label, style in ((True, "pick", mark), (False, "not used", {"marker": "x", "ms": 6})):
            alike = [at for a, at in picks.items() if (a.phase[0], a.used) == (phase, used) and at[1] is not None]
            if alike:
                across, up = np.array(alike).T
                axes.plot(across.clip(*span), up, ls="", color=colour, label=f"{phase} {label}", clip_on=False, **style)
    axes.set_xlim(span)


def _draw_rows(axes: Axes, section: Section, rows: Sequence[Row]) -> None:
    for height, row in enumerate(rows):
        _draw_traces(axes, section, row.traces, height)
    labels = [shortened(row.sensor) + ("" if row.distance_m is None else f" ({row.distance_m:,.0f} m)") for row in rows]
    axes.set_yticks(range(len(rows)), labels)
    share = f": {len(rows)} of {len(section.rows)} sensors" if len(rows) < len(section.rows) else ""
    subject = "Waveforms, each sensor to its own scale" if any(row.traces for row in rows) else "Picks"
    axes.set(title=subject + share, ylim=(-0.7, len(rows) - 0.3))


def _draw_traces(axes: Axes, section: Section, traces: Sequence[Waveform], height: int) -> None:
    """As recorded, about each channel's median. The last channel by name, which is Z if there is one, is darkest."""
    lines = []
    for rank, channel in enumerate(sorted({trace.channel for trace in traces}, reverse=True)):
        pieces = [trace for trace in traces if trace.channel == channel]
        times_s = [section.after_origin_s(p.start_ns) + np.arange(len(p.samples)) / p.sampling_rate for p in pieces]
        at_s, first = np.unique(np.concatenate(times_s), return_index=True)
        samples = np.concatenate([piece.samples for piece in pieces])[first]
        if (known := np.isfinite(samples)).any():
            at_s, centred = at_s[known], samples[known] - np.median(samples[known])
            gaps = np.flatnonzero(np.diff(at_s) > 1.5 / min(piece.sampling_rate for piece in pieces)) + 1
            lines.append((rank, np.insert(at_s, gaps, np.nan), np.insert(centred, gaps, np.nan)))
    peak = max((np.nanmax(abs(samples)) for *_, samples in lines), default=0) or 1
    for rank, at_s, samples in reversed(lines):
        axes.plot(at_s, height + 0.6 * samples / peak, color=_CHANNELS[min(rank, 2)], lw=0.5)
