"""Why a user goes short, a tank is barred, or water cannot get out: each with the limit that binds."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from minewatch.records.plans import Barred
from minewatch.records.text import rounded
from minewatch.settings.water import Water
from minewatch.settings.water_plant import OUTFALL, Tank
from minewatch.solvers.water.plant_state import PlantState
from minewatch.solvers.water.problem_arrays import Problem, Schedule, discharged, noticeable_m3_h, pumped


class Reasons:
    """`levels`, `empty` and `full` are by the edges of steps, from the start of the first."""

    def __init__(self, plant: Water, state: PlantState, problem: Problem, schedule: Schedule) -> None:
        self.plant, self.state, self.problem, self.schedule = plant, state, problem, schedule
        self.tiny = tiny = noticeable_m3_h(problem)
        self.levels = np.vstack([problem.level, schedule.level])
        stores, slack = problem.top > 0, tiny * problem.hours.max()
        self.empty = stores & (self.levels <= problem.reserve + slack)
        self.full = stores & (self.levels >= problem.top - slack)
        self.pipe_full = schedule.flow >= problem.pipe_max - tiny
        self._at_rate = schedule.treat >= problem.rate - tiny
        self._piped = [[(i, tank) for i, tank in enumerate(plant.tanks) if user.piped_to(tank)] for user in plant.users]
        ends = zip(problem.pipe_tank.tolist(), problem.pipe_user.tolist(), strict=True)
        self._pipes = {pair: pipe for pipe, pair in enumerate(ends)}
        self._stores_nothing = not stores.any()
        self._why_no_more = cache(self._limits_of)

    def barred(self) -> tuple[Barred, ...]:
        groups: dict[tuple[str, str], list[str]] = {}
        for tank in self.plant.tanks:
            for outlet in self.plant.outlets:
                if outlet.piped_to(tank) and (objection := self.state.objection(tank, outlet)):
                    groups.setdefault((tank.id, objection), []).append(outlet.name)
        return tuple(Barred(tank, tuple(users), reason) for (tank, reason), users in groups.items())

    def for_shortfall(self, step: int, user: int) -> str:
        causes: list[str] = []
        for node, tank in self._piped[user]:
            pipe = self._pipes.get((node, user))
            if pipe is None:
                causes.append(f'in tank "{tank.id}", {self.state.objection(tank, self.plant.users[user])}')
            elif self.pipe_full[step, pipe]:
                capacity = _flow(self.problem.pipe_max[pipe])
                causes.append(f'the pipe from tank "{tank.id}" is at its capacity of {capacity}')
            else:
                causes += self._why_no_more(step, node)
        # With nothing stored, more of anything else would be no use without more inflow.
        if self._stores_nothing and self._used_up(step) in causes:
            return self._used_up(step)
        return "; ".join(dict.fromkeys(causes)) or "no tank is piped to it"

    def for_overflow(self, step: int) -> str:
        problem = self.problem
        causes = [f"the inflow of {_flow(problem.inflow[step])} is more than the plant can pass on"]
        if full := self._discharge_is_full(step):
            return f"{causes[0]}: {full}"
        for i, tank in enumerate(self.plant.tanks):
            if self._at_rate[step, i]:
                causes.append(f'tank "{tank.id}" {_at_its_rate(tank)}')
            if tank.max_m3 and not problem.top[i]:
                causes.append(f'the level of tank "{tank.id}" is unknown')
            causes += self._why_not_discharged(i)
        return "; ".join(causes)

    def for_spill(self, step: int, node: int) -> str:
        """Of a tank that its own inflow or a pump overfills."""
        problem, tank = self.problem, self.plant.tanks[node]
        drawn, delivered = (m3_h[step, node] for m3_h in pumped(problem, self.schedule.on))
        causes = [f"{problem.own_inflow[step, node] + delivered:z.0f} m³/h comes in"]
        if own := np.flatnonzero(problem.pumps.source == node).tolist():
            causes[0] += f", and its pumps take {drawn:z.0f} m³/h"
        for number in (number for number in own if not self.schedule.on[step, number]):
            pump = self.plant.pumps[number]
            if pump.id in self.state.out_of_service:
                causes.append(f'pump "{pump.id}" is out of service')
            elif pump.to != OUTFALL or not self._why_not_discharged(node):
                room = "the limits on the discharge" if pump.to == OUTFALL else f'the room in tank "{pump.to}"'
                causes.append(f'pump "{pump.id}" is held back by its minimum rest, its limit on starts, or {room}')
        if not own and not (problem.outlet[node] or self._why_not_discharged(node)):
            causes.append(f'tank "{tank.id}" is not piped to a discharge')
        return "; ".join(filter(None, [*causes, self._discharge_is_full(step), *self._why_not_discharged(node)]))

    def _discharge_is_full(self, step: int) -> str | None:
        is_full = discharged(self.problem, self.schedule)[step].sum() >= self.problem.discharge_max - self.tiny
        return f"the discharge is at its limit of {_flow(self.problem.discharge_max)}" if is_full else None

    def _why_not_discharged(self, node: int) -> list[str]:
        tank, outfall = self.plant.tanks[node], self.plant.outfall
        if not (outfall and outfall.piped_to(tank)):
            return []
        if objection := self.state.objection(tank, outfall):
            return [f'tank "{tank.id}" may not discharge, because {objection}']
        return [f'tank "{tank.id}" may discharge only as much as the limit on the mean quality allows'] * bool(
            (self.problem.means.excess[:, node] > 0).any()
        )

    def upstream(self, step: int, node: int) -> Iterator[int]:
        """This tank and those that feed it, as far as the first stage that can treat no more."""
        while node < len(self.plant.tanks):
            yield node
            if self._at_rate[step, node]:
                return
            node = int(self.problem.feeder[node])

    def _used_up(self, step: int) -> str:
        inflow = self.problem.inflow[step]
        return f"the inflow of {_flow(inflow)} is used up" if inflow else "the plant has no inflow"

    def _limits_of(self, step: int, node: int) -> list[str]:
        causes, chain = [], list(self.upstream(step, node))
        for i in chain:
            tank = self.plant.tanks[i]
            has_stage = tank.rate_m3_h or tank not in self.plant.catchments
            facts = [_at_its_rate(tank)] if self._at_rate[step, i] and has_stage else []
            if self.empty[step + 1, i]:
                rising = self.levels[step + 1, i] > self.levels[step, i] + self.tiny
                facts.append(f"is {'refilling' if rising else 'down'} to {floor_in_words(tank)}")
            elif self.problem.top[i]:
                facts.append("is keeping its stock for later demand")
            elif tank.max_m3:
                facts.append("cannot be drawn down while its level is unknown")
            if facts:
                causes.append(f'tank "{tank.id}" {", and ".join(facts)}')
        if not self._at_rate[step, chain[-1]]:
            causes.append(self._used_up(step))
        return causes


def _flow(m3_h: float) -> str:
    return f"{rounded(m3_h, 4)} m³/h"


def _at_its_rate(tank: Tank) -> str:
    return f"is treating at its full rate of {_flow(tank.rate_m3_h)}" if tank.rate_m3_h else "treats no water"


def floor_in_words(tank: Tank) -> str:
    return f"its {'fire reserve' if tank.reserve_m3 else 'minimum'} of {rounded(tank.reserve_m3 or tank.min_m3, 6)} m³"
