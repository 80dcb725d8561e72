"""The source that explains the most picks, given that it explains one of them.

Fixing one pick, the anchor, fixes the origin time at every position. What is left, position and
stretch, is searched by branch and bound, so no event is missed for want of a lucky start.
"""

import math
from typing import NamedTuple

import numpy as np

from minewatch.solvers.jit import Floats, Ints, kernel
from minewatch.solvers.traveltime.medium import Medium, steepest_slope, travel_time

_DEPTH = 64
# Only hopeless windows, dense with false picks, come near this.
_MAX_CELLS = 60_000


class Options(NamedTuple):
    """Each way in which each pick might be an arrival, sorted by path."""

    paths: Ints
    picks: Ints
    times: Floats  # seconds after the anchor
    tolerances: Floats


@kernel
def best_source(
    rows: Floats,
    bounds: Floats,
    anchor_path: int,
    paths: Ints,
    picks: Ints,
    times: Floats,
    tolerances: Floats,
    to_beat: float,
) -> tuple[float, Floats]:
    """The highest score above `to_beat` and its (x, y, z, stretch), or a score of 0.

    Each path scores 1 - (residual / tolerance)² for its best pick. A cell carries only the options
    that can still score somewhere inside it, so the work shrinks with the cell.
    """
    medium, options = Medium(rows), Options(paths, picks, times, tolerances)
    best, source = to_beat, np.zeros(4)
    finest = 0.25 * tolerances.min()
    slope = steepest_slope(medium, anchor_path)

    cells = np.empty((_DEPTH + 2, 8))  # centre and half-widths
    alive = np.empty((_DEPTH + 2, len(paths)), np.int64)
    counts, promises = np.empty(_DEPTH + 2, np.int64), np.empty(_DEPTH + 2)
    parent, survivors = np.empty(8), np.empty(len(paths), np.int64)
    for j in range(4):
        cells[0, j], cells[0, 4 + j] = (bounds[0, j] + bounds[1, j]) / 2, (bounds[1, j] - bounds[0, j]) / 2
    for i in range(len(paths)):
        alive[0, i] = i
    counts[0], promises[0] = len(paths), math.inf
    span = np.abs(times).max() / bounds[0, 3]

    top, visited = 1, 0
    while top > 0 and visited < _MAX_CELLS:
        top -= 1
        if promises[top] <= best + 0.05:
            continue
        count = counts[top]
        for j in range(8):
            parent[j] = cells[top, j]
        for i in range(count):
            survivors[i] = alive[top, i]
        # Halve whichever side blurs the predicted times most.
        axis, blur = 3, parent[7] * span
        for j in range(3):
            if 2 * slope * parent[4 + j] > blur:
                axis, blur = j, 2 * slope * parent[4 + j]
        if blur < finest or top >= _DEPTH:
            continue
        parent[4 + axis] /= 2
        first = top
        for side in (-1.0, 1.0):
            for j in range(8):
                cells[top, j] = parent[j]
            cells[top, axis] += side * parent[4 + axis]
            score, promises[top], counts[top] = _appraise(
                medium, options, anchor_path, cells, alive, top, survivors, count
            )
            if score > best:
                best = score
                for j in range(4):
                    source[j] = cells[top, j]
            top += promises[top] > best
        visited += 2
        if top == first + 2 and promises[first] > promises[first + 1]:
            _swap(cells, alive, counts, promises, first)
    return (best if best > to_beat else 0.0), source


@kernel
def _swap(cells: Floats, alive: Ints, counts: Ints, promises: Floats, a: int) -> None:
    """So that the more promising half is opened first, and sets a high bar early."""
    b = a + 1
    for j in range(8):
        cells[a, j], cells[b, j] = cells[b, j], cells[a, j]
    for i in range(max(counts[a], counts[b])):
        alive[a, i], alive[b, i] = alive[b, i], alive[a, i]
    counts[a], counts[b] = counts[b], counts[a]
    promises[a], promises[b] = promises[b], promises[a]


@kernel
def _appraise(
    medium: Medium,
    options: Options,
    anchor_path: int,
    cells: Floats,
    alive: Ints,
    cell: int,
    survivors: Ints,
    count: int,
) -> tuple[float, float, int]:
    """The score at the cell's centre, the most that any point in it can score, and the options left."""
    paths, picks, times, tolerances = options
    x, y, z, stretch = cells[cell, 0], cells[cell, 1], cells[cell, 2], cells[cell, 3]
    radius = math.sqrt(cells[cell, 4] ** 2 + cells[cell, 5] ** 2 + cells[cell, 6] ** 2)
    reach = radius * (stretch + cells[cell, 7])
    anchor_time = travel_time(medium, anchor_path, x, y, z)
    anchor_slope = steepest_slope(medium, anchor_path)
    score = promise = path_score = path_promise = predicted = slack = 0.0
    kept, path, path_pick, scored_pick = 0, -1, -1, -1
    for n in range(count):
        i = survivors[n]
        if paths[i] != path:
            score, promise = score + path_score, promise + path_promise
            scored_pick = path_pick if path_score > 0 else -1
            path, path_score, path_promise = paths[i], 0.0, 0.0
            delay = travel_time(medium, path, x, y, z) - anchor_time
            predicted = stretch * delay
            slack = reach * (anchor_slope + steepest_slope(medium, path)) + cells[cell, 7] * abs(delay)
        miss = abs(times[i] - predicted)
        if miss - slack < tolerances[i]:
            alive[cell, kept] = i
            kept += 1
            path_promise = max(path_promise, 1 - (max(miss - slack, 0.0) / tolerances[i]) ** 2)
            fit = 1 - (miss / tolerances[i]) ** 2
            # Beside its sensor, one pick fits as both P and S. It counts once.
            if fit > path_score and picks[i] != scored_pick:
                path_score, path_pick = fit, picks[i]
    return score + path_score, promise + path_promise, kept
