"""Why a user goes short, and what a plan foresees: each with the limit that binds."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from minewatch.records import Barred, Foreseen
from minewatch.settings.plant import Tank
from minewatch.settings.water import Water
from minewatch.solvers.jit import Floats
from minewatch.solvers.water.problem import Problem, Schedule, negligible_m3_h
from minewatch.solvers.water.state import PlantState

# Of the tank's volume, so that a level probe's noise about the reserve raises no alarm.
_LEVEL_SLACK = 0.01


class Reasons:
    def __init__(self, plant: Water, state: PlantState, problem: Problem, schedule: Schedule) -> None:
        self._plant, self._state, self._problem, self._schedule = plant, state, problem, schedule
        self._tiny = tiny = 10 * negligible_m3_h(problem)
        self._piped = [[(i, tank) for i, tank in enumerate(plant.tanks) if user.piped_to(tank)] for user in plant.users]
        self._stores = bool(problem.top.any())
        self._pipe_full = schedule.flow >= problem.pipe_max - tiny
        self._why_no_more = cache(self._limits_of)
        ends = zip(problem.pipe_tank.tolist(), problem.pipe_user.tolist(), strict=True)
        self._pipes = {pair: pipe for pipe, pair in enumerate(ends)}
        self._at_rate = schedule.treat >= problem.rate - tiny
        self._levels = np.vstack([problem.level, schedule.level])
        stores, slack = problem.top > 0, tiny * problem.hours.max()
        self._empty = stores & (self._levels <= problem.reserve + slack)
        self._full = stores & (self._levels >= problem.top - slack)
        self._starts_h = np.cumsum(problem.hours) - problem.hours

    def barred(self) -> tuple[Barred, ...]:
        groups: dict[tuple[str, str], list[str]] = {}
        for tank in self._plant.tanks:
            for outlet in self._plant.outlets:
                if outlet.piped_to(tank) and (objection := self._state.objection(tank, outlet)):
                    groups.setdefault((tank.id, objection), []).append(outlet.name)
        return tuple(Barred(tank, tuple(users), reason) for (tank, reason), users in groups.items())

    def for_shortfall(self, step: int, user: int) -> str:
        causes: list[str] = []
        for node, tank in self._piped[user]:
            pipe = self._pipes.get((node, user))
            if pipe is None:
                causes.append(f"{tank.id}: {self._state.objection(tank, self._plant.users[user])}")
            elif self._pipe_full[step, pipe]:
                causes.append(f"{tank.id}: its pipe is at its capacity of {self._problem.pipe_max[pipe]:g} m³/h")
            else:
                causes += self._why_no_more(step, node)
        # With nothing stored, more of anything else would be no use without more inflow.
        if not self._stores and self._used_up(step) in causes:
            return self._used_up(step)
        return "; ".join(dict.fromkeys(causes)) or "no tank is piped to it"

    def _used_up(self, step: int) -> str:
        return f"the inflow of {self._problem.inflow[step]:g} m³/h is used up"

    def _upstream(self, step: int, node: int) -> Iterator[int]:
        """This tank and those that feed it, as far as the first stage that can treat no more."""
        while node < len(self._plant.tanks):
            yield node
            if self._at_rate[step, node]:
                return
            node = int(self._problem.feeder[node])

    def _limits_of(self, step: int, node: int) -> list[str]:
        causes, chain = [], list(self._upstream(step, node))
        for i in chain:
            tank = self._plant.tanks[i]
            facts = [f"at its rate of {tank.rate_m3_h:g} m³/h"] if self._at_rate[step, i] else []
            if self._empty[step + 1, i] and self._levels[step, i] < self._levels[step + 1, i] - self._tiny:
                facts.append(f"refilling {_floor(tank)}")
            elif self._empty[step + 1, i]:
                facts.append(f"down to {_floor(tank)}")
            elif self._problem.top[i]:
                facts.append("its stock is kept for later demand")
            elif tank.max_m3:
                facts.append("its level is unknown")
            if facts:
                causes.append(f"{tank.id}: {', and '.join(facts)}")
        if not self._at_rate[step, chain[-1]]:
            causes.append(self._used_up(step))
        return causes

    def foreseen(self, short: Floats) -> tuple[Foreseen, ...]:
        """`short` is by step and user."""
        found = {(entry.kind, entry.tank): entry for entry in (*self._emptying(short), *self._overflowing())}
        for tank in self._plant.tanks:
            level_m3 = self._state.level_m3.get(tank.id)
            if level_m3 is not None and level_m3 > tank.max_m3 * (1 + _LEVEL_SLACK):
                reason = f"it holds {level_m3:g} m³, above its maximum of {tank.max_m3:g} m³"
                found.setdefault(("overflow", tank.id), Foreseen("overflow", tank.id, 0.0, 0.0, reason))
            if level_m3 is not None and level_m3 < tank.floor_m3 - _LEVEL_SLACK * tank.max_m3:
                reason = f"it holds {level_m3:g} m³, below {_floor(tank)}"
                before = found.get(("empty", tank.id))
                found["empty", tank.id] = Foreseen("empty", tank.id, 0.0, before.m3 if before else 0.0, reason)
        return tuple(sorted(found.values(), key=lambda entry: entry.hours_left))

    def _emptying(self, short: Floats) -> Iterator[Foreseen]:
        """A tank that is run down to save money is no alarm. One whose users then go short is."""
        problem = self._problem
        wanting = (short[:, problem.pipe_user] > self._tiny) & ~self._pipe_full
        if not self._stores or not wanting.any():
            return
        # By tank, step and user: whether the user would take more from that tank, or through it.
        waiting = np.zeros((len(problem.rate), *short.shape), dtype=bool)
        for node in range(len(problem.rate)):
            pipes = problem.pipe_tank == node
            for step in np.flatnonzero(wanting[:, pipes].any(axis=1)).tolist():
                for i in self._upstream(step, node):
                    waiting[i, step, problem.pipe_user[pipes & wanting[step]]] = True
        for i, tank in enumerate(self._plant.tanks):
            lack_m3 = problem.hours * (short * waiting[i]).sum(axis=1)
            failing = np.flatnonzero(self._empty[1:, i] & (np.cumsum(lack_m3) > 0))
            if len(failing):
                step = failing[0]
                drawn_m3 = max(self._levels[step, i] - self._levels[step + 1, i], 0)
                users = ", ".join(self._plant.users[j].id for j in np.flatnonzero(waiting[i].any(axis=0)))
                reason = f"it falls to {_floor(tank)}, with too little for {users}"
                yield Foreseen(
                    "empty", tank.id, self._when(step, drawn_m3, lack_m3[step]), _tidy(lack_m3.sum()), reason
                )

    def _overflowing(self) -> Iterator[Foreseen]:
        """Treatment can be turned down, so only the inflow spills: from the first full tank that takes it, if any."""
        problem, spilt_m3 = self._problem, self._problem.hours * self._schedule.overflow
        if len(steps := np.flatnonzero(self._schedule.overflow > self._tiny)):
            step = steps[0]
            heads = np.flatnonzero(self._full[step + 1] & (problem.feeder == len(problem.rate)))
            tank = self._plant.tanks[heads[0]].id if len(heads) else None
            stored_m3 = max((self._levels[step + 1] - self._levels[step])[heads].sum(), 0)
            hours_left = self._when(step, stored_m3, spilt_m3[step])
            yield Foreseen("overflow", tank, hours_left, _tidy(spilt_m3.sum()), self._why_no_way_out(step))

    def _why_no_way_out(self, step: int) -> str:
        plant, problem, discharge = self._plant, self._problem, self._plant.discharge
        causes = [f"the inflow of {problem.inflow[step]:g} m³/h is more than the plant can pass on"]
        if self._schedule.discharge[step].sum() >= problem.discharge_max - self._tiny:
            return f"{causes[0]}: the discharge is at its limit of {problem.discharge_max:g} m³/h"
        for i, tank in enumerate(plant.tanks):
            if self._at_rate[step, i]:
                causes.append(f"{tank.id}: at its rate of {tank.rate_m3_h:g} m³/h")
            if discharge and discharge.piped_to(tank) and (objection := self._state.objection(tank, discharge)):
                causes.append(f"{tank.id} may not discharge: {objection}")
        return "; ".join(causes)

    def _when(self, step: int, before_m3: float, after_m3: float) -> float:
        """Within its step, the tank takes the first part of the volume, and the rest spills or lacks."""
        share = before_m3 / (before_m3 + after_m3) if before_m3 else 0.0
        return _tidy(self._starts_h[step] + share * self._problem.hours[step])


def _floor(tank: Tank) -> str:
    return f"its fire reserve of {tank.reserve_m3:g} m³" if tank.reserve_m3 else f"its minimum of {tank.min_m3:g} m³"


def _tidy(value: float) -> float:
    return round(float(value), 3)
