"""Pictures of how well a network does: maps of error and of detection, and methods side by side."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from numpy.typing import NDArray

from minewatch.adapters.files.mine_plans.placement import layers_to_draw
from minewatch.adapters.plots.figure_style import picture
from minewatch.adapters.plots.map import draw_legend, draw_plans, draw_site, label_view
from minewatch.settings.seismic import Seismic

_Floats = NDArray[np.float64]


class Plane(Protocol):
    @property
    def axes(self) -> tuple[int, int]: ...
    @property
    def edges(self) -> tuple[_Floats, _Floats]: ...
    @property
    def errors_m(self) -> _Floats: ...
    @property
    def magnitudes(self) -> _Floats: ...


def draw_maps(title: str, settings: Seismic, planes: Sequence[Plane], through: _Floats, path: Path) -> None:
    """A row for each plane. Grey is where events are not located."""
    shapes = [float(np.clip(np.ptp(up) / np.ptp(across), 0.3, 1.1)) for across, up in (p.edges for p in planes)]
    layers = layers_to_draw(settings)
    with picture(path, 12, 2.4 + 5 * sum(shapes)) as figure:
        panels = figure.subplots(len(planes), 2, height_ratios=shapes)
        for column, name, label, scale, colours in (
            (0, "errors_m", "mean location error (m)", LogNorm, "viridis_r"),
            (1, "magnitudes", "smallest detectable magnitude (Mw)", Normalize, "magma_r"),
        ):
            norm = scale(*_limits([getattr(plane, name) for plane in planes], positive=scale is LogNorm))
            for panel, plane in zip(panels[:, column], planes, strict=True):
                mesh = panel.pcolormesh(*plane.edges, getattr(plane, name), norm=norm, cmap=colours, rasterized=True)
                draw_plans(panel, layers, *plane.axes, over_colours=True)
                draw_site(panel, settings, *plane.axes, over_colours=True)
                _label_plane(panel, settings, plane, through)
            bar = figure.colorbar(mesh, ax=panels[:, column], location="bottom", label=label, aspect=40, pad=0.01)
            if scale is LogNorm:
                _label_plainly(bar.ax.xaxis)
        draw_legend(figure, panels[0, 0])
        figure.suptitle(title)


def draw_curves(title: str, distances_m: Mapping[tuple[str, str], _Floats], path: Path) -> None:
    """A panel for each objective, with a curve for each minimiser. An event that was not located is NaN."""
    objectives, minimisers = (list(dict.fromkeys(names)) for names in zip(*distances_m, strict=True))
    with picture(path, 12, 7) as figure:
        panels = figure.subplots(2, len(objectives) // 2 + 1, sharex=True, sharey=True).ravel()
        for panel, objective in zip(panels, objectives, strict=False):
            for minimiser in minimisers:
                found_m = np.sort(distances_m[objective, minimiser])
                shares = np.arange(1, len(found_m) + 1) * 100 / len(found_m)
                panel.step(np.maximum(found_m, 1e-6), shares, where="post", label=minimiser, lw=1.3)
            for level in (68, 95):
                panel.axhline(level, color="grey", ls=":", lw=1)
            panel.set(title=objective, xscale="log", ylim=(0, 101))
            panel.tick_params(labelbottom=True)
        panels[0].set_xlim(_limits(list(distances_m.values()), positive=True))
        _label_plainly(panels[0].xaxis)
        for spare in panels[len(objectives) :]:
            spare.set_axis_off()
        panels[-1].legend(*panels[0].get_legend_handles_labels(), loc="center", frameon=False)
        figure.supxlabel("distance from the true source (m)")
        figure.supylabel("events located within that distance (%)")
        figure.suptitle(title)


def _label_plainly(axis: Any) -> None:
    """On a logarithmic axis, whose own labels are formulas."""
    low, high = axis.get_view_interval()
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 6 * low else (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def _limits(arrays: Sequence[_Floats], *, positive: bool) -> tuple[float, float]:
    values = np.concatenate([array.ravel() for array in arrays])
    values = values[np.isfinite(values)]
    low, high = np.percentile(values, [0.5, 99.5]).tolist() if len(values) else (1.0, 1.0)
    return (max(low, 1e-3), max(high, 1.5 * low, 2e-3)) if positive else (low, max(high, low + 0.1))


def _label_plane(panel: Axes, settings: Seismic, plane: Plane, through: _Floats) -> None:
    (i, j), k = plane.axes, 3 - sum(plane.axes)
    for layer in (settings.velocity.layers or ())[1:] if j == 2 else ():
        if plane.edges[1][0] < layer.elevation < plane.edges[1][-1]:
            panel.axhline(layer.elevation, color="w", lw=0.6, alpha=0.7)
    label_view(panel, i, j)
    panel.set(title=f"{panel.get_title()}, at {'xyz'[k]} = {through[k]:.10g}", facecolor="0.85", adjustable="box")
