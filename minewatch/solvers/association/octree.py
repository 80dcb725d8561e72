"""The source that explains the most picks, given that it explains one of them.

Fixing one pick, the anchor, fixes the origin time at every position. What is left, position and
stretch, is searched by branch and bound, so no event is missed for want of a lucky start. Each cell
is cut into sixteen, which are appraised together.
"""

from typing import NamedTuple

import numpy as np

from minewatch.solvers.association.options import (
    DELAY,
    EAST,
    NORTH,
    PART_S,
    PATH,
    WHOLE_S,
    Options,
    Rock,
    best_matches,
    options_of,
)
from minewatch.solvers.jit import Floats, Ints, Singles, inline_kernel, kernel, lean_kernel
from minewatch.solvers.lanes import LANES, Lanes, below, larger, load, root, smaller, store
from minewatch.solvers.traveltime.medium import Medium, rays_from, steepest_slope, time_and_gradient

_DEPTH, _CUTS = 16, 4
# Only hopeless windows, dense with false picks, come near this.
_MAX_CELLS = 6000
# A pick whose back-azimuth points within 20° of the source counts this much more.
_BEARING_BONUS, _BEARING_SINE = 0.3, 0.34
# The rows of a level: the four coordinates of each cell's centre come first, and each option's gap last.
_PROMISE, _SCORE, _RAY, _GAPS = 4, 5, 6, 10


class _Level(NamedTuple):
    """The sixteen parts of one cell."""

    cells: Singles
    half: Floats  # their half-widths
    alive: Ints  # the options that could score in the whole cell


class _Stack(NamedTuple):
    """A level for each depth, and how many options are alive in it."""

    cells: Singles
    halves: Floats
    alive: Ints
    counts: Ints
    sides: Singles  # on which side of each cut each lane lies


@inline_kernel
def worth_more(score: float) -> float:
    """The least score that would be a real gain. The locator refines the source, so the last part needs no proof."""
    return max(score + 1, 1.2 * score)


@kernel
def best_source(
    rock: Rock, rows: Floats, anchor: Floats, anchor_path: int, to_beat: float, share: float, p_only: bool
) -> tuple[float, Floats, Floats]:
    """The highest score, its source timed from the anchor, and its matches. None match unless it beats `to_beat`.

    Each path scores weight × (1 - (residual / tolerance)²) for its best pick.
    """
    medium, bounds, tolerance, knows_s = rock
    delay = anchor[DELAY + anchor_path - int(anchor[PATH])]
    options = options_of(rows, anchor[WHOLE_S], anchor[PART_S] - delay, tolerance, share, knows_s, p_only)
    count, source = len(options.paths), np.zeros(5)
    stack = _Stack(
        np.empty((_DEPTH, _GAPS + count, LANES), np.float32),
        np.empty((_DEPTH, 4)),
        np.empty((_DEPTH, count), np.int64),
        np.empty(_DEPTH, np.int64),
        np.empty((_CUTS, LANES), np.float32),
    )
    score = _walk(Medium(*medium), bounds, rows, options, anchor_path, to_beat, source, stack)
    if score <= to_beat:
        return 0.0, source, np.empty((0, 3))
    due = rays_from(*medium, source)[0].copy()
    first = due[anchor_path]
    for path in range(len(due)):
        due[path] = (due[path] - first) * source[3]
    source[4] = -delay - first * source[3]
    return score, source, best_matches(options, due, np.float64(1.0), knows_s)


@lean_kernel
def _walk(
    medium: Medium,
    bounds: Floats,
    rows: Floats,
    options: Options,
    anchor_path: int,
    to_beat: float,
    source: Floats,
    stack: _Stack,
) -> float:
    """Depth first, the most promising part first, so that a high bar is set early.

    A cell carries only the options that can still score somewhere inside it, so the work shrinks with it.
    """
    cells, halves, alive, counts, sides = stack
    finest, slope = np.inf, steepest_slope(medium, anchor_path)
    for i in range(len(options.paths)):
        alive[0, i], cells[0, _GAPS + i, 0], finest = i, 0, min(finest, 0.6 * options.tolerances[i])
    for j in range(4):
        cells[0, j, 0], halves[0, j] = (bounds[0, j] + bounds[1, j]) / 2, (bounds[1, j] - bounds[0, j]) / 2
    for lane in range(LANES):
        cells[0, _PROMISE, lane] = np.inf if lane == 0 else 0
        for cut in range(_CUTS):
            sides[cut, lane] = 1 if lane >> cut & 1 else -1
    counts[0], best, depth, cuts = len(options.paths), to_beat, 0, 0
    while depth >= 0 and cuts < _MAX_CELLS:
        lane = _highest(cells[depth, _PROMISE])
        if cells[depth, _PROMISE, lane] <= (worth_more(best) if best > to_beat else best):
            depth -= 1
            continue
        cells[depth, _PROMISE, lane] = 0
        count, span = 0, 0.0
        for n in range(counts[depth]):
            alive[depth + 1, count] = alive[depth, n]
            count += cells[depth, _GAPS + n, lane] < 1
        for n in range(count if halves[depth, 3] else 0):
            span = max(span, abs(options.times[alive[depth + 1, n]]))
        level = _Level(cells[depth + 1], halves[depth + 1], alive[depth + 1, :count])
        for j in range(4):
            level.half[j] = halves[depth, j]
            store(level.cells, j, cells[depth, j, lane])
        blur = _cut(level, sides, 1.5 * slope, 0.6 * span)
        _appraise(medium, rows, options, anchor_path, level)
        cuts += 1
        lane = _highest(level.cells[_SCORE])
        if level.cells[_SCORE, lane] > best:
            best = level.cells[_SCORE, lane]
            for j in range(4):
                source[j] = level.cells[j, lane]
        if blur >= finest and depth + 2 < _DEPTH:
            depth += 1
            counts[depth] = count
    return best


