"""The objective of the smallest location error, from the covariance that linearised least squares would give."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from minewatch.solvers.jit import Floats, kernel
from minewatch.solvers.network_design.assumed_errors import AssumedErrors
from minewatch.solvers.network_design.placement.representative_sources import typical
from minewatch.solvers.network_design.placement.travel_time_fields import RayField

# A sensor's reading of a source holds the lower triangles of two matrices, and then these.
_EAST, _EAST_NORTH, _NORTH, _VARIANCE = range(-4, 0)


@dataclass(frozen=True)
class LocationError:
    """The RMS error of each source, judged by its `weighted_mean`.

    The locator gives an event's picks one weight, though the error of velocity makes far ones worse. So the
    covariance is N⁻¹ M N⁻¹, where N is the locator's normal matrix and M is the true covariance of its right-hand side.
    The volume's `sides_m` and the range of `stretch` are weak priors.
    """

    field: RayField
    shares: Floats
    assumed_errors: AssumedErrors
    sides_m: Floats
    stretch: float = 0.0
    SOFTNESS: ClassVar[tuple[float, ...]] = (0.0,)
    FEW: ClassVar[int] = 120

    @property
    def sources(self) -> Floats:
        return self.field.sources

    @property
    def _priors(self) -> Floats:
        """Inverse variances of x, y, z, origin time and perhaps stretch."""
        return np.array([6 / side**2 for side in (*self.sides_m, math.inf, self.stretch) if side])

    def readings(self, places: Floats) -> Floats:
        assumed_errors = self.assumed_errors
        rays = np.ascontiguousarray(self.field.rays(places))
        terms = _terms(rays, len(self._priors), assumed_errors.pick_error_s**2, assumed_errors.velocity_error**2)
        if assumed_errors.azimuth_error_deg is not None:
            east, north = self.sources.T[:2, None] - places.T[:2, :, None]
            # Beside a source, a real sensor's azimuth is no better for being closer still.
            range_m2 = east**2 + north**2 + (self.sides_m.max() / 50) ** 2
            weight = (range_m2 * math.radians(assumed_errors.azimuth_error_deg)) ** -2
            terms[:, _EAST], terms[:, _EAST_NORTH], terms[:, _NORTH] = weight * [north**2, -east * north, east**2]
        return terms

    def tally(self, readings: Floats) -> Floats:
        return np.asarray(readings.sum(axis=0, keepdims=True))

    def by_source(self, tally: Floats, readings: Floats, width: float = 0.0) -> Floats:
        return _errors(tally[0], np.ascontiguousarray(readings), self._priors)

    def cost(self, results: Floats, width: float = 0.0) -> Floats:
        return weighted_mean(results, self.shares)

    def thinned(self, count: int, results: Floats | None = None) -> Self:
        if len(self.sources) <= count:
            return self
        chosen, shares = typical(self.sources, count)
        return replace(self, field=self.field.only(chosen), shares=shares)


def weighted_mean(errors: Floats, shares: Floats) -> Floats:
    """Of the fourth powers. It stands in for the 95% confidence distance, which the worst places decide."""
    return np.asarray((np.square(np.square(errors)) @ shares) ** 0.25)


@kernel
def _terms(rays: Floats, unknowns: int, pick_variance: float, velocity_variance: float) -> Floats:
    """Each place's share of N and of M before weighting, as (place, term, source). Its phases share a ray's error."""
    _, phases, places, sources = rays.shape
    pairs = unknowns * (unknowns + 1) // 2
    terms = np.zeros((places, 2 * pairs + 4, sources))
    slopes, pull = np.ones((5, phases, sources)), np.empty((5, sources))
    for p in range(places):
        pull[:] = 0
        for phase in range(phases):
            for i in range(5):
                for s in range(sources):
                    if i != 3:
                        slopes[i, phase, s] = rays[(i + 1) % 5, phase, p, s]
                    pull[i, s] += slopes[i, phase, s] * rays[0, phase, p, s]
        for s in range(sources):
            terms[p, _VARIANCE, s] = phases * pick_variance + velocity_variance * pull[4, s]
        for i in range(unknowns):
            for j in range(i + 1):
                normal, spread = terms[p, i * (i + 1) // 2 + j], terms[p, pairs + i * (i + 1) // 2 + j]
                for phase in range(phases):
                    for s in range(sources):
                        normal[s] += slopes[i, phase, s] * slopes[j, phase, s]
                for s in range(sources):
                    spread[s] = pick_variance * normal[s] + velocity_variance * pull[i, s] * pull[j, s]
    return terms


@kernel
def _errors(fixed: Floats, readings: Floats, priors: Floats) -> Floats:
    """The root of the trace of the position's covariance, as (layout, source). Sources come last, to vectorise."""
    layouts, sensors, count, sources = readings.shape
    n, pairs = len(priors), (count - 4) // 2
    errors, terms = np.zeros((layouts, sources)), np.empty((count, sources))
    normal, spread = np.empty((n, n, sources)), np.empty((n, n, sources))
    for layout in range(layouts):
        for t in range(count):
            for s in range(sources):
                terms[t, s] = fixed[t, s]
            for sensor in range(sensors):
                for s in range(sources):
                    terms[t, s] += readings[layout, sensor, t, s]
        # The origin time's own term counts the picks.
        weight = terms[9] / terms[_VARIANCE]
        for i in range(n):
            for j in range(n):
                t = max(i, j) * (max(i, j) + 1) // 2 + min(i, j)
                for s in range(sources):
                    known = priors[i] * (i == j) + terms[count + _EAST + min(t, 2), s] * (t < 3)
                    normal[i, j, s] = weight[s] * terms[t, s] + known
                    spread[i, j, s] = weight[s] ** 2 * terms[pairs + t, s] + known
        _invert(normal)
        for axis in range(3):
            for i in range(n):
                for j in range(n):
                    for s in range(sources):
                        errors[layout, s] += normal[axis, i, s] * spread[i, j, s] * normal[axis, j, s]
    return np.sqrt(np.abs(errors))


@kernel
def _invert(matrices: Floats) -> None:
    """In place, by Gauss and Jordan. They are (row, column, matrix) and positive definite, so no pivot is sought."""
    n, _, count = matrices.shape
    factor = np.empty(count)
    for k in range(n):
        for s in range(count):
            factor[s], matrices[k, k, s] = 1 / matrices[k, k, s], 1
        for j in range(n):
            for s in range(count):
                matrices[k, j, s] *= factor[s]
        for i in range(n):
            if i != k:
                for s in range(count):
                    factor[s], matrices[i, k, s] = matrices[i, k, s], 0
                for j in range(n):
                    for s in range(count):
                        matrices[i, j, s] -= factor[s] * matrices[k, j, s]
