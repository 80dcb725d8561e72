"""Water plans by the papers' swarms, with their penalty function.

As in the papers, a particle has coordinates for each tank, and none for each pipe. They are a toll on
the tank's water, its quota, and its level at each change of price. `dispatch` makes a plan of them.
"""

from typing import NamedTuple

import numpy as np

from minewatch.settings.water import SwarmSize
from minewatch.solvers.jit import Floats, Ints, Singles, dual_kernel, lean_kernel
from minewatch.solvers.swarm.pso_ga_variants import METHODS, advance, begin
from minewatch.solvers.water import objectives
from minewatch.solvers.water.objectives import Goal, merit, reciprocal
from minewatch.solvers.water.problem_arrays import Problem, Schedule, empty_schedule, path_cost, total_inflow
from minewatch.solvers.water.rule_based_dispatch import Rule, Scratch, dispatch, nearest_rule, scratch_for

PENALTY = 1e6  # the papers' δ
_MOST_KNOTS = 8
# A new plan must be this much better to replace the last one's rule.
_WORTH_A_CHANGE = 1e-3


class Code(NamedTuple):
    """How to read a particle. `price` is each pipe's water, from 0 to 1. `blend` spreads knots over steps."""

    price: Floats
    first_pipe: Ints
    stores: Ints
    blend: Floats
    quota_scale: float
    value_scale: float
    volume_scale: float


class Work(NamedTuple):
    rule: Rule
    scratch: Scratch
    schedule: Schedule
    pipe_keys: Floats
    pipes: Ints
    user_keys: Floats
    users: Ints


class SwarmSolver:
    """Starts from random particles, with one seed, so that the same problem gives the same plan."""

    def __init__(self, method: str, size: SwarmSize) -> None:
        self._method, self._size = METHODS[method], size
        self._last: Singles | None = None

    def search(self, problem: Problem, goal: Goal) -> Schedule:
        code, work = encode(problem, goal)
        dimensions, particles = dimensions_of(problem, code), self._size.particles
        search = begin(self._method, np.zeros(dimensions), np.ones(dimensions), particles, self._size.iterations, 1)
        count = particles
        while count:
            evaluate(problem, goal, code, work, search.trial, search.trial_cost, count)
            count = advance(search)
        best, cost = search.best[:, None].copy(), np.zeros(1, np.float32)
        if self._last is not None and self._last.shape == best.shape:
            evaluate(problem, goal, code, work, self._last, cost, 1)
            if cost[0] <= search.best_cost[0] + _WORTH_A_CHANGE * abs(search.best_cost[0]):
                best = self._last
        self._last = best
        evaluate(problem, goal, code, work, best, cost, 1)
        return work.schedule


