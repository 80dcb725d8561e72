"""Where a second solution that fits as well would be, given the first."""

import math

import numpy as np

from minewatch.solvers.jit import Floats, kernel
from minewatch.solvers.location.cholesky import back_substitute, factorise, inverse, quadratic_form
from minewatch.solvers.location.event_arrays import ORIGIN, STRETCH, Problem

# Sensors that are this many, and spread this much across their best plane, tell its two sides apart.
_MANY, _THICK = 12, 0.25


@kernel
def mirror_starts(problem: Problem, solution: Floats) -> list[Floats]:
    """The mirror image in the sensors' plane and, where velocity is free, the inverse in their sphere.

    Sensors on a plane are equally far from a point and its image. Sensors on a sphere, as the
    corners of a cube are, are at distances in one ratio from a point and its inverse.
    """
    picks = len(problem.paths)
    offsets, centre = np.empty((picks, 3)), np.zeros(3)
    for i in range(picks):
        for axis in range(3):
            offsets[i, axis] = problem.medium.paths[problem.paths[i], axis]
            centre[axis] += offsets[i, axis] / picks
    scatter, moment, spread = np.zeros((3, 3)), np.zeros(3), 0.0
    for i in range(picks):
        for axis in range(3):
            offsets[i, axis] -= centre[axis]
        squared = offsets[i, 0] ** 2 + offsets[i, 1] ** 2 + offsets[i, 2] ** 2
        spread += squared / picks
        for j in range(3):
            moment[j] += offsets[i, j] * squared / 2
            for k in range(3):
                scatter[j, k] += offsets[i, j] * offsets[i, k]
    for j in range(3):
        scatter[j, j] += 1e-9 * spread + 1e-9

    normal = _thinnest_direction(scatter)
    starts = [_reflect(solution, centre, normal)]
    if picks >= _MANY and quadratic_form(scatter, normal) > _THICK**2 * spread * picks:
        starts.clear()
    if problem.bounds[1, STRETCH] > problem.bounds[0, STRETCH]:
        factorise(scatter)
        back_substitute(scatter, moment)
        starts.append(_invert(solution, centre, moment, spread))
    for start in starts:
        for j in range(ORIGIN):
            start[j] = min(max(start[j], problem.bounds[0, j]), problem.bounds[1, j])
    return starts


@kernel
def _thinnest_direction(scatter: Floats) -> Floats:
    """By inverse iteration, which converges at once for the flat arrays that matter."""
    sharpen, direction = inverse(scatter), np.empty(3)
    x, y, z = 0.31, 0.43, 0.85
    for _ in range(8):
        for j in range(3):
            direction[j] = sharpen[j, 0] * x + sharpen[j, 1] * y + sharpen[j, 2] * z
        length = math.sqrt(direction[0] ** 2 + direction[1] ** 2 + direction[2] ** 2)
        x, y, z = direction[0] / length, direction[1] / length, direction[2] / length
    direction[0], direction[1], direction[2] = x, y, z
    return direction


@kernel
def _reflect(solution: Floats, centre: Floats, normal: Floats) -> Floats:
    image, height = solution.copy(), 0.0
    for axis in range(3):
        height += (solution[axis] - centre[axis]) * normal[axis]
    for axis in range(3):
        image[axis] -= 2 * height * normal[axis]
    return image


@kernel
def _invert(solution: Floats, centre: Floats, shift: Floats, spread: float) -> Floats:
    """In the least-squares sphere, which lies `shift` from the sensors' centre."""
    image, radius2, distance2 = solution.copy(), spread, 1e-9
    for axis in range(3):
        radius2 += shift[axis] ** 2
        distance2 += (solution[axis] - centre[axis] - shift[axis]) ** 2
    for axis in range(3):
        middle = centre[axis] + shift[axis]
        image[axis] = middle + (solution[axis] - middle) * radius2 / distance2
    image[STRETCH] *= math.sqrt(distance2 / max(radius2, 1e-9))
    return image
