"""The mine in plan and two sections, to scale, with its events."""

import heapq
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import patches
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D

from minewatch.adapters.files.mine_plans.placement import Layer, layers_to_draw
from minewatch.records import Event
from minewatch.settings.seismic import Seismic
from minewatch.settings.zones import Place, Zone

GREY = "#6b747c"
_PLAN, _DARK_PLAN = "#8fa3b3", "#4a5560"
COLOURS = {"rock": "#c2452d", "blast": "#2d6fc2", "noise": GREY}
VIEWS = {"Plan": (0, 1), "Section, looking north": (0, 2), "Section, looking west": (1, 2)}
# Beyond this, marks are drawn as one picture, or an SVG would run to many megabytes.
MOST_MARKS = 1500
_MOST_ELLIPSES = 30
_MOST_NAMES = 40
_CHI2_95 = 5.991  # in two dimensions
# Persian and Indic spelling need these.
_JOINERS = "\u200c\u200d"
_RINGED = "event shown below"


def prominence(event: Event) -> tuple[bool, bool, float, int]:
    """Sorts events by magnitude, and then by how many picks fix them. One that only clipped is the largest."""
    unsized = math.inf if "clipped" in event.flags else -math.inf
    magnitude = unsized if event.magnitude is None else event.magnitude
    used = sum(arrival.used for arrival in event.origin.arrivals)
    return event.origin.position is not None, event.kind != "noise", magnitude, used


def shortened(name: str) -> str:
    """Long names often differ only at their ends. A control character would spoil an SVG."""
    name = name if len(name) <= 32 else f"{name[:18]}…{name[-12:]}"
    return "".join(letter if letter.isprintable() or letter in _JOINERS else " " for letter in name)


def draw_map(figure: FigureBase, settings: Seismic, events: Sequence[Event], ringed: Event | None = None) -> None:
    """A mark's width doubles with each unit of magnitude. The most prominent events have their error ellipses."""
    events = [event for event in events if event.origin.position]
    prominent = heapq.nlargest(
        _MOST_ELLIPSES, events, key=lambda e: (bool(ringed and e.id == ringed.id), prominence(e))
    )
    views = list(figure.subplot_mosaic("ab;ac", width_ratios=[3, 2]).values())
    layers = layers_to_draw(settings)
    for axes, (i, j) in zip(views, VIEWS.values(), strict=True):
        draw_plans(axes, layers, i, j)
        _draw_events(axes, events, i, j)
        draw_site(axes, settings, i, j)
        for event in prominent:
            if event.origin.position and event.origin.covariance_m2:
                centre = event.origin.position[i], event.origin.position[j]
                style = {"edgecolor": COLOURS[event.kind], "lw": 0.6, "alpha": 0.6, "label": "95% ellipse"}
                # Not as a patch, or one badly placed event would shrink the mine to a dot.
                axes.add_artist(error_ellipse(event.origin.covariance_m2, i, j, centre, **style))
        if ringed and (at := ringed.origin.position):
            axes.plot(at[i], at[j], "o", ms=21, mfc="none", mec="#e09b00", mew=1.5, label=_RINGED)
        label_view(axes, i, j)
    draw_legend(figure, views[0])


def draw_legend(figure: FigureBase, plan_view: Axes) -> None:
    """Below the maps, with one entry for each kind of mark."""
    entries = {label: handle for handle, label in zip(*plan_view.get_legend_handles_labels(), strict=True)}
    if "95% ellipse" in entries:
        entries["95% ellipse"] = Line2D([], [], ls="", marker="o", ms=9, mfc="none", mec=COLOURS["rock"], mew=0.6)
    legend = figure.legend(entries.values(), entries, loc="outside lower center", ncols=len(entries), frameon=False)
    for label, handle in zip(entries, legend.legend_handles, strict=True):
        if isinstance(handle, PathCollection):
            handle.set_sizes([40])
        elif isinstance(handle, Line2D) and label == _RINGED:
            handle.set_markersize(10)


def label_view(axes: Axes, i: int, j: int) -> None:
    """To scale, with the grid's own numbers on axis `i` across and `j` up."""
    title = next(title for title, view in VIEWS.items() if view == (i, j))
    axes.set(title=title, xlabel=f"{'xyz'[i]} (m)", ylabel=f"{'xyz'[j]} (m)")
    axes.set_aspect("equal", "datalim")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=5)


