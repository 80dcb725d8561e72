"""Travel-time tables for layers, profiles and grids, in the network's local frame."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from minewatch.records import VelocityGrid
from minewatch.settings.seismic import Seismic
from minewatch.solvers.jit import Floats, Ints, Singles
from minewatch.solvers.traveltime.eikonal import mean_slowness
from minewatch.solvers.traveltime.layered_rays import direct_times, head_waves, layer_at
from minewatch.solvers.traveltime.lookup import NO_HEAD_WAVE
from minewatch.solvers.traveltime.profile_rays import first_times

# Raise this when the same model would give different tables, so that cached ones are not used.
VERSION = 2
# Association looks this share of the volume beyond each of its sides.
MARGIN = 0.15

_SECTION_NODES = 200
_MAX_GRID_NODES = 1_000_000
_MAX_GRID_VALUES = 64_000_000

# As `map`, but perhaps on several cores.
Each: TypeAlias = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


class Tables(NamedTuple):
    """`of_sensor` gives the table of each (sensor, phase). `slowness` is (typical, greatest) by phase, in rock."""

    values: Singles
    heads: Floats
    levels: Floats
    frame: Floats
    of_sensor: Ints
    slowness: Floats


def build_tables(settings: Seismic, grid: VelocityGrid | None = None, each: Each = map) -> Tables:
    """For P and, where the model has it, S."""
    volume = np.array(settings.volume.spans, dtype=float).T
    origin = volume.mean(axis=0)
    volume, sensors = volume - origin, np.array([sensor.position for sensor in settings.sensors]) - origin
    if grid is not None:
        return _grid_tables(grid, origin, volume, sensors, each)

    velocity = settings.velocity
    low, high = volume * (1 + 2 * MARGIN)
    reach = float(np.linalg.norm(np.abs(sensors[:, :2]) + high[:2], axis=1).max())
    offsets = reach * np.linspace(0, 1, _SECTION_NODES) ** 2
    levels = np.linspace(low[2], high[2], _SECTION_NODES)
    nodes = velocity.layers or velocity.profile or ()
    heights = np.array([node.elevation for node in nodes]) - origin[2]
    models = [np.array([node.vp for node in nodes])]
    if nodes[0].vs is not None:
        models.append(np.array([node.vs for node in nodes], dtype=float))
    section: Callable[[Floats, Floats, float, Floats, Floats], tuple[Floats, list[Floats]]]
    if velocity.layers:
        # A row on each side of a contact, because the direct wave's time leaps there.
        contacts = heights[1:][(low[2] < heights[1:]) & (heights[1:] < high[2])]
        apart = np.all(np.abs(levels[:, None] - contacts) > 0.01, axis=1)
        levels, section = np.sort(np.r_[levels[apart], contacts - 1e-4, contacts + 1e-4]), _layered_section
        in_volume = [model[layer_at(heights, levels)] for model in models]
    else:
        section = _profile_section
        in_volume = [np.interp(levels, heights[::-1], model[::-1]) for model in models]

    depths, which = np.unique(sensors[:, 2], return_inverse=True)
    sections = list(
        each(lambda pair: section(heights, pair[0], pair[1], levels, offsets), list(product(models, depths)))
    )
    heads = np.full((len(sections), max(len(waves) for _, waves in sections), len(levels), 3), NO_HEAD_WAVE)
    for table, (_, waves) in enumerate(sections):
        heads[table, : len(waves)] = np.reshape(waves, (-1, len(levels), 3))
    return Tables(
        np.array([values[:, None] for values, _ in sections], dtype=np.float32),
        heads,
        levels,
        np.array([reach]),
        which[:, None] + len(depths) * np.arange(len(models)),
        np.array([[np.median(1 / speeds), np.max(1 / speeds)] for speeds in in_volume]),
    )


def _layered_section(
    tops: Floats, speeds: Floats, sensor_z: float, levels: Floats, offsets: Floats
) -> tuple[Floats, list[Floats]]:
    offsets = np.maximum(offsets, 1e-3)
    times = direct_times(tops, speeds, sensor_z, levels, offsets)
    return times / np.hypot(offsets, levels[:, None] - sensor_z), list(head_waves(tops, speeds, sensor_z, levels))


def _profile_section(
    heights: Floats, speeds: Floats, sensor_z: float, levels: Floats, offsets: Floats
) -> tuple[Floats, list[Floats]]:
    offsets = np.maximum(offsets, 1e-3)
    return first_times(heights, speeds, sensor_z, levels, offsets) / np.hypot(offsets, levels[:, None] - sensor_z), []


def _grid_tables(grid: VelocityGrid, origin: Floats, volume: Floats, sensors: Floats, each: Each) -> Tables:
    """Marched over the volume, the sensors and a margin, and kept for the volume alone."""
    models = [grid.vp] if grid.vs is None else [grid.vp, grid.vs]
    low, high = np.minimum(volume[0], sensors.min(axis=0)), np.maximum(volume[1], sensors.max(axis=0))
    low, high = low - 0.05 * (high - low), high + 0.05 * (high - low)
    step = max(
        min(min(float(np.diff(axis).min()) for axis in grid.axes), float(np.max(high - low)) / 60),
        math.cbrt(np.prod(high - low) / _MAX_GRID_NODES),
        math.cbrt(np.prod(np.ptp(volume, axis=0)) * len(sensors) * len(models) / _MAX_GRID_VALUES),
    )
    # On the model's own nodes where the steps agree, so that nothing is smeared.
    first = np.array([axis[0] for axis in grid.axes]) - origin
    axes = [
        f + step * np.arange((a - f) // step, (b - f) // step + 2) for f, a, b in zip(first, low, high, strict=True)
    ]
    kept = [
        slice(np.searchsorted(axis, a, "right") - 1, np.searchsorted(axis, b) + 1)
        for axis, a, b in zip(axes, *volume, strict=True)
    ]
    x, y, z = (axis[part] for axis, part in zip(axes, kept, strict=True))
    values = np.empty((len(models) * len(sensors), len(z), len(y), len(x)), np.float32)
    typical = []
    for phase, speeds in enumerate(models):
        slowness = resampled(1 / speeds, [a - o for a, o in zip(grid.axes, origin, strict=True)], axes, step)
        # Sources are not in voids, so those do not count towards the greatest slowness.
        typical.append(np.percentile(slowness[tuple(kept)], [50, 90]))
        march = partial(mean_slowness, slowness, np.full(3, step))
        for i, mean in enumerate(each(march, list(sensors - [axis[0] for axis in axes]))):
            values[phase * len(sensors) + i] = mean[tuple(kept)].T
    index = np.arange(len(values)).reshape(len(models), -1).T.copy()
    heads = np.empty((len(values), 0, len(z), 3))
    return Tables(values, heads, z, np.array([x[0], y[0], step, step]), index, np.array(typical))


def resampled(slowness: Floats, old_axes: list[Floats], new_axes: list[Floats], step: float) -> Floats:
    """Linear between nodes and constant beyond. A finer model is averaged, so a thin void is not stepped over."""
    for dimension, (old, new) in enumerate(zip(old_axes, new_axes, strict=True)):
        samples = max(round(step / np.diff(old).min()), 1)
        within = new[:, None] + step * ((np.arange(samples) + 0.5) / samples - 0.5)
        weights = np.array([np.interp(within, old, unit).mean(axis=1) for unit in np.eye(len(old))])
        slowness = np.moveaxis(np.tensordot(slowness, weights, (dimension, 0)), -1, dimension)
    return np.ascontiguousarray(slowness)
