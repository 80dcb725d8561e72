"""Run the plant by rule: users in turn, each from its tanks in turn.

With the nearest tank first, this is the dispatch that plans are measured against. With orders and
levels that a swarm chooses, it turns a particle into a plan that keeps every capacity and the balance.
"""

from typing import NamedTuple

import numpy as np

from minewatch.solvers.jit import Bools, Floats, Ints, dual_kernel
from minewatch.solvers.water.problem_arrays import Problem, Schedule, empty_schedule, path_cost

_ALL = 1 - 1e-12


class Rule(NamedTuple):
    """`pipes` and `outlets` are in the order of their turns. `aim` is each level at the end of each step.

    A tank first supplies only its `quota`, a share of what it could, and the rest if demand is left.
    """

    pipes: Ints
    outlets: Ints
    quota: Floats
    aim: Floats


class Scratch(NamedTuple):
    """Within one step, in m³/h: what each node holds, and what it keeps; each tank's quota; each user's want."""

    held: Floats
    kept: Floats
    allowed: Floats
    wanted: Floats


def scratch_for(problem: Problem) -> Scratch:
    nodes = len(problem.outlet)
    return Scratch(np.zeros(nodes), np.zeros(nodes), np.zeros(nodes), np.zeros(len(problem.priority)))


def nearest_rule(problem: Problem, levels: Floats) -> Rule:
    """In order of priority, holding the tanks at `levels` whatever the tariff, and discharging the cheapest water."""
    nodes = np.argsort(problem.hours @ path_cost(problem), kind="stable")
    pipes = np.argsort(problem.priority[problem.pipe_user], kind="stable")
    aim = np.tile(levels, (len(problem.hours), 1))
    return Rule(pipes, nodes[(problem.outlet & keeps_the_means(problem))[nodes]], np.ones(len(problem.rate)), aim)


def keeps_the_means(problem: Problem) -> Bools:
    """By node.

    A rule keeps no account of what was discharged, so it lets go only water that is below each mean's limit.
    """
    return np.asarray((problem.means.excess <= 0).all(axis=0))


def nearest_tank(problem: Problem, levels: Floats) -> Schedule:
    schedule = empty_schedule(problem)
    dispatch(problem, nearest_rule(problem, levels), scratch_for(problem), schedule)
    return schedule


@dual_kernel
def _draw(feeder: Ints, rate: Floats, treat: Floats, held: Floats, kept: Floats, tank: int, want: float) -> float:
    """Take what can be had from this node, then through each stage from the node before. Returns how much."""
    node, most, taken = tank, want, 0.0
    while most > 0:
        spare = min(most, held[node] - kept[node])
        if spare > 0:
            held[node] -= spare
            taken += spare
            most -= spare
            stage = tank
            while stage != node:
                treat[stage] += spare
                stage = feeder[stage]
        if node == len(rate):
            break
        most = min(most, rate[node] - treat[node])
        node = feeder[node]
    return taken


@dual_kernel
def _stretch(allowed: Floats, demand: float) -> None:
    """Quotas that come to less than the demand keep their proportions, and grow to meet it."""
    total = 0.0
    for tank in range(len(allowed) - 1):
        total += allowed[tank]
    if 0 < total < demand:
        for tank in range(len(allowed) - 1):
            allowed[tank] *= demand / total


@dual_kernel
def _serve(problem: Problem, rule: Rule, scratch: Scratch, flow: Floats, treat: Floats) -> None:
    held, kept, allowed, wanted = scratch
    feeder, rate = problem.feeder, problem.rate
    pipe_tank, pipe_user, pipe_max = problem.pipe_tank, problem.pipe_user, problem.pipe_max
    for _ in range(2):
        for pipe in rule.pipes:
            user, tank = pipe_user[pipe], pipe_tank[pipe]
            if wanted[user] > 0 and allowed[tank] > 0:
                want = min(wanted[user], pipe_max[pipe] - flow[pipe], allowed[tank])
                taken = _draw(feeder, rate, treat, held, kept, tank, want)
                flow[pipe] += taken
                wanted[user] -= taken
                # A tank that gave less than was asked has no more for anyone.
                allowed[tank] = max(allowed[tank] - taken, 0.0) if taken >= want * _ALL else -1
        if len(wanted) == 0 or max(wanted) <= 0:
            break
        for tank in range(len(rate)):
            allowed[tank] = np.inf if allowed[tank] >= 0 else -1


@dual_kernel
def _fill(problem: Problem, scratch: Scratch, treat: Floats, levels: Floats, hours: float) -> None:
    """Bring each tank up to its level. A tank that another has drawn on is filled again in the next round."""
    held, kept = scratch.held, scratch.kept
    for _ in range(len(levels)):
        filled = 0.0
        for tank in range(len(levels)):
            want = min(levels[tank] / hours - held[tank], problem.rate[tank] - treat[tank])
            if want > 0:
                taken = _draw(problem.feeder, problem.rate, treat, held, kept, problem.feeder[tank], want)
                treat[tank] += taken
                held[tank] += taken
                filled += taken
        if filled == 0:
            break


@dual_kernel
def dispatch(problem: Problem, rule: Rule, scratch: Scratch, out: Schedule) -> None:
    """Each step: serve the users, fill to the aims, discharge the surplus, and store what is left over."""
    held, kept, allowed, wanted = scratch
    tanks = len(problem.rate)
    for step in range(len(problem.hours)):
        hours, flow, treat, aim = problem.hours[step], out.flow[step], out.treat[step], rule.aim[step]
        demand = 0.0
        for user in range(len(wanted)):
            wanted[user] = problem.demand[step, user]
            demand += wanted[user]
        for pipe in range(len(flow)):
            flow[pipe] = 0
        for tank in range(tanks):
            level = out.level[step - 1, tank] if step else problem.level[tank]
            held[tank] = level / hours + problem.own_inflow[step, tank]
            kept[tank], treat[tank] = min(level, problem.reserve[tank]) / hours, 0
            allowed[tank] = rule.quota[tank] * min(demand, problem.rate[tank] + held[tank] - kept[tank])
        _stretch(allowed, demand)
        held[tanks], kept[tanks] = problem.inflow[step], 0
        _serve(problem, rule, scratch, flow, treat)
        _fill(problem, scratch, treat, aim, hours)

        # Only a tank that takes an inflow is lowered by discharging: the others hold treated water.
        for tank in range(tanks):
            takes_inflow = problem.feeder[tank] == tanks or problem.own_inflow[step, tank] > 0
            kept[tank] = max(aim[tank] / hours, kept[tank]) if takes_inflow else held[tank]
        room = problem.discharge_max
        for node in rule.outlets:
            out.discharge[step, node] = _draw(problem.feeder, problem.rate, treat, held, kept, node, room)
            room -= out.discharge[step, node]

        if held[tanks] > 0:
            for tank in range(tanks):
                kept[tank] = np.inf
            _fill(problem, scratch, treat, problem.top, hours)
        out.overflow[step] = held[tanks]
        for tank in range(tanks):
            out.spill[step, tank] = max(held[tank] - problem.top[tank] / hours, 0.0)
            out.level[step, tank] = (held[tank] - out.spill[step, tank]) * hours
