"""The mixed-integer programme for whole pumps: first the best service, then the least cost."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from minewatch.solvers.jit import Floats, Ints
from minewatch.solvers.water import objectives
from minewatch.solvers.water.flow_network import Network, Terms
from minewatch.solvers.water.linear_programme import Found, Programme, TimeLimit
from minewatch.solvers.water.problem_arrays import Problem, highest_at_the_end
from minewatch.solvers.water.pump_rules import add_rules, last_starts, within

_GAP = 0.004
# What it is worth to avoid a start, and to keep an order that stands, in hours of that pump's running.
_START_H, _CHANGE_H = 1 / 60, 5 / 60
# An order that is this far ahead is worth less by a factor of e.
_FIRM_H = 1.0
# A pump's last start of the day is kept for what was not foreseen, unless it saves this many hours of its running.
_LAST_START_H = 0.5
# A plan stays out of these inner shares of a margin if it can. That at the top is the larger, since a spill is worse.
_INNER_ABOVE, _INNER_BELOW = 0.9, 0.6
# For an hour in which a level lies within a margin, or within its inner part, by the margin's whole width. They are in
# hours of the dearest pumping.
_OUTER_PRICE, _INNER_PRICE = 0.04, 5.0
# The last windows are searched together, since most is lost in meeting the last levels with whole pumps.
_WINDOWS, _LAST_WINDOWS = 8, 3
# A search that has found nothing in its time gets this share more, since level set-points are worse than a late plan.
_OVERTIME = 0.25


class Switching(NamedTuple):
    """`gap` is of the cost together with the charges for starts and changed orders, as a share of it.

    It is None where the time ran out before the service was proven the best, or before the cost was searched.
    """

    on: Floats
    gap: float | None


def changed_orders(programme: Programme, problem: Problem, on: Ints, weight: Floats | float) -> tuple[Ints, Floats]:
    """How far `on` departs from the orders that stand, and what that weighs."""
    ordered, ahead_h = problem.pumps.ordered, np.cumsum(problem.hours) - problem.hours[0]
    # The present step may be all but over, so an order counts as firm until a whole step from now.
    firmness = np.exp(-np.maximum(ahead_h - problem.hours.max(), 0) / _FIRM_H)[:, None] * np.ones(on.shape)
    standing = np.isfinite(ordered) & (firmness > 0.02)
    return programme.distance(on[standing], ordered[standing]), (weight * firmness)[standing]


class PumpSearch:
    """With whole pumps a margin can seldom be kept to the last cubic metre, so its outer part only has a price."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._network = problem, (network := Network(problem))
        self._programme, pumps = network.programme, problem.pumps
        starts, cut_short = add_rules(self._programme, problem, network.on)
        self._grave = network.grave_failings()
        worst = max(np.max(weight, initial=1) for _, weight in self._grave)
        self._grave.append((cut_short, 2 * worst * pumps.m3_h * problem.hours.sum()))
        goal = objectives.goal(problem, "cost")
        running_cost = np.abs(goal.pumps).mean(axis=0)
        # About what the dearest cubic metre costs in one lift or stage.
        per_m3 = float(max((running_cost / pumps.m3_h).max(), np.abs(goal.treat).max(), 1e-6))
        all_lifts = per_m3 * len(np.unique(pumps.source))
        self._slight = [(variables, all_lifts * np.asarray(weight)) for variables, weight in network.slight_failings()]
        outer, inner = self._margins(starts, per_m3)
        self._slight += [(missed, _INNER_PRICE * weight) for missed, weight in inner]
        self._costs = [
            *network.linear(goal),
            (starts, _START_H * running_cost),
            (last_starts(self._programme, problem, starts), _LAST_START_H * running_cost),
            changed_orders(self._programme, problem, network.on, _CHANGE_H * running_cost),
            *((missed, _OUTER_PRICE * weight) for missed, weight in outer),
        ]
        if (problem.high < problem.ceiling).any():
            self._credit_the_last_levels(np.median(np.abs(goal.pumps), axis=0) / pumps.m3_h)
        self._whole = np.stack([network.on, self._steps_run()])

    def best(self, limit: TimeLimit) -> Switching:
        """Most plans can do without any failing.

        HiGHS soon shows where they cannot, and is much faster where they can.
        """
        overtime = TimeLimit(_OVERTIME * limit.left_s)
        for failings in ([*self._grave, *self._slight], self._grave):
            programme = self._programme.copy()
            for variables, _ in failings:
                programme.high[variables] = 0
            with suppress(ArithmeticError):
                return self._cheapest(programme, limit.part(0.85), None)
        programme = self._programme.copy()
        least = self._search(programme, self._grave, max(limit.part(0.5), overtime, key=lambda each: each.left_s), None)
        for variables, _ in self._grave:
            programme.high[variables] = least.values[variables] * (1 + 1e-9)
        with suppress(ArithmeticError):
            cheapest = self._cheapest(programme, limit, least.values)
            is_least = least.bound >= (1 - 2 * _GAP) * float(programme.weights(*self._grave) @ least.values)
            return cheapest if is_least else cheapest._replace(gap=None)
        return Switching(np.round(least.values[self._network.on]), None)

    def _cheapest(self, programme: Programme, limit: TimeLimit, start: Floats | None) -> Switching:
        terms = [*self._costs, *self._slight]
        found = self._search(programme, terms, limit, start)
        cost = float(programme.weights(*terms) @ found.values)
        return Switching(np.round(found.values[self._network.on]), max(cost - found.bound, 0) / (abs(cost) or 1.0))

    def _search(self, programme: Programme, terms: Terms, limit: TimeLimit, start: Floats | None) -> Found:
        """Where a dam's pumps differ, HiGHS is slow to find a good plan for the whole horizon at once."""
        weights, pumps = programme.weights(*terms), self._problem.pumps
        if len(np.unique(pumps.source)) < len(pumps.source):
            with suppress(ArithmeticError):
                start = self._window_by_window(programme.copy(), weights, limit.part(0.8))
        standing = np.isfinite(pumps.ordered)
        begin = self._network.on[standing], pumps.ordered[standing]
        found = programme.search(
            weights, self._whole, limit, _GAP, begin if start is None else (np.arange(len(start)), start)
        )
        if np.isfinite(found.bound):
            return found
        # A search that had no time to speak of has no bound of its own.
        return found._replace(bound=float(weights @ programme.minimise(weights).values))

    def _window_by_window(self, programme: Programme, weights: Floats, limit: TimeLimit) -> Floats:
        """Make the pumps whole for a few hours at a time, with fractions of pumps standing in for the hours after."""
        windows = np.array_split(self._whole, min(_WINDOWS, len(self._problem.hours)), axis=1)
        for window, following in pairwise(windows[: -_LAST_WINDOWS + 1]):
            whole = np.hstack([window, following[:, : (following.shape[1] + 1) // 2]])
            found = programme.search(weights, whole, limit.part(0.4), 2 * _GAP)
            programme.low[window] = programme.high[window] = np.round(found.values[window])
        return programme.search(weights, self._whole, limit, _GAP).values

    def _margins(self, starts: Ints, per_m3: float) -> Iterator[list[tuple[Ints, Floats]]]:
        """How far levels lie within the margins, and then within their inner parts.

        While a pump cannot be stopped, its dam's lower margin is wider. A cubic metre weighs more in a narrow margin,
        since it is a larger share of the error that the margin is for.
        """
        problem, pumps, keep_above = self._problem, self._problem.pumps, self._network.keep_above
        above_m3, below_m3 = problem.top - problem.high, problem.low - problem.reserve
        held_m3 = within(problem, pumps.min_run_h) * pumps.drain_m3
        high, low = (np.unique(np.nonzero(each)[1]) for each in (problem.high < problem.ceiling, below_m3 > 0))
        draining = np.flatnonzero(np.isin(pumps.source, low))
        whole_margin = per_m3 * pumps.m3_h.max() * problem.hours[:, None]
        for above, below in ((1.0, 1.0), (_INNER_ABOVE, _INNER_BELOW)):
            too_high = keep_above(high, (problem.top - above * above_m3)[:, high], side=-1)[1]
            rows, too_low = keep_above(low, (problem.reserve + below * below_m3)[:, low])
            own_rows = rows[:, None, np.searchsorted(low, pumps.source[draining])]
            self._programme.add(own_rows, starts[:, draining], below * held_m3[:, :, draining])
            yield [
                (too_high, whole_margin / np.maximum(above_m3[:, high], 1)),
                (too_low, whole_margin / np.maximum(below_m3[:, low], 1)),
            ]

    def _credit_the_last_levels(self, pump_per_m3: Floats) -> None:
        """Whole steps leave each dam a little lower than it must end, and that water is not pumped again tomorrow.

        Without a credit for it, a plan that is renewed all day would keep bending its first step to round off its last.
        """
        problem, pumps, programme = self._problem, self._problem.pumps, self._programme
        dams, own = np.unique(pumps.source, return_index=True)
        onward_per_m3 = np.zeros(len(problem.outlet))
        for _ in dams:
            onward_per_m3[dams] = pump_per_m3[own] + onward_per_m3[pumps.target[own]]
        rows, missed = self._network.keep_above(dams, highest_at_the_end(problem)[None, dams], slice(-1, None), side=-1)
        programme.add(rows, lower_m3 := programme.variables(pumps.m3_h[own] * problem.hours.max()))
        self._costs.append((lower_m3, -onward_per_m3[dams]))
        self._slight.append((missed, onward_per_m3[dams]))

    def _steps_run(self) -> Ints:
        """State each dam's balance from the plan's start, by the whole number of steps that each pump has run so far.

        It allows the same plans. But HiGHS can then round each of those numbers to what the dam's limits allow,
        which closes most of the gap at once, and makes the search some tens of times shorter.
        """
        problem, pumps, programme, network = self._problem, self._problem.pumps, self._programme, self._network
        step_h, outfall = problem.hours.max(), len(problem.rate)
        is_whole = (problem.hours == step_h)[:, None]
        steps_run = programme.variables(np.cumsum(is_whole)[:, None] * pumps.units)
        for rows, factor in (
            (programme.rows(np.zeros(steps_run.shape)), np.ones(len(pumps.kw))),
            (network.nodes[:, pumps.source], step_h * pumps.m3_h),
            (network.nodes[:, pumps.target], -step_h * pumps.m3_h * (pumps.target < outfall)),
        ):
            programme.add(rows, steps_run, factor)
            programme.add(rows[1:], steps_run[:-1], -factor)
            programme.add(rows, network.on, -factor * is_whole)
        programme.accumulate(network.nodes[:, np.setdiff1d([pumps.source, pumps.target], outfall)])
        return steps_run
