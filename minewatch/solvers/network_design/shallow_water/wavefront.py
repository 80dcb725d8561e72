"""Follow a wave: step only the tiles that it is in, and note when each cell notices it."""

from typing import NamedTuple

import numpy as np

from minewatch.solvers.jit import Bools, Floats, Ints, kernel, lean_kernel
from minewatch.solvers.network_design.shallow_water.finite_volumes import WALL_M, Water, step
from minewatch.solvers.simd.float64x8 import LANES, filled, if_above, larger, largest, load, size, store

# Stands for the time of a cell that has yet to notice.
WAITING = 1e30


class Watch(NamedTuple):
    """A cell notices when its level has changed by `least_m` or, with `crests`, at the first crest that is larger.

    The arrays are padded like the water's. `change` and `rise`, its rate, are those of the step before.
    """

    times: Floats
    change: Floats
    rise: Floats
    least_m: float
    crests: bool


class Inflow(NamedTuple):
    """`most_s` is the longest step in which the water that is poured in could not yet cross a cell."""

    cells: Ints
    rise_m_s: Floats
    most_s: float


class Front:
    """A tile is stepped once it or a neighbour is stirred. Nothing crosses a whole tile between two surveys."""

    def __init__(self, water: Water, watch: Watch, inflow: Inflow, start: Ints) -> None:
        self._water, self._watch, self._inflow = water, watch, inflow
        tiles = (water.depth.size // water.width // LANES, water.width // LANES)
        self._stirred, self._active = np.zeros(tiles, np.bool_), np.zeros(tiles, np.bool_)
        self._stirred[start // water.width // LANES, start % water.width // LANES] = True
        by_tile = (watch.times == WAITING).reshape(tiles[0], LANES, -1).sum(axis=1).reshape(*tiles, LANES)
        self._waiting = by_tile.sum(axis=2)
        self._dt_s = 0.0
        self.time_s = self.last_news_s = 0.0

    def advance(self) -> bool:
        """By a few steps. Returns whether any cell is still waiting."""
        strips = _choose(self._water, self._stirred, self._waiting, self._active, self._watch.crests)
        self.time_s, self._dt_s = _steps(self._water, self._watch, self._inflow, strips, self.time_s, self._dt_s)
        news, waiting = _survey(self._watch, self._stirred, self._waiting, self._active)
        if news:
            self.last_news_s = self.time_s
        return waiting > 0


@lean_kernel
def _steps(water: Water, watch: Watch, inflow: Inflow, strips: Ints, time_s: float, dt_s: float) -> tuple[float, float]:
    for _ in range(LANES):
        last_dt_s, dt_s = dt_s, step(water, strips, inflow.most_s)
        for index, cell in enumerate(inflow.cells):
            water.level[cell] += inflow.rise_m_s[index] * dt_s
        _notice(water, watch, strips, time_s, last_dt_s, dt_s)
        time_s += dt_s
    return time_s, dt_s


@lean_kernel
def _notice(water: Water, watch: Watch, strips: Ints, time_s: float, last_dt_s: float, dt_s: float) -> None:
    """After a step of `dt_s` that began at `time_s`."""
    per_s = 1 / dt_s
    for at in strips:
        change = size(load(water.level, at) - larger(0.0 - load(water.depth, at), 0.0))
        last, times = load(watch.change, at), load(watch.times, at)
        rise, last_rise = (change - last) * per_s, load(watch.rise, at)
        if watch.crests:
            when = time_s - last_dt_s / 2 + (last_dt_s + dt_s) / 2 * last_rise / (last_rise - rise)
            when = if_above(last, watch.least_m, if_above(0.0, rise, when, WAITING), WAITING)
        else:
            when = if_above(change, watch.least_m, time_s + (watch.least_m - last) / rise, WAITING)
        store(watch.times, at, if_above(WAITING, times, times, when))
        store(watch.change, at, change)
        store(watch.rise, at, rise)


@lean_kernel
def _survey(watch: Watch, stirred: Bools, waiting: Ints, active: Bools) -> tuple[bool, int]:
    """Returns whether the wave has got any further, and how many cells are waiting."""
    news, total, width = False, 0, active.shape[1] * LANES
    for row in range(active.shape[0]):
        for column in range(active.shape[1]):
            if active[row, column] and (waiting[row, column] or not stirred[row, column]):
                change, count = filled(0.0), 0
                for line in range(row * LANES, (row + 1) * LANES):
                    at = line * width + column * LANES
                    change = larger(change, load(watch.change, at))
                    for cell in range(LANES):
                        count += watch.times[at + cell] == WAITING
                # Cutting off the wave's faint forerunner makes ripples, which must stay well below notice.
                if not stirred[row, column] and largest(change) > watch.least_m / 1000:
                    stirred[row, column] = news = True
                news |= count < waiting[row, column]
                waiting[row, column] = count
            total += waiting[row, column]
    return news, total


@kernel
def _choose(water: Water, stirred: Bools, waiting: Ints, active: Bools, crests: bool) -> Ints:
    """The strips to step next, in the order of memory.

    A tile behind the first crest, water can be left as it stands: no echo of that can catch up with the crest.
    """
    rows, columns = active.shape
    near, wanted = _spread(stirred), _spread(waiting > 0)
    strips, count = np.empty(water.depth.size // LANES, np.int64), 0
    chosen = np.empty(columns, np.int64)
    for row in range(1, rows - 1):
        tiles = 0
        for column in range(1, columns - 1):
            is_active = near[row, column] and (wanted[row, column] or not crests)
            if active[row, column] and not is_active:
                _halt(water, (row * water.width + column) * LANES)
            active[row, column], chosen[tiles] = is_active, column
            tiles += is_active
        for line in range(row * LANES, (row + 1) * LANES):
            for tile in range(tiles):
                strips[count] = line * water.width + chosen[tile] * LANES
                count += largest(load(water.depth, strips[count])) > WALL_M
    return strips[:count]


@kernel
def _spread(marked: Bools) -> Bools:
    """The tiles that are marked, or touch one that is. Those of the outer ring are left out."""
    near = np.zeros(marked.shape, np.bool_)
    for row in range(1, marked.shape[0] - 1):
        for line in range(row - 1, row + 2):
            for column in range(marked.shape[1] - 2):
                near[row, column + 1] |= marked[line, column] | marked[line, column + 1] | marked[line, column + 2]
    return near


@lean_kernel
def _halt(water: Water, corner: int) -> None:
    """A tile that is left behind must not go on feeding its neighbours."""
    for at in range(corner, corner + LANES * water.width, water.width):
        for flow in (water.u, water.v, water.next_u, water.next_v, water.flux_x, water.flux_y):
            store(flow, at, filled(0.0))