@inline_kernel
def _highest(values: Singles) -> int:
    best, top = 0, values[0]
    for lane in range(1, LANES):
        best, top = (lane, values[lane]) if values[lane] > top else (best, top)
    return best


@inline_kernel
def _cut(level: _Level, sides: Singles, per_metre: float, per_stretch: float) -> float:
    """Halve whichever side blurs the predicted times most, four times. Returns the blur that is left."""
    half, cut = level.half, 0
    while True:
        axis, blur = 3, per_stretch * half[3]
        for j in range(3):
            if per_metre * half[j] > blur:
                axis, blur = j, per_metre * half[j]
        if cut == _CUTS:
            return float(blur)
        half[axis] /= 2
        store(level.cells, axis, load(level.cells, axis) + load(sides, cut) * half[axis])
        cut += 1


@inline_kernel
def _rays(medium: Medium, path: int, cells: Singles) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """`time_and_gradient` at each centre."""
    if len(medium.tables):
        for lane in range(LANES):
            x, y, z = np.float64(cells[0, lane]), np.float64(cells[1, lane]), np.float64(cells[2, lane])
            ray = time_and_gradient(medium, path, x, y, z)
            for j in range(4):
                cells[_RAY + j, lane] = ray[j]
        return load(cells, _RAY), load(cells, _RAY + 1), load(cells, _RAY + 2), load(cells, _RAY + 3)
    sensors, slowness = medium.paths, steepest_slope(medium, path)
    dx, dy, dz = load(cells, 0) - sensors[path, 0], load(cells, 1) - sensors[path, 1], load(cells, 2) - sensors[path, 2]
    distance = root(dx * dx + dy * dy + dz * dz + 1e-12)
    slope = slowness / distance
    return distance * slowness, dx * slope, dy * slope, dz * slope


@lean_kernel
def _appraise(medium: Medium, rows: Floats, options: Options, anchor_path: int, level: _Level) -> None:
    """Fill in each centre's score, the most that any point in its cell can score, and each option's gap."""
    cells, half = level.cells, level.half
    half_x, half_y, half_z, half_stretch = half[0], half[1], half[2], half[3]
    radius, stretch = np.sqrt(half_x**2 + half_y**2 + half_z**2), load(cells, 3)
    anchor_time, ax, ay, az = _rays(medium, anchor_path, cells)
    anchor_reach = radius * steepest_slope(medium, anchor_path)
    anchor_bend = anchor_reach**2 / (2 * anchor_time + 1e-12)
    # Contacts and voids bend wavefronts more sharply than distance alone does.
    kinks = 0.3 if len(medium.tables) else 0.0
    score = promise = path_score = path_promise = predicted = earlier = slack = stretch * 0
    path, after_its_p = -1, False
    for n in range(len(level.alive)):
        i = level.alive[n]
        pick = options.picks[i]
        if options.paths[i] != path:
            score, promise, earlier = score + path_score, promise + path_promise, predicted
            after_its_p = path % 2 == 0 and options.paths[i] == path + 1
            path, path_score, path_promise = options.paths[i], stretch * 0, stretch * 0
            time, gx, gy, gz = _rays(medium, path, cells)
            predicted = stretch * (time - anchor_time)
            # How far the delay can move within the cell: its tangent plane, plus the wavefronts' curvature.
            reach = radius * steepest_slope(medium, path)
            slack = abs(gx - ax) * half_x + abs(gy - ay) * half_y + abs(gz - az) * half_z + kinks * reach
            slack = smaller(slack + larger(0.5 * reach**2 / (time + 1e-12), anchor_bend), reach + anchor_reach)
            slack = slack * (stretch + half_stretch) + abs(time - anchor_time) * half_stretch
        miss, per_tolerance = abs(predicted - options.times[i]), 1 / options.tolerances[i]
        gap = larger(miss - slack, 0) * per_tolerance
        store(cells, _GAPS + n, gap)
        miss *= per_tolerance
        most, fit = (1 - gap * gap) * options.weights[i], (1 - miss * miss) * options.weights[i]
        east, north = rows[pick, EAST], rows[pick, NORTH]
        if path != rows[pick, PATH]:
            if after_its_p:
                # Beside its sensor, one pick fits as both P and S. It counts once.
                fit *= below(options.tolerances[i], predicted - earlier)
        elif east != 0 or north != 0:
            dx, dy = load(cells, 0) - medium.paths[path, 0], load(cells, 1) - medium.paths[path, 1]
            aside = abs(dx * north - dy * east) - _BEARING_SINE * root(dx * dx + dy * dy)
            fit *= 1 + _BEARING_BONUS * below(aside, 0)
            most *= 1 + _BEARING_BONUS * below(aside, 1.34 * radius)
        path_promise, path_score = larger(most, path_promise), larger(fit, path_score)
    store(cells, _SCORE, score + path_score)
    store(cells, _PROMISE, promise + path_promise)
