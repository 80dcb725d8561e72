"""The plant over the horizon as a flow network, in m³ a step. Each variable is an arc, and each row a node."""

import numpy as np
from numpy.typing import ArrayLike

from minewatch.solvers.jit import Floats, Ints
from minewatch.solvers.water.linear_programme import Programme
from minewatch.solvers.water.objectives import Goal
from minewatch.solvers.water.problem_arrays import Problem, Schedule, highest_at_the_end

Terms = list[tuple[Ints, ArrayLike]]
_GOLDEN = 0.6180339887498949


class Network:
    """Shortfall and overflow are arcs too, so there is always a solution."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.programme = programme = Programme()
        hours, tanks = problem.hours[:, None], len(problem.rate)
        self._stores = np.flatnonzero(problem.top > problem.floor)
        self._varying = np.flatnonzero(problem.variation)

        gained = np.zeros((len(hours), tanks + 1))
        gained[:, tanks] = problem.hours * problem.inflow
        gained[0, :tanks] = problem.level - problem.target
        # What leaves a node, less what other arcs bring to it, is what it gains from outside.
        nodes = programme.rows(gained)
        users = programme.rows(hours * problem.demand)

        self.treat = programme.variables(hours * problem.rate)
        programme.add(nodes[:, :tanks], self.treat, -1)
        programme.add(nodes[:, problem.feeder], self.treat)
        self.flow = programme.variables(hours * problem.pipe_max)
        programme.add(nodes[:, problem.pipe_tank], self.flow)
        programme.add(users[:, problem.pipe_user], self.flow)
        self.discharge = programme.variables(hours * np.where(problem.outlet, np.inf, 0))
        programme.add(nodes, self.discharge)
        if problem.discharge_max < np.inf:
            programme.add(programme.rows_at_most(hours * problem.discharge_max), self.discharge)
        self._overflow = programme.variables(np.full(len(hours), np.inf))
        programme.add(nodes[:, tanks], self._overflow)
        self._short = programme.variables(hours * problem.demand * (1 - problem.variation))
        programme.add(users, self._short)
        self._add_variation(users)
        self._add_levels(nodes)

    def _add_variation(self, users: Ints) -> None:
        """What a user gets less in one step it gets more in another."""
        problem, programme, varying = self.problem, self.programme, self._varying
        allowed = (problem.hours[:, None] * problem.demand * problem.variation)[:, varying]
        self._less, self._more = programme.variables(allowed), programme.variables(allowed)
        self._not_made_up = programme.variables(np.full(len(varying), np.inf))
        totals = programme.rows(problem.owed[varying])
        for variables, sign in ((self._less, 1), (self._more, -1)):
            programme.add(users[:, varying], variables, sign)
            programme.add(totals, variables, -sign)
        programme.add(totals, self._not_made_up)

    def _add_levels(self, nodes: Ints) -> None:
        """A level is its target, less two bands below it and plus two above. The outer two are reserve and headroom."""
        problem, programme, stores = self.problem, self.programme, self._stores
        marks = np.array([problem.floor, problem.reserve, problem.target, problem.ceiling, problem.top])[:, stores]
        widths = np.repeat(np.diff(marks, axis=0)[:, None], len(nodes), axis=1)
        widths[2, -1] = highest_at_the_end(problem)[stores] - marks[2]
        widths[3, -1] = marks[4] - marks[2] - widths[2, -1]
        self._bands = programme.variables(widths)
        self._signs = np.array([-1, -1, 1, 1])[:, None, None]
        programme.add(nodes[:, stores], self._bands, self._signs)
        programme.add(nodes[1:, stores], self._bands[:, :-1], -self._signs)

    def failings(self) -> Terms:
        """Whole weights that rank what can go wrong, and put a shortfall or an overflow as late as it can come.

        From the worst: overflow, the first priority's shortfall, a fire reserve not refilled, the other
        priorities' shortfalls, headroom used, and a last level off its target. A change of flow trades one
        cubic metre for one other, or for one held over several steps, so these sums keep the ranks apart.
        """
        problem, (steps, stores) = self.problem, self._bands.shape[1:]
        earliness = np.arange(steps, 0, -1) * 4.0 * (stores + 1)
        unit = 2 * earliness[0]
        ranks = 3 * unit * (problem.priority.max() + 1 - problem.priority)
        refill = ranks.max() - unit
        ranks[problem.priority == 0] += refill * steps * np.count_nonzero(problem.floor < problem.reserve)
        in_reserve, lacking, _, in_headroom = self._bands
        return [
            (self._overflow, ranks.max() + 3 * unit + earliness),
            (self._short, ranks + unit + earliness[:, None]),
            (self._not_made_up, ranks[self._varying]),
            (in_reserve, refill),
            (in_headroom, 2),
            (lacking[-1], 1),
        ]

    def linear(self, goal: Goal) -> Terms:
        return [(self.flow, goal.flow), (self.treat, goal.treat), (self.discharge, goal.discharge[:, None])]

    def preferences(self, programme: Programme) -> Terms:
        """Weights that leave one best among equal plans, whatever the hour and the readings.

        They favour the orders that stand, and then the nearest tank, usual levels and steady supply. So a
        probe's noise is put right in the next step, and does not stir this one. No two users weigh the
        same, and the present weighs most, so that nothing is put off from one plan to the next.
        """
        problem = self.problem
        soon = np.linspace(1.5, 1, len(problem.hours))[:, None]
        distance = np.arange(len(problem.pipe_user)) - np.searchsorted(problem.pipe_user, problem.pipe_user)
        users, nodes = (1 + np.arange(1, n + 1) * _GOLDEN % 1 for n in (len(problem.priority), len(problem.outlet)))
        pipes = (distance + 0.1 * users[problem.pipe_user] * nodes[problem.pipe_tank]) * users[problem.pipe_user]
        varied = 8 * len(nodes) * users[self._varying] * (3 - soon)
        first = np.concatenate([self.flow[0], self.treat[0], self.discharge[0, :-1]])[: len(problem.ordered)]
        return [
            (programme.distance(first, problem.hours[0] * problem.ordered), 12 * len(nodes)),
            (self.flow, pipes * soon),
            (self.treat, nodes[:-1]),
            (self.discharge, nodes * soon),
            (self._bands, 4 * nodes[self._stores] * soon),
            (self._less, varied),
            (self._more, varied),
        ]

    def schedule(self, values: Floats) -> Schedule:
        problem = self.problem
        hours = problem.hours[:, None]
        level = np.tile(problem.target, (len(hours), 1))
        level[:, self._stores] += (self._signs * values[self._bands]).sum(axis=0)
        flow, treat, discharge = (values[block] / hours for block in (self.flow, self.treat, self.discharge))
        return Schedule(flow, treat, discharge, values[self._overflow] / problem.hours, level)
