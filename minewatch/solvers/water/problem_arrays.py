"""One planning problem and its answer, as arrays that every solver shares.

Arrays are indexed by step, then by tank, user or pipe. Flows are m³/h. The inflow is one more node
after the last tank, and stores nothing.
"""

from typing import NamedTuple

import numpy as np

from minewatch.records.times import HOUR
from minewatch.settings.water import Water
from minewatch.settings.water_plant import Costed, Tank
from minewatch.solvers.jit import Bools, Floats, Ints
from minewatch.solvers.water.horizon import Horizon
from minewatch.solvers.water.plant_state import PlantState

_HEADROOM_SHARE = 0.1


class Problem(NamedTuple):
    """Only pipes that may carry water are listed: by user, and for each user the nearest first.

    A level stays between `floor` and `top`. It returns to `reserve` and below `ceiling` where it can,
    and ends the horizon between `target` and `highest_at_the_end`. `ordered` is what the last
    plan had for the first step: the pipes' flows, the treatment, and the tanks' discharge. It may be empty.
    """

    hours: Floats
    inflow: Floats
    demand: Floats
    variation: Floats
    owed: Floats
    priority: Ints
    feeder: Ints
    rate: Floats
    treat_cost: Floats
    level: Floats
    floor: Floats
    reserve: Floats
    target: Floats
    ceiling: Floats
    top: Floats
    pipe_tank: Ints
    pipe_user: Ints
    pipe_max: Floats
    pipe_cost: Floats
    outlet: Bools
    discharge_max: float
    discharge_cost: Floats
    ordered: Floats


class Schedule(NamedTuple):
    """`discharge` has a last column for untreated inflow. `level` is at the end of each step."""

    flow: Floats
    treat: Floats
    discharge: Floats
    overflow: Floats
    level: Floats


_BY_STEP = ("inflow", "demand", "treat_cost", "pipe_cost", "discharge_cost")


def pose(plant: Water, state: PlantState, horizon: Horizon, price: Floats) -> Problem:
    tanks, users, discharge = plant.tanks, plant.users, plant.discharge
    index = {tank.id: i for i, tank in enumerate(tanks)}
    pipes = [
        (index[tank.id], j, user.pipe(tank))
        for j, user in enumerate(users)
        for tank in user.nearest_first(tanks)
        if state.may_serve(tank, user)
    ]

    def costs(parts: list[Costed]) -> Floats:
        electricity = np.outer(price, [part.energy_kwh_per_m3 for part in parts])
        return np.asarray(electricity + [part.fixed_per_m3 for part in parts])

    demand = np.column_stack(
        [horizon.flow(u.usual_m3_h, u.seasonal_m3_h, u.daily, state.demand_m3_h.get(u.id)) for u in users]
    )
    variation = np.array([user.variation_percent / 100 for user in users])
    most_owed = variation * (horizon.hours @ demand)
    outlet = [bool(discharge and state.may_serve(tank, discharge)) for tank in tanks]
    volumes = np.array([_volumes(plant, tank, state.level_m3.get(tank.id)) for tank in tanks], dtype=float)
    level, floor, reserve, target, ceiling, top = volumes.T.copy()
    return Problem(
        hours=horizon.hours,
        inflow=horizon.flow(plant.inflow_m3_h, plant.seasonal_inflow_m3_h, {}, state.inflow_m3_h),
        demand=demand,
        variation=variation,
        owed=np.clip([state.owed_m3.get(user.id, 0.0) for user in users], -most_owed, most_owed),
        priority=np.unique([user.priority for user in users], return_inverse=True)[1].astype(np.int64),
        feeder=np.array([index[tank.fed_by] if tank.fed_by else len(tanks) for tank in tanks]),
        rate=np.array([tank.rate_m3_h for tank in tanks], dtype=float),
        treat_cost=costs(list(tanks)),
        level=level,
        floor=floor,
        reserve=reserve,
        target=target,
        ceiling=ceiling,
        top=top,
        pipe_tank=np.array([tank for tank, _, _ in pipes], dtype=np.int64),
        pipe_user=np.array([user for _, user, _ in pipes], dtype=np.int64),
        pipe_max=np.array([_or_unlimited(pipe.max_m3_h) for _, _, pipe in pipes]),
        pipe_cost=costs([pipe for _, _, pipe in pipes]),
        outlet=np.array([*outlet, discharge is None or discharge.takes_untreated]),
        discharge_max=_or_unlimited(discharge.max_m3_h if discharge else None),
        discharge_cost=costs([discharge or Costed()]).ravel(),
        ordered=_ordered(state, horizon, [(tanks[i].id, users[j].id) for i, j, _ in pipes])
        if top.any()
        else np.empty(0),
    )


