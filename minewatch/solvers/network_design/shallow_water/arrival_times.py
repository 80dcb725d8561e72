"""When each cell of a bed first notices a wave, or an inrush, from one source."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from minewatch.errors import InputError
from minewatch.solvers.jit import Bools, Floats, Singles
from minewatch.solvers.network_design.shallow_water.bathymetry import Bathymetry
from minewatch.solvers.network_design.shallow_water.finite_volumes import (
    COURANT,
    DRY_M,
    GRAVITY_M_S2,
    cells,
    padded,
    still_water,
)
from minewatch.solvers.network_design.shallow_water.wavefront import WAITING, Front, Inflow, Watch

# In two dimensions the crest from a Gaussian hump runs ahead of distance over speed by this share of its radius.
# For a radius of two cells, the grid's own delay makes up for that.
_CREST_LEAD = 0.54
# In radii. Further out, the hump is too low to stir a tile.
_HUMP_REACH = 5


class Wave(NamedTuple):
    """A hump of water that is let go or, with `inflow_m3_s`, water that pours in. None takes a default.

    The hump is `height_m * exp(-(r / radius_m)²)`. A cell notices when its level has changed by `threshold_m`. With
    no threshold it notices a hump's first crest, however small, so a low wave's height does not matter.
    """

    height_m: float | None = None
    radius_m: float | None = None
    threshold_m: float | None = None
    inflow_m3_s: float | None = None
    longest_s: float | None = None
    manning: float | None = None


def arrival_times(bed: Bathymetry, x_m: float, y_m: float, wave: Wave) -> Singles:
    """Seconds for each cell of the bed, and infinity where the wave is never noticed."""
    _check(wave)
    source = _source_cell(bed, x_m, y_m, must_be_wet=wave.inflow_m3_s is None)
    if wave.inflow_m3_s is None:
        return _from_hump(bed, x_m, y_m, source, wave)
    return _from_inflow(bed, x_m, y_m, source, wave, wave.inflow_m3_s)


def _check(wave: Wave) -> None:
    for name, value in wave._asdict().items():
        if value is not None and not (0 < value < math.inf or (name == "manning" and value == 0)):
            raise InputError(f"the wave's {name} is {value:g}: give a number above 0, or leave it out")
    if wave.height_m is not None and wave.inflow_m3_s is not None:
        raise InputError("a wave starts from a hump or from an inflow: give its height or the inflow, not both")


def _source_cell(bed: Bathymetry, x_m: float, y_m: float, must_be_wet: bool) -> tuple[int, int]:
    rows, columns = bed.depth_m.shape
    west, south = bed.x0_m - bed.dx_m / 2, bed.y0_m - bed.dy_m / 2
    east, north = west + columns * bed.dx_m, south + rows * bed.dy_m
    place = f"the source at x {x_m:.10g}, y {y_m:.10g}"
    if not (west <= x_m <= east and south <= y_m <= north):
        span = f"x {west:.10g} to {east:.10g} and y {south:.10g} to {north:.10g}"
        raise InputError(f"{place} is outside the depth grid, which spans {span}")
    cell = min(int((y_m - south) / bed.dy_m), rows - 1), min(int((x_m - west) / bed.dx_m), columns - 1)
    if math.isnan(depth_m := bed.depth_m[cell]):
        raise InputError(f"{place} is in a wall, where the depth grid has no data: move it")
    if must_be_wet and depth_m <= DRY_M:
        raise InputError(
            f"{place} is on dry ground, {abs(depth_m):g} m above the water: move it, or give an inflow. "
            "Depths are positive under water, so if the grid holds elevations, take them from the water's level"
        )
    return cell


def _from_hump(bed: Bathymetry, x_m: float, y_m: float, source: tuple[int, int], wave: Wave) -> Singles:
    cell_m = max(bed.dx_m, bed.dy_m)
    radius_m = max(wave.radius_m or 2 * cell_m, cell_m)
    pond = _joined(bed.depth_m > DRY_M, source)
    window, distance_m = _distances(bed, pond, x_m, y_m, source, _HUMP_REACH * radius_m)
    hump = np.exp(-((distance_m / radius_m) ** 2))
    depth_m = np.average(np.nan_to_num(bed.depth_m[window]), weights=hump)
    height_m = wave.height_m or depth_m * (0.1 if wave.threshold_m else 1e-3)
    if wave.threshold_m and wave.threshold_m >= height_m:
        raise InputError(f"a wave {height_m:.3g} m high never reaches the threshold of {wave.threshold_m:g} m")

    water = still_water(bed, wave.manning or 0.0)
    cells(water.level, bed.depth_m)[window] += height_m * hump
    # A wave of some size may run up the shore, and over a bank.
    reachable = _joined(bed.depth_m > -10 * height_m, source) if wave.threshold_m else pond
    watch = _watch(reachable, wave.threshold_m or 1e-6 * height_m, crests=not wave.threshold_m)
    cells(watch.change, bed.depth_m)[window] = height_m * hump
    times = cells(watch.times, bed.depth_m)
    speed_m_s = math.sqrt(GRAVITY_M_S2 * (depth_m + height_m))
    if wave.threshold_m:
        times[window][height_m * hump > wave.threshold_m] = 0
    usual_m_s = math.sqrt(GRAVITY_M_S2 * bed.depth_m[pond].mean())
    longest_s = wave.longest_s or 20 * sum(pond.shape) * cell_m / usual_m_s
    patience_s = (300 * cell_m + 10 * radius_m) / usual_m_s

    nothing = Inflow(np.empty(0, np.int64), np.empty(0), patience_s)
    front = Front(water, watch, nothing, np.flatnonzero(watch.change))
    while front.advance() and front.time_s < min(longest_s, front.last_news_s + patience_s):
        pass
    if watch.crests:
        times += _CREST_LEAD * (radius_m - 2 * cell_m) / speed_m_s
        # No crest has formed yet, so near the source.
        near = distance_m < 2 * radius_m
        times[window][near] = distance_m[near] / speed_m_s
    return _finished(times, reachable, longest_s)


def _from_inflow(
    bed: Bathymetry, x_m: float, y_m: float, source: tuple[int, int], wave: Wave, inflow_m3_s: float
) -> Singles:
    reachable = _joined(~np.isnan(bed.depth_m), source)
    (inlet,) = padded(1, reachable)
    cells(inlet, reachable)[source] = 1
    if wave.radius_m:
        window, distance_m = _distances(bed, reachable, x_m, y_m, source, wave.radius_m)
        cells(inlet, reachable)[window][distance_m <= wave.radius_m] = 1
    poured = np.flatnonzero(inlet)
    rise_m_s = inflow_m3_s / (poured.size * bed.dx_m * bed.dy_m)
    most_s = ((COURANT * min(bed.dx_m, bed.dy_m) / 2) ** 2 / (GRAVITY_M_S2 * rise_m_s)) ** (1 / 3)

    water = still_water(bed, 0.03 if wave.manning is None else wave.manning)
    watch = _watch(reachable, wave.threshold_m or 0.01, crests=False)
    front = Front(water, watch, Inflow(poured, np.full(poured.size, rise_m_s), most_s), poured)
    longest_s = wave.longest_s or 3600.0
    while front.advance() and front.time_s < longest_s:
        pass
    return _finished(cells(watch.times, bed.depth_m), reachable, longest_s)


def _joined(passable: Bools, source: tuple[int, int]) -> Bools:
    labels, _ = ndimage.label(passable)
    return np.asarray(labels == labels[source])


def _distances(
    bed: Bathymetry, passable: Bools, x_m: float, y_m: float, source: tuple[int, int], reach_m: float
) -> tuple[tuple[slice, slice], Floats]:
    """A window round the source, and how far its cells are: in a straight line, or further where a wall is between."""
    rows, columns = (
        slice(max(at - math.ceil(reach_m / step_m), 0), min(at + math.ceil(reach_m / step_m) + 1, count))
        for at, step_m, count in zip(source, (bed.dy_m, bed.dx_m), passable.shape, strict=True)
    )
    row, column = np.ogrid[rows, columns]
    straight_m = np.hypot(bed.x0_m - x_m + column * bed.dx_m, bed.y0_m - y_m + row * bed.dy_m)
    detour = np.where((row == source[0]) & (column == source[1]), 0, np.inf)
    fewest = abs(row - source[0]) + abs(column - source[1])
    reached, moves = detour == 0, 0
    while (new := ndimage.binary_dilation(reached, mask=passable[rows, columns]) & ~reached).any():
        moves += 1
        detour[new], reached = moves - fewest[new], reached | new
    return (rows, columns), straight_m + detour * min(bed.dx_m, bed.dy_m)


def _watch(reachable: Bools, least_m: float, crests: bool) -> Watch:
    times, change, rise = padded(3, reachable)
    cells(times, reachable)[reachable] = WAITING
    return Watch(times, change, rise, float(least_m), crests)


def _finished(times: Floats, reachable: Bools, longest_s: float) -> Singles:
    return np.where(reachable & (times <= min(longest_s, WAITING / 2)), times, np.inf).astype(np.float32)
