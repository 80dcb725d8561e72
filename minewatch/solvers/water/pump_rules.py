"""Least run and rest times and the limit on starts, over the steps of a plan.

In a programme they take the form that Rajan and Takriti (2005) gave them for generators: the starts within a least run
before a step are at most the number that run in it, and the stops within a least rest at most the number that do not.
"""

from typing import NamedTuple

import numpy as np

from minewatch.solvers.jit import Bools, Floats, Ints
from minewatch.solvers.water.linear_programme import Programme
from minewatch.solvers.water.problem_arrays import Problem


def within(problem: Problem, hours: Floats) -> Bools:
    """By two steps and a pump: whether the second step starts at the first one's start, or less than `hours` before."""
    starts_h = np.cumsum(problem.hours) - problem.hours
    before_h = (starts_h[:, None] - starts_h)[:, :, None]
    return np.asarray((before_h >= 0) & (before_h < np.maximum(hours - 1e-9, 1e-12)))


def within_a_day(problem: Problem) -> Bools:
    return within(problem, np.full(len(problem.pumps.kw), 24.0))


def switches(problem: Problem, on: Floats) -> tuple[Floats, Floats]:
    """By step and pump, 1 where it starts and 1 where it stops. One whose state is unknown is taken to be off."""
    change = np.diff(on, axis=0, prepend=np.nan_to_num(problem.pumps.was_on)[None])
    return np.maximum(change, 0), np.maximum(-change, 0)


def keeps_the_rules(problem: Problem, on: Floats) -> bool:
    """A run that began before the plan may be cut short, since a dam that is empty stops its pump in any case."""
    pumps, (starts, stops) = problem.pumps, switches(problem, on)
    return bool(
        np.isin(on, (0, 1)).all()
        and not (on * pumps.barred).any()
        and ((within(problem, pumps.min_run_h) * starts).sum(axis=1) <= on).all()
        and ((within(problem, pumps.min_rest_h) * stops).sum(axis=1) <= 1 - on).all()
        and ((within_a_day(problem) * starts).sum(axis=1) <= pumps.starts_left).all()
    )


class Switches(NamedTuple):
    """Variables by step and pump. `cut_short` are the pumps that stop within a least run that began before the plan."""

    starts: Ints
    cut_short: Ints


def add_rules(programme: Programme, problem: Problem, on: Ints) -> Switches:
    pumps = problem.pumps
    starts, stops = (programme.variables(np.broadcast_to(pumps.units, on.shape)) for _ in range(2))
    before = np.zeros(on.shape)
    before[0] = np.nan_to_num(pumps.was_on)
    changes = programme.rows(before)
    for rows, variables, sign in (
        (changes, on, 1),
        (changes[1:], on[:-1], -1),
        (changes, starts, -1),
        (changes, stops, 1),
    ):
        programme.add(rows, variables, sign)
    running, cut_short = programme.rows_at_most(-pumps.held_on), programme.variables(pumps.held_on)
    programme.add(running[:, None], starts, within(problem, pumps.min_run_h))
    programme.add(running, on, -1)
    programme.add(running, cut_short, -1)
    # A pump that is barred while it runs has to stop, and must not count both as barred and as resting.
    forced = np.maximum(before[0] + pumps.barred[0] - pumps.units, 0)
    resting = within(problem, pumps.min_rest_h)
    rows = programme.rows_at_most(pumps.units - pumps.barred + forced * resting[:, 0])
    programme.add(rows[:, None], stops, resting)
    programme.add(rows, on)
    _limit_starts(programme, problem, starts, pumps.starts_left)
    return Switches(starts, cut_short)


def last_starts(programme: Programme, problem: Problem, starts: Ints) -> Ints:
    """By pump: how many units are left with no start at some time.

    A plan for stated figures alone keeps none in hand.
    """
    pumps = problem.pumps
    used = programme.variables(pumps.units)
    in_hand = np.where((problem.high < problem.ceiling).any(), np.maximum(pumps.starts_left - pumps.units, 0), np.inf)
    rows, limited = _limit_starts(programme, problem, starts, in_hand)
    programme.add(rows, used[limited], -1)
    return used


def _limit_starts(programme: Programme, problem: Problem, starts: Ints, left: Floats) -> tuple[Ints, Ints]:
    """The rows, and the pump of each. A day needs none where the next step's holds all of it and allows no more."""
    day, needed = within_a_day(problem), np.isfinite(left)
    needed[:-1] &= (left[1:] > left[:-1]) | (day[:-1] & ~day[1:]).any(axis=1)
    steps, limited = np.nonzero(needed)
    rows = programme.rows_at_most(left[needed])
    programme.add(rows[:, None], starts.T[limited], day[steps, :, limited])
    return rows, limited