def error_ellipse(
    covariance_m2: Sequence[Sequence[float]], i: int, j: int, centre: tuple[float, float], **style: Any
) -> patches.Ellipse:
    """It holds the true place, as seen along the third axis, 95 times in 100."""
    variances, directions = np.linalg.eigh(np.array(covariance_m2)[np.ix_((i, j), (i, j))])
    short, long = 2 * np.sqrt(_CHI2_95 * np.maximum(variances, 0))
    angle = math.degrees(math.atan2(directions[1, 1], directions[0, 1]))
    return patches.Ellipse(centre, long, short, angle=angle, fill=False, **style)


def draw_plans(axes: Axes, layers: Sequence[Layer], i: int, j: int, *, over_colours: bool = False) -> None:
    """They do not widen the view, since a drawing may reach far beyond the volume."""
    if lines := [line[:, (i, j)] for layer in layers if j == 1 or not layer.flat for line in layer.lines]:
        is_dense = sum(map(len, lines)) > 10 * MOST_MARKS
        colour, zorder = (_DARK_PLAN, 1.5) if over_colours else (_PLAN, 0.5)
        drawn = LineCollection(
            lines, colors=colour, linewidths=0.6, zorder=zorder, label="mine plan", rasterized=is_dense
        )
        axes.add_collection(drawn, autolim=False)


def _draw_events(axes: Axes, events: Sequence[Event], i: int, j: int) -> None:
    top = max((event.magnitude for event in events if event.magnitude is not None), default=0)
    unsized = 36 if len(events) <= _MOST_ELLIPSES else 12
    # Rock events matter most, and go on top.
    for kind, colour in reversed(COLOURS.items()):
        if alike := [event for event in events if event.kind == kind]:
            places = np.array([event.origin.position for event in alike])
            areas = [unsized if e.magnitude is None else max(300 * 4 ** (e.magnitude - top), 5) for e in alike]
            # A few events go over the sensors, and a cloud of them under.
            style: Any = {"rasterized": len(alike) > MOST_MARKS, "zorder": 3 if len(events) <= _MOST_ELLIPSES else 1}
            axes.scatter(places[:, i], places[:, j], areas, colour, alpha=0.55, lw=0, label=kind, **style)


def draw_site(axes: Axes, settings: Seismic, i: int, j: int, *, over_colours: bool = False) -> None:
    """Sensors, workplaces and zones, which are named in plan. Over colours, they are black and names have a backing."""
    colour = "k" if over_colours else GREY
    backing = {"facecolor": "w", "alpha": 0.7, "pad": 0.8, "lw": 0} if over_colours else None
    sensors = _framed(settings)
    left_out = len(settings.sensors) - len(sensors)
    named = f"sensor ({left_out} far off, not shown)" if left_out else "sensor"
    for group, marker, label in ((sensors, "^", named), (settings.workplaces, "s", "workplace")):
        if group:
            places = np.array([place.position for place in group])
            axes.plot(places[:, i], places[:, j], marker, color="k", mfc="w", ms=5, mew=0.7, label=label)
    for zone in settings.zones:
        corner = _outline(axes, zone, i, j, colour)
        if j == 1:
            _label(axes, zone.id, corner, (0, 3), color=colour, bbox=backing)
    axes.update_datalim(list(zip(settings.volume.spans[i], settings.volume.spans[j], strict=True)))
    if j != 1:
        return
    for place in settings.workplaces:
        _label(axes, place.id, (place.x, place.y), (5, -10), bbox=backing)
    # Of a string of sensors in one hole, only the last is named.
    for at, name in {(s.x, s.y): s.id for s in sensors if len(sensors) <= _MOST_NAMES}.items():
        _label(axes, name, at, (4, 3), color=colour, fontsize=7, bbox=backing)


def _label(axes: Axes, name: str, at: tuple[float, float], offset_pt: tuple[float, float], **style: Any) -> None:
    axes.annotate(shortened(name), at, offset_pt, textcoords="offset points", in_layout=False, **style)


def _framed(settings: Seismic) -> Sequence[Place]:
    """A few outlying sensors, further from the volume than it is long, would leave the mine too small to read."""
    low, high = np.transpose(settings.volume.spans)
    near = [s for s in settings.sensors if math.dist(s.position, np.clip(s.position, low, high)) <= max(high - low)]
    return near if len(near) >= 0.8 * len(settings.sensors) else settings.sensors


def _outline(axes: Axes, zone: Zone, i: int, j: int, colour: str) -> tuple[float, float]:
    """Returns its upper left corner."""
    style: Any = {"fill": False, "edgecolor": colour, "linestyle": "--", "label": "zone", "zorder": 1.8}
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
    return corner
