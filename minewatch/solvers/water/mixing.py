"""How fresh water puts right a tank that is off specification.

A tank is taken to be well mixed, and what fills it to have the quality that the site file states for it. The distance
of its water from that quality then falls by a factor of e for each of its own volumes that flows in.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from minewatch.records.plans import Turnover
from minewatch.records.text import duration
from minewatch.records.times import HOUR, SECOND, local_time
from minewatch.settings.water import Water
from minewatch.settings.water_plant import Limit, Outlet, Tank
from minewatch.solvers.jit import Floats
from minewatch.solvers.water.horizon import Horizon
from minewatch.solvers.water.plant_state import PlantState
from minewatch.solvers.water.problem_arrays import Problem, Schedule, pumped

# Water that mixing cannot be shown to put right, or only just, is turned over this many times in each plan.
_MOST_VOLUMES = 5.0


class _Need(NamedTuple):
    """`volumes` is infinite where the stated quality is not given, or is not within the limit."""

    volumes: float
    parameter: str


def meant_for(plant: Water, tank: Tank) -> Iterator[Outlet]:
    """Every tank is piped to a user that lists none, but a coarse tank was never meant for a clean user."""
    for outlet in filter(lambda outlet: outlet.piped_to(tank), plant.outlets):
        unfit = any(limit.breach(tank.quality[name]) for name, limit in outlet.limits.items() if name in tank.quality)
        if outlet.tanks is not None or not unfit:
            yield outlet


def turnover_m3(plant: Water, state: PlantState, tank: Tank) -> float:
    """Enough even if the tank is full all the while."""
    need = _need(plant, state, tank)
    return min(need.volumes, _MOST_VOLUMES) * tank.max_m3 if need else 0.0


def turnovers(
    plant: Water, state: PlantState, problem: Problem, schedule: Schedule, horizon: Horizon
) -> Iterator[Turnover]:
    fresh_m3 = problem.hours[:, None] * (schedule.treat + problem.own_inflow + pumped(problem, schedule.on)[1][:, :-1])
    for i, tank in enumerate(plant.tanks):
        if (need := _need(plant, state, tank)) is None:
            continue
        levels = (
            np.append(problem.level[i], schedule.level[:, i])
            if problem.top[i]
            else np.full(len(fresh_m3) + 1, tank.max_m3)
        )
        volumes = np.append(0, np.cumsum(fresh_m3[:, i] / _logarithmic_means(np.maximum(levels, 1e-3 * tank.max_m3))))
        good_ns = None
        if volumes[-1] >= need.volumes:
            step = max(int(np.searchsorted(volumes, need.volumes)), 1)
            within_h = np.interp(need.volumes, volumes[step - 1 : step + 1], [0, problem.hours[step - 1]])
            good_ns = int(horizon.edges_ns[step - 1]) + round(within_h * HOUR / SECOND) * SECOND
            outlook = (
                "it is being flushed, and should be within its limits by "
                f"{local_time(good_ns, horizon.zone, dated=True, seconds=False)}"
            )
        elif volumes[-1] < 0.1:
            outlook = "too little water can pass through to flush it, so find a permitted way to drain it"
        elif math.isinf(need.volumes):
            outlook = (
                "it is being flushed, but there is no estimate of how long that will take, because its `quality` "
                f"in the site file gives no {need.parameter} that is within the limit"
            )
        else:
            outlook = (
                f"it is being flushed, but will not be within its limits in the next {duration(3600 * plant.horizon_h)}"
            )
        yield Turnover(tank.id, need.parameter, good_ns, outlook)


def _logarithmic_means(levels: Floats) -> Floats:
    """What a step's fresh water is to be divided by, as the level moves steadily from one value to the next."""
    growth = np.diff(np.log(levels))
    return np.asarray(np.divide(np.diff(levels), growth, out=levels[1:].astype(float), where=np.abs(growth) > 1e-9))


def _need(plant: Water, state: PlantState, tank: Tank) -> _Need | None:
    """The most that any limit asks for. A tank that stores nothing has nothing to turn over."""
    known, needs = state.quality[tank.id], []
    for outlet in meant_for(plant, tank) if tank.max_m3 and known != tank.quality else ():
        for name, limit in outlet.limits.items():
            is_off = name in known and (limit.room(known[name]) < 0 or (tank.id, outlet.name, name) in state.recovering)
            # A tank that the site file states to be outside a limit is as it should be.
            if is_off and not (name in tank.quality and limit.room(tank.quality[name]) < 0):
                needs.append(_Need(_volumes(limit, known[name], tank.quality.get(name)), name))
    return max(needs, default=None)


def _volumes(limit: Limit, value: float, fresh: float | None) -> float:
    if fresh is None or limit.room(fresh) <= 0:
        return math.inf
    end = limit.max if value > fresh else limit.min
    if end is None:
        return 0.0
    distance = abs(end - fresh)
    return max(math.log(abs(value - fresh) / max(distance - limit.band, distance / 2) or 1.0), 0.0)
