"""The best plan, by linear programming: first the best service, then the least objective among such plans."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from minewatch.solvers.jit import Floats, Ints
from minewatch.solvers.water import objectives
from minewatch.solvers.water.flow_network import Network, Terms
from minewatch.solvers.water.linear_programme import Programme
from minewatch.solvers.water.objectives import FIRST_WEIGHT, LEAST_MERIT, SECOND_WEIGHT, Goal
from minewatch.solvers.water.problem_arrays import Problem, Schedule, total_inflow

# What a preference weighs against the dearest cubic metre, and the widest ratio of costs for which that is safe.
_TIE, _WIDEST = 1e-8, 1e3
_TANGENTS = 40
_ROUNDS = 20
_CLOSE_ENOUGH = 1e-8


class Best(NamedTuple):
    """No plan that serves as well has an objective below `bound`."""

    schedule: Schedule
    bound: float


class ExactSolver:
    """For a plant with pumps, `on` says when each runs. Raises `ArithmeticError` where HiGHS fails."""

    def __init__(self, problem: Problem, on: Floats | None = None) -> None:
        self._problem = problem
        self._network = network = Network(problem)
        if on is not None:
            network.programme.low[network.on] = network.programme.high[network.on] = on
        self._best_served = self._network.programme.copy()

    def best(self, goal: Goal) -> Best:
        """Most plants can do without any failing, and trying that first saves a programme."""
        network = self._network
        if _may_be_faultless(self._problem):
            for variables, _ in network.failings():
                self._best_served.high[variables] = 0
            with suppress(ArithmeticError):
                return self._least(goal)
        self._best_served = programme = network.programme.copy()
        # The weights are whole, and so are a pure network's reduced costs.
        programme.keep_optimal(
            programme.minimise(programme.weights(*network.failings())), 0.5 if network.is_pure else 1e-4
        )
        return self._least(goal)

    def _least(self, goal: Goal) -> Best:
        problem, network = self._problem, self._network
        if not goal.time and not goal.reuse_m3.any():
            schedule = self._cheapest(self._best_served, goal)
            return Best(schedule, objectives.value(problem, goal, schedule))
        programme = self._best_served.copy()
        # Every stage's volume is at most its rate times the treatment time.
        time_h = programme.variables([np.inf])
        stages = programme.rows_at_most(np.zeros(len(problem.rate)))
        programme.add(stages, network.treat)
        programme.add(stages, time_h, -problem.rate)
        if goal.time:
            weights = programme.weights((time_h, 1))
            optimum = programme.minimise(weights)
            bound = float(weights @ optimum.values)
            programme.high[time_h] = bound * (1 + 1e-10)
        else:
            bound = self._keep_best_of_liu(programme, goal, time_h)
        return Best(self._cheapest(programme, objectives.goal(problem, "cost")), bound)

    def nearest_to(self, schedule: Schedule) -> Schedule:
        """After `best`: the plan that serves as well and differs least from this one, whatever its objective."""
        network, programme, hours = self._network, self._best_served.copy(), self._problem.hours[:, None]
        blocks = (network.flow, schedule.flow), (network.treat, schedule.treat)
        moves: Terms = [(programme.distance(block, hours * rates), 1) for block, rates in blocks]
        return self._with_ties_broken(programme, moves)

    def _cheapest(self, programme: Programme, goal: Goal) -> Schedule:
        return self._with_ties_broken(programme.copy(), self._network.linear(goal))

    def _with_ties_broken(self, programme: Programme, terms: Terms) -> Schedule:
        """The preferences ride on the objective as tiny weights, unless they could outweigh a part of it."""
        preferences = self._network.preferences(programme)
        weights = programme.weights(*terms)
        weights[self._network.on] = 0
        sizes = np.abs(weights[weights != 0]) if weights.any() else np.ones(1)
        if sizes.max() > _WIDEST * sizes.min():
            unit = np.sqrt(sizes.max() * sizes.min())
            programme.keep_optimal(programme.minimise(weights / unit), max(_TIE * sizes.min() / unit, 1e-9))
            weights[:] = 0
        # Scaled so that the preferences stand well clear of the solver's tolerance.
        scaled = 1e3 * (weights / sizes.max() + _TIE * programme.weights(*preferences))
        return self._network.schedule(programme.minimise(scaled).values)

    def _keep_best_of_liu(self, programme: Programme, goal: Goal, time_h: Ints) -> float:
        """Each term is convex, so its tangents bound it from below. More are added until the bound is tight."""
        problem, network = self._problem, self._network
        tanks = np.flatnonzero(goal.reuse_m3)
        merits, terms = (programme.variables(np.full(len(tanks), np.inf)) for _ in range(2))
        # In m³, as the other rows are, or their factors would be too small for HiGHS to keep.
        most_m3 = goal.reuse_m3[tanks]
        rows = programme.rows(SECOND_WEIGHT * most_m3)
        programme.add(rows, merits, most_m3)
        programme.add(rows, time_h, SECOND_WEIGHT * most_m3 / problem.hours.sum())
        for row, tank in zip(rows, tanks, strict=True):
            programme.add(row, network.flow[:, problem.pipe_tank == tank], -FIRST_WEIGHT)
        points = np.tile(np.geomspace(LEAST_MERIT, 1, _TANGENTS)[:, None], len(tanks))
        for _ in range(_ROUNDS):
            tangents = programme.rows_at_most(-2 / points)
            programme.add(tangents, merits, -1 / points**2)
            programme.add(tangents, terms, -1)
            values = programme.minimise(programme.weights((terms, most_m3.max()))).values
            bound = float(values[terms].sum())
            if sum(map(objectives.reciprocal, values[merits])) - bound <= _CLOSE_ENOUGH * bound:
                break
            # Close tangents either side of the answer settle it in a few rounds.
            points = np.maximum(values[merits] * (1 + np.outer([-1, -0.3, 0, 0.3, 1], _spacing(points))), LEAST_MERIT)
        programme.low[merits] = values[merits] * (1 - 1e-9)
        return bound


def _may_be_faultless(problem: Problem) -> bool:
    """Quick tests only. Where they pass wrongly, the attempt costs time and nothing else."""
    users, hours = len(problem.priority), problem.hours
    spare_m3 = np.maximum(problem.level - problem.target, 0).sum()
    reach = np.bincount(problem.pipe_user, problem.pipe_max, users)
    return bool(
        hours @ problem.demand.sum(axis=1) + problem.owed.sum() <= hours @ total_inflow(problem) + spare_m3
        and not problem.turnover.any()
        and (problem.demand * (1 - problem.variation) <= reach).all()
    )


def _spacing(points: Floats) -> Floats:
    """A quarter of the widest relative step between the last tangents."""
    return np.asarray((np.diff(points, axis=0) / points[1:]).max(axis=0) / 4)
