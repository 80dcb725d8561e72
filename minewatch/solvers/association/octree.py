"""The source that explains the most picks, given that it explains one of them.

Fixing one pick, the anchor, fixes the origin time at every position. What is left, position and
stretch, is searched by branch and bound, so no event is missed for want of a lucky start.
"""

import math
from typing import NamedTuple

import numpy as np

from minewatch.solvers.jit import Floats, Ints, Singles, inline_kernel, kernel, lean_kernel
from minewatch.solvers.traveltime.medium import Medium, steepest_slope, time_and_gradient

_DEPTH = 64
# Only hopeless windows, dense with false picks, come near this.
_MAX_CELLS = 40_000
# A pick whose back-azimuth points within 20° of the source counts this much more.
_BEARING_BONUS, _BEARING_SINE = 0.3, 0.34


class Options(NamedTuple):
    """Each way in which each pick might be an arrival, sorted by path."""

    paths: Ints
    picks: Ints
    times: Floats  # seconds after the anchor
    tolerances: Floats
    weights: Floats
    axes: Floats  # east and north of the back-azimuth; 0 where there is none


@inline_kernel
def worth_more(score: float) -> float:
    """The least score that would be a real gain. The locator refines the source, so the last part needs no proof."""
    return max(score + 1, 1.2 * score)


@kernel
def best_source(
    rows: Floats,
    tables: Singles,
    heads: Floats,
    levels: Floats,
    frame: Floats,
    bounds: Floats,
    anchor_path: int,
    paths: Ints,
    picks: Ints,
    times: Floats,
    tolerances: Floats,
    weights: Floats,
    axes: Floats,
    to_beat: float,
) -> tuple[float, Floats]:
    """The highest score above `to_beat` and its (x, y, z, stretch), or a score of 0.

    Each path scores weight × (1 - (residual / tolerance)²) for its best pick. A cell carries only the
    options that can still score somewhere inside it, so the work shrinks with the cell.
    """
    if not len(paths):
        return 0.0, np.zeros(4)
    medium, options = (
        Medium(rows, tables, heads, levels, frame),
        Options(paths, picks, times, tolerances, weights, axes),
    )
    best, source = to_beat, np.zeros(4)
    finest = 0.6 * tolerances.min()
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

    top, visited = 1, 0
    while top > 0 and visited < _MAX_CELLS:
        top -= 1
        if promises[top] <= (worth_more(best) if best > to_beat else best):
            continue
        count = counts[top]
        for j in range(8):
            parent[j] = cells[top, j]
        span = 0.0
        for i in range(count):
            survivors[i] = alive[top, i]
            span = max(span, abs(times[survivors[i]]))
        # Halve whichever side blurs the predicted times most.
        axis, blur = 3, 0.6 * parent[7] * span
        for j in range(3):
            if 1.5 * slope * parent[4 + j] > blur:
                axis, blur = j, 1.5 * slope * parent[4 + j]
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


@lean_kernel
def _swap(cells: Floats, alive: Ints, counts: Ints, promises: Floats, a: int) -> None:
    """So that the more promising half is opened first, and sets a high bar early."""
    b = a + 1
    for j in range(8):
        cells[a, j], cells[b, j] = cells[b, j], cells[a, j]
    for i in range(max(counts[a], counts[b])):
        alive[a, i], alive[b, i] = alive[b, i], alive[a, i]
    counts[a], counts[b] = counts[b], counts[a]
    promises[a], promises[b] = promises[b], promises[a]


@lean_kernel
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
    paths, picks, times, tolerances, weights, axes = options
    x, y, z, stretch = cells[cell, 0], cells[cell, 1], cells[cell, 2], cells[cell, 3]
    half_x, half_y, half_z, half_stretch = cells[cell, 4], cells[cell, 5], cells[cell, 6], cells[cell, 7]
    radius = math.sqrt(half_x**2 + half_y**2 + half_z**2)
    anchor_time, ax, ay, az = time_and_gradient(medium, anchor_path, x, y, z)
    anchor_reach = radius * steepest_slope(medium, anchor_path)
    anchor_bend = anchor_reach**2 / (2 * anchor_time + 1e-12)
    # Contacts and voids bend wavefronts more sharply than distance alone does.
    kinks = 0.3 if len(medium.tables) else 0.0
    score = promise = path_score = path_promise = predicted = slack = 0.0
    kept, path, path_pick, scored_pick = 0, -1, -1, -1
    for n in range(count):
        i = survivors[n]
        if paths[i] != path:
            score, promise = score + path_score, promise + path_promise
            scored_pick = path_pick if path_score > 0 else -1
            path, path_score, path_promise = paths[i], 0.0, 0.0
            time, gx, gy, gz = time_and_gradient(medium, path, x, y, z)
            predicted = stretch * (time - anchor_time)
            # How far the delay can move within the cell: its tangent plane, plus the wavefronts' curvature.
            reach = radius * steepest_slope(medium, path)
            slack = abs(gx - ax) * half_x + abs(gy - ay) * half_y + abs(gz - az) * half_z
            slack += kinks * reach
            slack = min(slack + max(reach**2 / (2 * time + 1e-12), anchor_bend), reach + anchor_reach)
            slack = slack * (stretch + half_stretch) + half_stretch * abs(time - anchor_time)
        miss = abs(times[i] - predicted)
        if miss - slack < tolerances[i]:
            alive[cell, kept] = i
            kept += 1
            weight = most = weights[i]
            if axes[i, 0] != 0 or axes[i, 1] != 0:
                dx, dy = x - medium.paths[path, 0], y - medium.paths[path, 1]
                aside = abs(dx * axes[i, 1] - dy * axes[i, 0]) - _BEARING_SINE * math.sqrt(dx * dx + dy * dy)
                weight *= 1 + _BEARING_BONUS * (aside < 0)
                most *= 1 + _BEARING_BONUS * (aside < 1.34 * radius)
            path_promise = max(path_promise, most * (1 - (max(miss - slack, 0.0) / tolerances[i]) ** 2))
            fit = weight * (1 - (miss / tolerances[i]) ** 2)
            # Beside its sensor, one pick fits as both P and S. It counts once.
            if fit > path_score and picks[i] != scored_pick:
                path_score, path_pick = fit, picks[i]
    return score + path_score, promise + path_promise, kept