def _ordered(state: PlantState, horizon: Horizon, pipes: list[tuple[str, str]]) -> Floats:
    middle_ns = (int(horizon.edges_ns[0]) + int(horizon.edges_ns[1])) // 2
    for step in state.orders:
        if 0 <= middle_ns - step.time_ns < step.hours * HOUR:
            flows = {(flow.tank, flow.user): flow.m3_h for flow in step.flows}
            rates = [tank.treated_m3_h for tank in step.tanks] + [tank.discharge_m3_h for tank in step.tanks]
            return np.array([flows.get(pipe, 0.0) for pipe in pipes] + rates)
    return np.empty(0)


def _or_unlimited(limit: float | None) -> float:
    return np.inf if limit is None else float(limit)


def _volumes(plant: Water, tank: Tank, level_m3: float | None) -> tuple[float, ...]:
    """Level, floor, reserve, target, ceiling and top. A tank of unknown level is neither filled nor drawn down."""
    if level_m3 is None:
        return (0.0,) * 6
    headroom_m3 = tank.headroom_m3
    if headroom_m3 is None:
        takes_surges = tank.fed_by is None and plant.discharge is not None
        headroom_m3 = takes_surges * _HEADROOM_SHARE * (tank.max_m3 - tank.floor_m3)
    ceiling_m3 = tank.max_m3 - headroom_m3
    target_m3 = min(max(tank.usual_m3, tank.floor_m3), ceiling_m3)
    level_m3 = min(max(level_m3, 0), tank.max_m3)
    return level_m3, min(level_m3, tank.floor_m3), tank.floor_m3, target_m3, ceiling_m3, tank.max_m3


def condensed(problem: Problem) -> Problem:
    """As one step, where nothing is stored and nothing changes, since every step then has the same answer."""
    by_step = {name: getattr(problem, name) for name in _BY_STEP}
    if problem.top.any() or any((values != values[0]).any() for values in by_step.values()):
        return problem
    first = {name: values[:1] for name, values in by_step.items()}
    return problem._replace(hours=np.round(problem.hours.sum(keepdims=True), 9), **first)


def highest_at_the_end(problem: Problem) -> Floats:
    """A plan may not put off the cost of discharging by leaving more in a tank than there is now."""
    return np.asarray(np.clip(problem.level, problem.target, problem.ceiling))


def empty_schedule(problem: Problem) -> Schedule:
    steps, tanks = problem.treat_cost.shape
    shapes = problem.pipe_cost.shape, (steps, tanks), (steps, tanks + 1), (steps,), (steps, tanks)
    return Schedule(*(np.zeros(shape) for shape in shapes))


def summed(values: Floats, groups: Ints, count: int) -> Floats:
    """The columns of `values` added up by group."""
    return np.asarray(values @ (groups[:, None] == np.arange(count)))


def supplied(problem: Problem, schedule: Schedule) -> Floats:
    """By step and user."""
    return summed(schedule.flow, problem.pipe_user, len(problem.priority))


def shortfall(problem: Problem, schedule: Schedule) -> Floats:
    """By step and user. Water that is put off within the allowed variation counts only if it is not made up."""
    lack = np.maximum(problem.demand - (supply := supplied(problem, schedule)), 0)
    put_off = np.minimum(lack, problem.variation * problem.demand)
    not_made_up = problem.hours @ (problem.demand - supply - (lack - put_off)) + problem.owed
    share = np.clip(not_made_up / np.maximum(problem.hours @ put_off, 1e-300), 0, 1)
    return np.asarray(lack - (1 - share) * put_off)


def cost_per_h(problem: Problem, schedule: Schedule) -> Floats:
    pumping = (schedule.flow * problem.pipe_cost).sum(axis=1) + schedule.discharge.sum(axis=1) * problem.discharge_cost
    return np.asarray(pumping + (schedule.treat * problem.treat_cost).sum(axis=1))


def path_cost(problem: Problem) -> Floats:
    """By step and node: what it costs to bring a cubic metre there from the inflow."""
    tanks = len(problem.rate)
    total = np.zeros((len(problem.hours), tanks + 1))
    for _ in range(tanks):
        total[:, :tanks] = problem.treat_cost + total[:, problem.feeder]
    return total


def negligible_m3_h(problem: Problem) -> float:
    """A flow that is only the solver's rounding."""
    return float(max(1e-5, 1e-13 * max(problem.inflow.max(), problem.demand.max(), problem.top.max())))


def noticeable_m3_h(problem: Problem) -> float:
    """A difference of flows that the rounding of several cannot make."""
    return 10 * negligible_m3_h(problem)
