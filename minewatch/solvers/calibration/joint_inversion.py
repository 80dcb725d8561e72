"""Fit the sources, the velocity model and the sensors' delays together, after Crosson (1976).

arrival = origin time + travel time in the model + delay of the sensor and phase

Each Gauss-Newton step eliminates the sources' own unknowns first (Pavlis and Booker, 1980), so its cost grows only
linearly with their number. Cauchy weights set wrong picks aside. Delays are drawn towards 0 by as much as their spread,
against the noise, warrants (empirical Bayes). That also settles what could be either a delay or a velocity.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from minewatch.solvers.calibration.pick_table import PickTable, Source
from minewatch.solvers.calibration.velocity_shapes import Shape
from minewatch.solvers.jit import Floats
from minewatch.solvers.location.event_arrays import TYPICAL
from minewatch.solvers.traveltime.sensor_network import Network

# How far each speed and each part of the shape may be out, as a share: for P and S alike, and for S besides.
_SPEED_DOUBTS, _SHAPE_DOUBTS = (0.3, 0.15), (0.25, 0.05)
_MOST_STEPS, _FEWEST_STEPS = 30, 6
_NUDGE_M, _NUDGE = 0.05, 1e-4
_EXACT = 1e20


class Inversion(NamedTuple):
    """`model` holds the natural logarithm of the speeds' factor and then the shape, as (part, phase).

    `covariance` is that of the model, flattened. `shift_error_m` is how far all ordinary events may be out together.
    """

    model: Floats
    covariance: Floats
    delays_s: Floats
    shift_error_m: Floats


def invert(sources: Sequence[Source], network: Network, shape: Shape) -> Inversion:
    problem = _Problem(sources, network, shape)
    for step in range(_MOST_STEPS):
        if problem.step() < 1 and step >= _FEWEST_STEPS:
            break
    return problem.result()


class _Problem:
    """The shared unknowns are the model and then the delays. Each source's own are x, y, z and its origin time."""

    def __init__(self, sources: Sequence[Source], network: Network, shape: Shape) -> None:
        self._network, self._shape = network, shape
        self._picks = picks = PickTable.of(sources, network)
        self._surveyed = np.array([source.surveyed for source in sources])
        self._count = 2 + 2 * len(shape.parts)
        self._shared = np.zeros(self._count + 2 * len(network.index))
        self._own = np.array([[*(source.position - network.origin), 0.0] for source in sources])
        self._timing = np.array([0 if s.fired_ns is None else max(s.fired_error_s, 1e-6) ** -2 for s in sources])
        misses_s = np.split(self._residuals(self._shared, self._own), np.flatnonzero(np.diff(picks.sources)) + 1)
        self._own[:, 3] = [np.median(each) for each in misses_s]
        self._spreads_s = np.full(2, TYPICAL * network.tolerance_s)
        self._weights = np.ones(len(picks.paths))
        self._covariance, self._pulls = np.empty(0), np.empty(0)

    def result(self) -> Inversion:
        count, pulls = self._count, self._pulls[~self._surveyed, :3]
        mean_pull = pulls.mean(axis=0) if len(pulls) else np.zeros((3, len(self._shared)))
        return Inversion(
            self._shared[:count].reshape(-1, 2),
            self._covariance[:count, :count],
            self._shared[count:].reshape(-1, 2),
            np.sqrt(np.diag(mean_pull @ self._covariance @ mean_pull.T)),
        )

    def step(self) -> float:
        """Returns the fall in chi-square that it owes to the shared unknowns."""
        picks, residuals = self._picks, self._residuals(self._shared, self._own)
        by_shared, by_own = self._derivatives(residuals)
        self._weigh(residuals, by_own)
        inverses, prior = self._own_covariances(by_own), self._prior()
        weighted = by_own * self._weights[:, None]
        places = np.repeat(np.arange(len(residuals)), 4), (4 * picks.sources[:, None] + np.arange(4)).ravel()
        spread_out = sparse.csr_array((weighted.ravel(), places), shape=(len(residuals), self._own.size))
        coupling = (spread_out.T @ by_shared).toarray().reshape(len(self._own), 4, -1)
        own_gradient = self._by_source(weighted * residuals[:, None])
        own_gradient[:, 3] -= self._timing * self._own[:, 3]

        self._pulls = inverses @ coupling
        flat_coupling, flat_pulls = (each.reshape(self._own.size, -1) for each in (coupling, self._pulls))
        normal = (by_shared.T @ by_shared.multiply(self._weights[:, None])).toarray() - flat_coupling.T @ flat_pulls
        gradient = (
            by_shared.T @ (self._weights * residuals) - flat_pulls.T @ own_gradient.ravel() - prior @ self._shared
        )
        self._covariance = np.linalg.inv(normal + prior)
        move = self._covariance @ gradient
        taken = self._move(move, (inverses @ own_gradient[..., None])[..., 0], prior, residuals)

        resolved = (1 - np.diag(self._covariance) * np.diag(prior))[self._count :].reshape(-1, 2).sum(axis=0)
        squares = np.square(self._shared[self._count :]).reshape(-1, 2).sum(axis=0)
        self._spreads_s = np.clip(np.sqrt(squares / np.maximum(resolved, 1e-3)), self._spreads_s / 3, None).clip(1e-5)
        return float(taken * move @ gradient)

    def _move(self, move: Floats, own_move: Floats, prior: Floats, residuals: Floats) -> float:
        """Take the largest share of the step that lowers the cost. A poorly held source takes less of its own."""
        before = self._costs(self._own, residuals).sum() + self._shared @ prior @ self._shared
        for share in (1, 0.4, 0.1, 0):
            shared, whole = self._shared + share * move, own_move - share * self._pulls @ move
            trials = [self._bounded(self._own + part * whole) for part in (1, 0.3, 0)]
            costs = np.array([self._costs(own, self._residuals(shared, own)) for own in trials])
            if costs.min(axis=0).sum() + shared @ prior @ shared <= before:
                self._shared, self._own = shared, np.array(trials)[costs.argmin(axis=0), np.arange(len(self._own))]
                break
        return share

    def _bounded(self, own: Floats) -> Floats:
        inside = np.clip(own[:, :3], *self._network.bounds[:, :3])
        return np.column_stack([np.where(self._surveyed[:, None], self._own[:, :3], inside), own[:, 3]])

    def _costs(self, own: Floats, residuals: Floats) -> Floats:
        return np.asarray(self._by_source(self._weights * residuals**2) + self._timing * own[:, 3] ** 2)

    def _by_source(self, values: Floats) -> Floats:
        return np.add.reduceat(values, np.searchsorted(self._picks.sources, np.arange(len(self._own))))

    def _travel_s(self, shared: Floats, own: Floats) -> Floats:
        model, picks = shared[: self._count].reshape(-1, 2), self._picks
        return np.asarray(self._shape.times_s(picks, own[:, :3].copy(), model[1:]) * np.exp(-model[0])[picks.is_s])

    def _residuals(self, shared: Floats, own: Floats) -> Floats:
        picks = self._picks
        delays_s = shared[self._count + 2 * picks.sensors + picks.is_s]
        return np.asarray(picks.times_s - own[picks.sources, 3] - self._travel_s(shared, own) - delays_s)

    def _derivatives(self, residuals: Floats) -> tuple[Any, Floats]:
        """Of each predicted time: by the shared unknowns, as a sparse array, and by its source's own."""
        picks, shared, own = self._picks, self._shared, self._own
        moved = (own + _NUDGE_M * axis for axis in np.eye(4)[:3])
        by_place = [(residuals - self._residuals(shared, each)) / _NUDGE_M for each in moved]
        parts = np.arange(1, self._count // 2)
        reshaped = (shared + _NUDGE * (np.arange(len(shared)) // 2 == part) for part in parts)
        by_shape = [(residuals - self._residuals(each, own)) / _NUDGE for each in reshaped]
        ones = np.ones(len(residuals))
        values = np.column_stack([-self._travel_s(shared, own), *by_shape, ones])
        columns = np.column_stack([0 * picks.sensors, *np.outer(2 * parts, ones), self._count + 2 * picks.sensors])
        places = np.repeat(np.arange(len(ones)), values.shape[1]), (columns + picks.is_s[:, None]).astype(int).ravel()
        by_shared = sparse.csr_array((values.ravel(), places), shape=(len(ones), len(shared)))
        return by_shared, np.column_stack([*by_place, ones])

    def _own_covariances(self, by_own: Floats) -> Floats:
        """The volume is a weak prior, and a survey an exact one."""
        normal = self._by_source(self._weights[:, None, None] * by_own[:, :, None] * by_own[:, None])
        loose = 12 / np.maximum(np.ptp(self._network.bounds[:, :3], axis=0), 1e-3) ** 2
        prior = np.column_stack([np.where(self._surveyed[:, None], _EXACT, loose), self._timing])
        return np.linalg.inv(normal + prior[:, None] * np.eye(4))

    def _weigh(self, residuals: Floats, by_own: Floats) -> None:
        """Residuals are first enlarged by the share that their own source has absorbed."""
        picks = self._picks
        if not len(self._covariance):
            self._weights *= (TYPICAL * self._network.tolerance_s) ** -2
        leverage = self._weights * np.einsum(
            "ij,ijk,ik->i", by_own, self._own_covariances(by_own)[picks.sources], by_own
        )
        full_s, telling = np.abs(residuals) / np.sqrt(np.clip(1 - leverage, 0.02, 1)), leverage < 0.9
        groups = (telling & (picks.is_s == is_s) for is_s in (0, 1))
        typical_s = np.array([1.48 * np.median(full_s[each] if each.sum() >= 10 else full_s) for each in groups])
        # With few picks, the shared unknowns absorb much of the noise too.
        spare = max(1 - (leverage.sum() + len(np.unique(picks.paths)) / 2) / len(residuals), 0.05) / (
            1 - leverage.mean()
        )
        variances = np.maximum(typical_s[picks.is_s] ** 2 / min(spare, 1), np.maximum(picks.sigmas_s, 1e-5) ** 2)
        self._weights = 1 / (variances + full_s**2 / 9)

    def _prior(self) -> Floats:
        """The inverse covariance of the shared unknowns."""
        prior = np.diag(np.r_[np.zeros(self._count), np.tile(self._spreads_s**-2, len(self._network.index))])
        for at in range(0, self._count, 2):
            both, s_besides = _SHAPE_DOUBTS if at else _SPEED_DOUBTS
            prior[at : at + 2, at : at + 2] = np.linalg.inv(both**2 + np.diag([0, s_besides**2]))
        return prior
