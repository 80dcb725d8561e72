"""The report's figures, as SVG."""

import io
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import dates, rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from minewatch.adapters.plots.figure_style import styled
from minewatch.adapters.plots.map import COLOURS, MOST_MARKS, draw_map
from minewatch.adapters.report.report_data import Shift
from minewatch.records import Event
from minewatch.records.times import parse_time
from minewatch.records.water_history import INTERVAL_NS

_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "minewatch"}


def as_svg(draw: Callable[[Figure, Shift], None], shift: Shift, height_in: float) -> str:
    with styled(), rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        figure, text = Figure((10.5, height_in), layout="constrained"), io.StringIO()
        draw(figure, shift)
        figure.savefig(text, format="svg", dpi=130, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return text.getvalue()[text.getvalue().index("<svg") :]


def _located(shift: Shift, kind: str) -> list[Event]:
    return [event for event in shift.events if event.kind == kind and event.origin.position]


def draw_views(figure: Figure, shift: Shift) -> None:
    assert shift.site.seismic is not None
    draw_map(figure, shift.site.seismic, [event for event in shift.events if event.kind != "noise"])


def draw_magnitudes(figure: Figure, shift: Shift) -> None:
    in_time, by_count = figure.subplots(1, 2, width_ratios=[3, 2])
    for kind in ("rock", "blast"):
        colour, sized = COLOURS[kind], [event for event in _located(shift, kind) if event.magnitude is not None]
        times, many = [shift.local(event.origin.time_ns) for event in sized], len(sized) > MOST_MARKS
        in_time.plot(times, [event.magnitude for event in sized], "o", color=colour, ms=3, alpha=0.6, rasterized=many)
    _time_axis(in_time, shift)
    in_time.set(title="Magnitude over time", ylabel="magnitude")
    magnitudes = np.array([event.magnitude for event in _located(shift, "rock") if event.magnitude is not None])
    bins, counts = np.unique(np.floor(magnitudes * 10 + 1e-6) / 10, return_counts=True)
    by_count.set(title="Frequency and magnitude of rock events", xlabel="magnitude", ylabel="events")
    if not len(bins):
        return
    at_least = counts[::-1].cumsum()[::-1]
    by_count.bar(bins + 0.05, counts, 0.09, color="#d5d9dd", label="in each tenth")
    by_count.semilogy(bins, at_least, "o", color=COLOURS["rock"], ms=3, label="this large or larger")
    figures: Any = shift.statistics[0].figures
    if figures["b_value"] and (above := np.sum(magnitudes >= figures["completeness"] - 1e-9)):
        ends = np.array([figures["completeness"], bins[-1]])
        label = f"b = {figures['b_value']:.2f}, from the background period"
        by_count.plot(ends, above * 10 ** (-figures["b_value"] * (ends - ends[0])), color="k", lw=1, label=label)
    by_count.yaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    by_count.set_ylim(0.7, 8 * at_least[0])
    by_count.legend(frameon=False, fontsize=8)


def draw_water(figure: Figure, shift: Shift) -> None:
    axes: Any = figure.subplots()
    times = [shift.local(parse_time(plan["time"])) for plan in shift.plans]
    for key, label, colour in (("flows", "reused", "#2d6fc2"), ("shortfall", "short", "#c2452d")):
        rates = [sum(entry["m3_h"] for entry in plan[key]) for plan in shift.plans]
        axes.step(times, rates, where="post", label=label, color=colour, marker="." if len(times) < 3 else None)
    _time_axis(axes, shift)
    axes.set(ylabel="planned m³/h")
    axes.legend(frameon=False)


def draw_account(figure: Figure, shift: Shift) -> None:
    """A half hour that was not recorded is left blank."""
    flows, power = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    by_start = {interval.start_ns: interval for interval in shift.intervals if interval.hours}
    starts_ns = range(shift.intervals[0].start_ns, shift.intervals[-1].start_ns + 2 * INTERVAL_NS, INTERVAL_NS)
    times, intervals = (
        [shift.local(start_ns) for start_ns in starts_ns],
        [by_start.get(start_ns) for start_ns in starts_ns],
    )
    lines = (flows, "taken_in_m3", "taken in", "#1c2228"), (flows, "reused_m3", "reused", "#2d6fc2")
    for axes, name, label, colour in (
        *lines,
        (flows, "discharged_m3", "discharged", "#8a939b"),
        (power, "energy_kwh", "power", "#c98a12"),
    ):
        for book, style in (("account", {"label": label}), ("planned", {"linestyle": ":", "linewidth": 1})):
            rates = [getattr(each, book).get(name, np.nan) / each.hours if each else np.nan for each in intervals]
            if np.nan_to_num(rates).any():
                axes.step(times, rates, where="post", color=colour, **style)
    flows.set(ylabel="m³/h", title="Actual, and dotted as planned")
    power.set(ylabel="kW")
    flows.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    _time_axis(power, shift)


def _time_axis(axes: Any, shift: Shift) -> None:
    start, stop = shift.local(shift.start_ns), shift.local(shift.stop_ns)
    untyped: Any = dates
    locator = untyped.AutoDateLocator(start.tzinfo)
    axes.xaxis.set(major_locator=locator, major_formatter=untyped.ConciseDateFormatter(locator, start.tzinfo))
    axes.set_xlim(start, stop)