def encode(problem: Problem, goal: Goal) -> tuple[Code, Work]:
    hours, pipes, users = problem.hours, len(problem.pipe_user), len(problem.priority)
    price = hours @ (goal.flow + path_cost(problem._replace(treat_cost=goal.treat))[:, problem.pipe_tank])
    price = (price - price.min()) / (np.ptp(price) or 1.0) if pipes else price
    changes = np.flatnonzero(np.diff(np.column_stack([goal.treat, goal.flow, goal.discharge]), axis=0).any(axis=1))
    if not 0 < len(changes) < _MOST_KNOTS:
        changes = np.arange(len(hours) - 1)[:: -(-len(hours) // _MOST_KNOTS)]
    ends_h = np.cumsum(hours)
    knots_h = [0, *ends_h[changes], ends_h[-1]]
    blend = np.column_stack([np.interp(ends_h, knots_h, knot) for knot in np.eye(len(knots_h))])
    rule, scratch, schedule = nearest_rule(problem, problem.target), scratch_for(problem), empty_schedule(problem)
    # The ruler for the objective is any plan's, so that the penalty weighs the same in every currency.
    dispatch(problem, rule, scratch, schedule)
    code = Code(
        price,
        np.searchsorted(problem.pipe_user, np.arange(users + 1)),
        np.flatnonzero(problem.top > problem.floor),
        blend,
        # A linear objective seldom gains by a quota, so half of the range means none.
        1.0 if goal.time or goal.reuse_m3.any() else 2.0,
        1 / (abs(objectives.value(problem, goal, schedule)) or 1.0),
        1 / (hours @ (problem.demand.sum(axis=1) + total_inflow(problem)) or 1.0),
    )
    return code, Work(rule, scratch, schedule, np.zeros(pipes), np.arange(pipes), np.zeros(users), np.arange(users))


def dimensions_of(problem: Problem, code: Code) -> int:
    return int(2 * len(problem.rate) + len(code.stores) * (code.blend.shape[1] - 1))


@dual_kernel
def _sort(order: Ints, keys: Floats, start: int, stop: int) -> None:
    for new in range(start, stop):
        place = new
        while place > start and keys[order[place - 1]] > keys[new]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = new


@dual_kernel
def _read_turns(problem: Problem, code: Code, work: Work, position: Singles, particle: int) -> None:
    """Each user tries its cheapest tank first, tolls included. The user with most to lose by missing it goes first."""
    keys, pipes, first = work.pipe_keys, work.pipes, code.first_pipe
    for pipe in range(len(keys)):
        keys[pipe] = code.price[pipe] + 1.5 * position[problem.pipe_tank[pipe], particle]
    for user in range(len(work.users)):
        start, stop = first[user], first[user + 1]
        _sort(pipes, keys, start, stop)
        # Its second choice is the one that it must turn to when the pipes before it are full.
        spare = start + 1
        while spare < stop - 1 and problem.pipe_max[pipes[spare - 1]] < problem.demand[0, user]:
            spare += 1
        work.user_keys[user] = keys[pipes[spare - 1]] - keys[pipes[spare]] if spare < stop else -np.inf
    _sort(work.users, work.user_keys, 0, len(work.users))
    turn = 0
    for user in work.users:
        for place in range(first[user], first[user + 1]):
            work.rule.pipes[turn] = pipes[place]
            turn += 1


@dual_kernel
def _read_levels(problem: Problem, code: Code, rule: Rule, position: Singles, particle: int) -> None:
    tanks, (steps, knots) = len(problem.rate), code.blend.shape
    for tank in range(tanks):
        rule.quota[tank] = min(code.quota_scale * position[tanks + tank, particle], 1.0)
    gene = 2 * tanks
    for tank in code.stores:
        for step in range(steps):
            rule.aim[step, tank] = code.blend[step, 0] * max(problem.level[tank], problem.reserve[tank])
        for knot in range(1, knots):
            low, high = problem.reserve[tank], problem.ceiling[tank]
            if knot == knots - 1:
                low, high = problem.target[tank], min(max(problem.target[tank], problem.level[tank]), high)
            level = low + position[gene, particle] * (high - low)
            gene += 1
            for step in range(steps):
                rule.aim[step, tank] += code.blend[step, knot] * level
        for step in range(steps):
            rule.aim[step, tank] = min(rule.aim[step, tank], problem.ceiling[tank])


@dual_kernel
def _value(problem: Problem, goal: Goal, schedule: Schedule, reused_m3: Floats) -> float:
    """`objectives.value`, without making an array, and without the charge on peak demand."""
    total, horizon_h, time_h, tanks = 0.0, 0.0, 0.0, len(problem.rate)
    for tank in range(tanks):
        reused_m3[tank] = 0
    for step in range(len(problem.hours)):
        hours = problem.hours[step]
        horizon_h += hours
        for pipe in range(len(problem.pipe_tank)):
            total += hours * schedule.flow[step, pipe] * goal.flow[step, pipe]
            reused_m3[problem.pipe_tank[pipe]] += hours * schedule.flow[step, pipe]
        for node in range(tanks + 1):
            total += hours * schedule.discharge[step, node] * goal.discharge[step]
    for tank in range(tanks):
        treated_m3 = 0.0
        for step in range(len(problem.hours)):
            treated_m3 += problem.hours[step] * schedule.treat[step, tank]
            total += problem.hours[step] * schedule.treat[step, tank] * goal.treat[step, tank]
        if treated_m3 > 0:
            time_h = max(time_h, treated_m3 / problem.rate[tank])
    for tank in range(tanks):
        if goal.reuse_m3[tank] > 0:
            total += reciprocal(merit(reused_m3[tank] / goal.reuse_m3[tank], time_h / horizon_h))
    return total + goal.time * time_h


@dual_kernel
def _violation(problem: Problem, code: Code, schedule: Schedule) -> float:
    """The papers' φ: the sum of the squares of what is unmet, overflows or misses its level, in m³."""
    total, last = 0.0, len(problem.hours) - 1
    for step in range(last + 1):
        hours = problem.hours[step]
        total += (hours * schedule.overflow[step]) ** 2
        for tank in range(len(problem.rate)):
            total += (hours * schedule.spill[step, tank]) ** 2
        for user in range(len(problem.priority)):
            unmet = problem.demand[step, user]
            for pipe in range(code.first_pipe[user], code.first_pipe[user + 1]):
                unmet -= schedule.flow[step, pipe]
            total += (hours * unmet) ** 2
        for tank in code.stores:
            level, low, high = schedule.level[step, tank], problem.reserve[tank], problem.ceiling[tank]
            if step == last:
                low, high = problem.target[tank], min(max(problem.target[tank], problem.level[tank]), high)
            total += max(low - level, level - high, 0.0) ** 2
    return total


@lean_kernel
def evaluate(
    problem: Problem, goal: Goal, code: Code, work: Work, position: Singles, cost: Singles, count: int
) -> None:
    """f + δ φ, for the first `count` particles. The last one's plan is left in `work`."""
    for particle in range(count):
        _read_turns(problem, code, work, position, particle)
        _read_levels(problem, code, work.rule, position, particle)
        dispatch(problem, work.rule, work.scratch, work.schedule)
        value = code.value_scale * _value(problem, goal, work.schedule, work.scratch.allowed)
        cost[particle] = value + PENALTY * code.volume_scale**2 * _violation(problem, code, work.schedule)
