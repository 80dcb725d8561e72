"""The report's figures, as SVG."""

import io
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import dates, patches, rc_context
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from minewatch.adapters.report.shift import Shift
from minewatch.records import Event
from minewatch.settings.places import Zone
from minewatch.times import parse_time

_COLOURS = {"rock": "#c2452d", "blast": "#2d6fc2"}
_GREY = "#6b747c"
_STYLE: Any = {"text.parse_math": False, "font.size": 9, "svg.fonttype": "none", "svg.hashsalt": "minewatch"}
# Beyond this, marks are drawn as one picture, or the page would run to many megabytes.
_MOST_MARKS = 1500


def as_svg(draw: Callable[[Figure, Shift], None], shift: Shift, height_in: float) -> str:
    with rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        figure, text = Figure((10.5, height_in), layout="constrained"), io.StringIO()
        draw(figure, shift)
        figure.savefig(text, format="svg", dpi=130, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return text.getvalue()[text.getvalue().index("<svg") :]


def _located(shift: Shift, kind: str) -> list[Event]:
    return [event for event in shift.events if event.kind == kind and event.origin.position]


def draw_views(figure: Figure, shift: Shift) -> None:
    """To scale. A mark's width doubles with each unit of magnitude."""
    settings = shift.site.seismic
    assert settings is not None
    top = max((event.magnitude for event in shift.events if event.magnitude is not None), default=0)
    views = figure.subplot_mosaic("ab;ac", width_ratios=[3, 2]).values()
    titles = "Plan", "Section, looking north", "Section, looking west"
    for axes, title, (i, j) in zip(views, titles, ((0, 1), (0, 2), (1, 2)), strict=True):
        for kind, colour in _COLOURS.items():
            if events := _located(shift, kind):
                places = np.array([event.origin.position for event in events])
                areas = [12 if e.magnitude is None else max(300 * 4 ** (e.magnitude - top), 5) for e in events]
                many = len(events) > _MOST_MARKS
                axes.scatter(places[:, i], places[:, j], areas, colour, alpha=0.5, lw=0, label=kind, rasterized=many)
        for places_of, marker, label in ((settings.sensors, "^", "sensor"), (settings.workplaces, "s", "workplace")):
            if places_of:
                places = np.array([place.position for place in places_of])
                axes.plot(places[:, i], places[:, j], marker, color="k", mfc="w", ms=5, label=label)
        for zone in settings.zones:
            _outline(axes, zone, i, j)
        axes.update_datalim(list(zip(settings.volume.spans[i], settings.volume.spans[j], strict=True)))
        axes.set(title=title, xlabel=f"{'xyz'[i]} (m)", ylabel=f"{'xyz'[j]} (m)")
        axes.set_aspect("equal", "datalim")
        axes.ticklabel_format(useOffset=False, style="plain")
        axes.locator_params(nbins=5)
    plan = figure.axes[0]
    for place in settings.workplaces:
        plan.annotate(place.id, (place.x, place.y), (5, -10), textcoords="offset points")
    legend = figure.legend(*plan.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    for handle in legend.legend_handles:
        if isinstance(handle, PathCollection):
            handle.set_sizes([40])


def _outline(axes: Axes, zone: Zone, i: int, j: int) -> None:
    style: Any = {"fill": False, "edgecolor": _GREY, "linestyle": "--"}
    if zone.sphere:
        x, y, radius = zone.sphere.centre[i], zone.sphere.centre[j], zone.sphere.radius_m
        axes.add_patch(patches.Circle((x, y), radius, **style))
        corner = x - radius, y + radius
    else:
        if zone.polygon:
            spans = [*((min(axis), max(axis)) for axis in zip(*zone.polygon.points, strict=True)), zone.polygon.z]
        else:
            spans = list(zone.box.spans if zone.box else ())
        (left, right), (low, high) = spans[i], spans[j]
        box = (left, low), (right, low), (right, high), (left, high)
        axes.add_patch(patches.Polygon(zone.polygon.points if zone.polygon and j == 1 else box, **style))
        corner = left, high
    if j == 1:
        axes.annotate(zone.id, corner, (0, 3), textcoords="offset points", color=_GREY)


def draw_magnitudes(figure: Figure, shift: Shift) -> None:
    in_time, by_count = figure.subplots(1, 2, width_ratios=[3, 2])
    for kind, colour in _COLOURS.items():
        sized = [event for event in _located(shift, kind) if event.magnitude is not None]
        times, many = [shift.local(event.origin.time_ns) for event in sized], len(sized) > _MOST_MARKS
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
    by_count.semilogy(bins, at_least, "o", color=_COLOURS["rock"], ms=3, label="this large or larger")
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


def _time_axis(axes: Any, shift: Shift) -> None:
    start, stop = shift.local(shift.start_ns), shift.local(shift.stop_ns)
    untyped: Any = dates
    locator = untyped.AutoDateLocator(start.tzinfo)
    axes.xaxis.set(major_locator=locator, major_formatter=untyped.ConciseDateFormatter(locator, start.tzinfo))
    axes.set_xlim(start, stop)
