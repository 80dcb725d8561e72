"""A calibration's residuals, before and after."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from minewatch.adapters.plots.figure_style import picture
from minewatch.adapters.plots.map import shortened
from minewatch.adapters.plots.record_section import PHASE_COLOURS
from minewatch.records import Origin
from minewatch.records.times import SECOND

_MOST_NAMES = 40


def draw_residuals(path: Path, sensors: Sequence[str], origins: Mapping[str, Sequence[Origin]]) -> None:
    """A row of panels for each title in `origins`, all to one scale: by travel time, and by sensor."""
    places, rng = {name: i for i, name in enumerate(sensors)}, np.random.default_rng(0)
    with picture(path, 11, 7) as figure:
        panels = figure.subplots(len(origins), 2, sharex="col", sharey=True, squeeze=False)
        sizes_ms = [1e-3]
        for (by_time, by_sensor), (title, located) in zip(panels, origins.items(), strict=True):
            for shift, (phase, colour) in zip((-0.2, 0.2), PHASE_COLOURS.items(), strict=True):
                rows = [
                    ((pick.time_ns - origin.time_ns) / SECOND, places[pick.sensor], 1000 * residual_s)
                    for origin in located
                    for pick, its_phase, residual_s, _ in origin.arrivals
                    if residual_s is not None and its_phase[0] == phase
                ]
                travel_s, columns, residuals_ms = np.reshape(rows, (-1, 3)).T
                style = {"color": colour, "ms": 2, "alpha": 0.35, "rasterized": True}
                by_time.plot(travel_s, residuals_ms, ".", label=phase, **style)
                by_sensor.plot(columns + shift + rng.uniform(-0.12, 0.12, len(rows)), residuals_ms, ".", **style)
                sizes_ms += np.abs(residuals_ms).tolist()
            by_time.set(title=title, ylabel="residual: picked minus predicted (ms)")
            for axes in (by_time, by_sensor):
                axes.axhline(0, color="k", lw=0.6)
        limit_ms, step = 1.5 * np.percentile(sizes_ms, 99), -(-len(sensors) // _MOST_NAMES)
        panels[-1, 0].set(xlabel="travel time (s)", ylim=(-limit_ms, limit_ms))
        panels[-1, 1].set_xticks(range(0, len(sensors), step), map(shortened, sensors[::step]), rotation=90)
        panels[0, 0].legend(frameon=False, markerscale=5)
