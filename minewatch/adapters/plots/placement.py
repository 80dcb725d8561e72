"""A picture of a placement: where the sensors go, and what each further one gains."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from minewatch.adapters.files.mine_plans.placement import Layer
from minewatch.adapters.plots.figure_style import picture
from minewatch.adapters.plots.map import draw_plans, label_view
from minewatch.settings.sensors import Sensor

_Floats = NDArray[np.float64]
# Depths by row and column, the first cell's x and y, and the cells' sides.
_Bed = tuple[_Floats, float, float, float, float]
_MOST_DOTS, _MOST_NAMES = 20_000, 30


class Picture(NamedTuple):
    """`by_source` and the `curves` along `added` are of one `measure`. Sensors were allowed at `points`, in `boxes`."""

    sources: _Floats
    by_source: _Floats
    measure: str
    points: _Floats
    boxes: _Floats
    kept: Sequence[Sensor]
    new: Sequence[Sensor]
    added: Sequence[int]
    curves: Mapping[str, _Floats]


def draw_placement(shown: Picture, bed: _Bed | None, path: Path, layers: Sequence[Layer] = ()) -> None:
    with picture(path, 12, 6.5) as figure:
        panels = figure.subplot_mosaic("pc" if bed else "ps;pc", width_ratios=[3, 2])
        dots = _draw_view(panels["p"], shown, 1)
        draw_plans(panels["p"], layers, 0, 1)
        if bed:
            _draw_bed(panels["p"], *bed)
        else:
            _draw_view(panels["s"], shown, 2)
            draw_plans(panels["s"], layers, 0, 2)
        figure.colorbar(
            dots,
            ax=panels["p"],
            location="bottom",
            label=f"for a source at each dot: {shown.measure}",
            aspect=40,
            pad=0.02,
        )
        figure.legend(*panels["p"].get_legend_handles_labels(), loc="outside upper left", ncols=4, frameon=False)
        _draw_gain_by_count(panels["c"], shown)


def _draw_view(panel: Axes, shown: Picture, up: int) -> PathCollection:
    """With x across."""
    if len(points := shown.points[:: 1 + len(shown.points) // _MOST_DOTS]):
        size = 1.5 if len(points) > 500 else 6
        panel.plot(points[:, 0], points[:, up], ".", color="0.6", ms=size, label="allowed place", rasterized=True)
    for low, high in shown.boxes[:, :, [0, up]]:
        panel.add_patch(Rectangle(tuple(low), *(high - low), fill=False, edgecolor="0.5", linestyle="--"))
    sources, never = shown.sources[:, [0, up]], np.isnan(shown.by_source)
    area = float(np.clip(12_000 / len(sources), 4, 30))
    dots = panel.scatter(
        sources[:, 0], sources[:, 1], area, shown.by_source, cmap="viridis_r", lw=0, rasterized=True, zorder=2
    )
    if never.any():
        panel.plot(*sources[never].T, "x", color="k", label="source that is never detected")
    for sensors, label, colour, size in (
        (shown.kept, "installed sensor", "w", 7),
        (shown.new, "new sensor", "#e0341b", 10),
    ):
        if sensors:
            places = np.array([sensor.position for sensor in sensors])
            panel.plot(places[:, 0], places[:, up], "^", color="k", mfc=colour, ms=size, label=label, clip_on=False)
    backing = {"facecolor": "w", "alpha": 0.7, "pad": 1, "lw": 0}
    for i, sensor in enumerate(shown.new if len(shown.new) <= _MOST_NAMES else ()):
        # They come in order of x, so neighbours' names go to opposite sides.
        shift = 7, -11 if i % 2 else 5
        panel.annotate(sensor.id, (sensor.x, sensor.position[up]), shift, textcoords="offset points", bbox=backing)
    label_view(panel, 0, up)
    return dots


def _draw_bed(panel: Axes, depth_m: _Floats, x0_m: float, y0_m: float, dx_m: float, dy_m: float) -> None:
    x, y = x0_m + dx_m * np.arange(depth_m.shape[1]), y0_m + dy_m * np.arange(depth_m.shape[0])
    low, high = float(np.nanmin(depth_m)), float(np.nanmax(depth_m))
    extent = x[0] - dx_m / 2, x[-1] + dx_m / 2, y[0] - dy_m / 2, y[-1] + dy_m / 2
    spread = high - low or 1
    panel.imshow(depth_m, "Blues", vmin=low - spread / 3, vmax=high + 1.5 * spread, origin="lower", extent=extent)
    panel.use_sticky_edges = False
    panel.autoscale()
    if high > low and min(depth_m.shape) > 1:
        panel.clabel(panel.contour(x, y, depth_m, 5, colors="#35608a", linewidths=0.5, zorder=1), fmt="%g m deep")


def _draw_gain_by_count(panel: Axes, shown: Picture) -> None:
    for name, values in shown.curves.items():
        panel.plot(shown.added, values, "o-", label=name)
    panel.set(title="Benefit of adding sensors", xlabel="sensors added", ylabel=shown.measure)
    panel.update_datalim([(shown.added[0], 0)])
    panel.autoscale_view()
    panel.set_ylim(bottom=0)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    panel.grid(alpha=0.25)
    panel.legend(frameon=False)
