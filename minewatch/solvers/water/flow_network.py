"""The plant over the horizon as a flow network, in m³ a step. Each variable is an arc, and each row a node."""

import numpy as np
from numpy.typing import ArrayLike

from minewatch.solvers.jit import Floats, Ints
from minewatch.solvers.water.linear_programme import Programme
from minewatch.solvers.water.objectives import Goal
from minewatch.solvers.water.problem_arrays import (
    Problem,
    Schedule,
    highest_at_the_end,
    lowest_at_the_end,
    may_spill,
    mean_windows,
)

Terms = list[tuple[Ints, ArrayLike]]
_GOLDEN = 0.6180339887498949


class Network:
    """Shortfall and overflow are arcs too, so there is always a solution. `on` counts the pumps that run."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.programme = programme = Programme()
        hours, tanks = problem.hours[:, None], len(problem.rate)
        self._stores = np.flatnonzero(problem.top > problem.floor)
        self._varying = np.flatnonzero(problem.variation)

        gained = np.zeros((len(hours), tanks + 1))
        gained[:, tanks] = problem.hours * problem.inflow
        gained[:, :tanks] = hours * problem.own_inflow
        gained[0, :tanks] += problem.level - problem.target
        # What leaves a node, less what other arcs bring to it, is what it gains from outside.
        self.nodes = nodes = programme.rows(gained)
        users = programme.rows(hours * problem.demand)

        self.treat = programme.variables(hours * problem.rate)
        programme.add(nodes[:, :tanks], self.treat, -1)
        programme.add(nodes[:, problem.feeder], self.treat)
        self.flow = programme.variables(hours * problem.pipe_max)
        programme.add(nodes[:, problem.pipe_tank], self.flow)
        programme.add(users[:, problem.pipe_user], self.flow)
        self.discharge = programme.variables(hours * np.where(problem.outlet, np.inf, 0))
        programme.add(nodes, self.discharge)
        self._add_pumps(nodes)
        if problem.discharge_max < np.inf:
            self._add_discharged(
                programme.rows_at_most(hours * problem.discharge_max), np.ones((len(hours), tanks + 1))
            )
        self._spilling = np.flatnonzero(may_spill(problem))
        self._spill = programme.variables(np.full((len(hours), len(self._spilling)), np.inf))
        programme.add(nodes[:, self._spilling], self._spill)
        self._overflow = programme.variables(np.full(len(hours), np.inf))
        programme.add(nodes[:, tanks], self._overflow)
        self._short = programme.variables(hours * problem.demand * (1 - problem.variation))
        programme.add(users, self._short)
        self._add_variation(users)
        self._add_levels(nodes)
        self._add_margins()
        self._add_turnover()
        self._add_means()
        self._add_peak_demand()

    @property
    def is_pure(self) -> bool:
        """Whether it has none of the rows that tie several arcs together, and so is a network in the strict sense."""
        return not (self._unturned.size or len(self.problem.means.hours))

    def _add_pumps(self, nodes: Ints) -> None:
        pumps, programme = self.problem.pumps, self.programme
        self.on = programme.variables(pumps.units - pumps.barred)
        self._pumped_m3 = self.problem.hours[:, None] * pumps.m3_h
        self._lifting = lifting = pumps.target < len(self.problem.rate)
        programme.add(nodes[:, pumps.source], self.on, self._pumped_m3)
        programme.add(nodes[:, pumps.target[lifting]], self.on[:, lifting], -self._pumped_m3[:, lifting])

    def _add_discharged(self, rows: Ints, factors: Floats) -> None:
        """What leaves by pipe and by pump. `factors` are by step and node, after any axes of the rows' own."""
        out = ~self._lifting
        self.programme.add(rows, self.discharge, factors)
        self.programme.add(
            rows, self.on[:, out], factors[..., self.problem.pumps.source[out]] * self._pumped_m3[:, out]
        )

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
        self._short_at_the_end = self.keep_above(stores, lowest_at_the_end(problem)[None, stores], slice(-1, None))[1]

    def keep_above(self, tanks: Ints, levels: Floats, steps: slice = slice(None), side: int = 1) -> tuple[Ints, Ints]:
        """Rows that keep these tanks above `levels`, or with `side` -1 below them, and what each misses that by."""
        programme = self.programme
        rows = programme.rows_at_most(side * (self.problem.target[tanks] - levels))
        programme.add(rows, self._bands[:, steps][:, :, np.searchsorted(self._stores, tanks)], -side * self._signs)
        programme.add(rows, missed := programme.variables(np.full(rows.shape, np.inf)), -1)
        return rows, missed

    def _add_margins(self) -> None:
        problem, stores = self.problem, self._stores
        below = np.intersect1d(stores, np.nonzero(problem.low > problem.reserve)[1])
        above = np.intersect1d(stores, np.nonzero(problem.high < problem.ceiling)[1])
        self._in_margin = np.hstack(
            [
                self.keep_above(below, problem.low[:, below])[1],
                self.keep_above(above, problem.high[:, above], side=-1)[1],
            ]
        )

    def _add_turnover(self) -> None:
        """What is still to be turned over at the end of a step is what was at its start, less the fresh water."""
        problem, programme = self.problem, self.programme
        tanks = np.flatnonzero(problem.turnover)
        owing = -problem.hours[:, None] * problem.own_inflow[:, tanks]
        owing[0] += problem.turnover[tanks]
        rows = programme.rows_at_most(-owing)
        self._unturned = programme.variables(np.full(rows.shape, np.inf))
        programme.add(rows, self._unturned, -1)
        programme.add(rows[1:], self._unturned[:-1])
        programme.add(rows, self.treat[:, tanks], -1)
        filling = problem.pumps.target == tanks[:, None]
        programme.add(rows[:, :, None], self.on[:, None], -self._pumped_m3[:, None] * filling)

    def _add_means(self) -> None:
        means = self.problem.means
        for window, excess, credit_m3 in zip(mean_windows(self.problem), means.excess, means.credit_m3, strict=True):
            self._add_discharged(self.programme.rows_at_most(credit_m3)[:, None, None], window[:, :, None] * excess)

    def _add_peak_demand(self) -> None:
        """In kWh a step. Outside the charged steps, a row has no factors."""
        problem, programme, power = self.problem, self.programme, self.problem.power
        self._new_peak_kw = programme.variables([np.inf] * bool(power.charged.any()))
        if power.charged.any():
            hours, charged = problem.hours[:, None], power.charged[:, None]
            rows = programme.rows_at_most(hours * power.peak_kw)
            programme.add(rows, self._new_peak_kw, -hours)
            programme.add(rows, self.treat, charged * power.treat)
            programme.add(rows, self.flow, charged * power.pipe)
            programme.add(rows, self.on, charged * hours * problem.pumps.kw)
            self._add_discharged(rows, charged * np.full(len(problem.outlet), power.discharge))

    def failings(self) -> Terms:
        """Whole weights that rank what can go wrong, and put a shortfall or an overflow as late as it can come.

        The `grave_failings` come first, and then headroom or a margin used, water that is still off specification, and
        a last level off its target. A change of flow trades one cubic metre for one other, or for one held over several
        steps, so these sums keep the ranks apart.
        """
        return [*self.grave_failings(), *self.slight_failings(), (self._in_margin, 2)]

    def slight_failings(self) -> Terms:
        """Without the margins."""
        return [(self._bands[3], 2), (self._unturned, 1), (self._short_at_the_end, 1)]

    def grave_failings(self) -> Terms:
        """From the worst: overflow, the first priority's shortfall, a fire reserve used, and other shortfalls."""
        problem, (steps, stores) = self.problem, self._bands.shape[1:]
        earliness = np.arange(steps, 0, -1) * (
            4.0 * (stores + 1) + 2 * self._in_margin.shape[1] + self._unturned.shape[1]
        )
        unit = 2 * earliness[0]
        ranks = 3 * unit * (problem.priority.max(initial=0) + 1 - problem.priority)
        refill = ranks.max(initial=3 * unit) - unit
        ranks[problem.priority == 0] += refill * steps * np.count_nonzero(problem.floor < problem.reserve)
        overflow = ranks.max(initial=refill) + 3 * unit + earliness
        return [
            (self._overflow, overflow),
            (self._spill, overflow[:, None]),
            (self._short, ranks + unit + earliness[:, None]),
            (self._not_made_up, ranks[self._varying]),
            (self._bands[0], refill),
        ]

    def linear(self, goal: Goal) -> Terms:
        pumping = (self.on, goal.pumps * self.problem.hours[:, None]), (self._new_peak_kw, goal.per_kw)
        return [(self.flow, goal.flow), (self.treat, goal.treat), (self.discharge, goal.discharge[:, None]), *pumping]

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
        spill = np.zeros(level.shape)
        spill[:, self._spilling] = values[self._spill] / hours
        return Schedule(flow, treat, discharge, values[self._overflow] / problem.hours, level, spill, values[self.on])
