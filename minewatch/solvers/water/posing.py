"""From the plant's settings and state to the arrays of one planning problem."""

from collections.abc import Iterator

import numpy as np

from minewatch.records.plans import Step, step_at
from minewatch.records.times import DAY, HOUR, to_ns
from minewatch.settings.water import Water
from minewatch.settings.water_plant import OUTFALL, Costed, Discharge, Pump, Tank
from minewatch.solvers.jit import Floats
from minewatch.solvers.water.discharge_means import means_to_keep
from minewatch.solvers.water.expected_flows import Flows
from minewatch.solvers.water.forecast import error_within_m3
from minewatch.solvers.water.horizon import Horizon
from minewatch.solvers.water.local_clock import month_ns
from minewatch.solvers.water.margins import with_margins
from minewatch.solvers.water.mixing import turnover_m3
from minewatch.solvers.water.plant_state import PlantState
from minewatch.solvers.water.problem_arrays import Power, Problem, Pumps

_HEADROOM_SHARE = 0.1


def pose(plant: Water, state: PlantState, horizon: Horizon, flows: Flows) -> Problem:
    tanks, users, discharge = plant.tanks, plant.users, plant.outfall
    index = {tank.id: i for i, tank in enumerate(tanks)}
    pipes = [
        (index[tank.id], j, user.pipe(tank))
        for j, user in enumerate(users)
        for tank in user.nearest_first(tanks)
        if state.may_serve(tank, user)
    ]

    def costs(parts: list[Costed]) -> Floats:
        electricity = np.outer(horizon.price, [part.energy_kwh_per_m3 for part in parts])
        return np.asarray(electricity + [part.fixed_per_m3 for part in parts])

    variation = np.array([user.variation_percent / 100 for user in users])
    most_owed = variation * (horizon.hours @ flows.demand)
    pumped_out = {pump.source for pump in plant.pumps if pump.to == OUTFALL}
    outlet = [bool(discharge and tank.id not in pumped_out and state.may_serve(tank, discharge)) for tank in tanks]
    volumes = np.array([_volumes(plant, tank, state.level_m3.get(tank.id)) for tank in tanks], dtype=float)
    level, floor, reserve, target, ceiling, top = volumes.T.copy()
    discharge_cost = costs([discharge or Costed()]).ravel()
    problem = Problem(
        hours=horizon.hours,
        inflow=flows.inflow,
        own_inflow=flows.own_inflow,
        demand=flows.demand,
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
        low=np.tile(reserve, (len(horizon.hours), 1)),
        high=np.tile(ceiling, (len(horizon.hours), 1)),
        turnover=np.array([turnover_m3(plant, state, tank) for tank in tanks], dtype=float),
        pipe_tank=np.array([tank for tank, _, _ in pipes], dtype=np.int64),
        pipe_user=np.array([user for _, user, _ in pipes], dtype=np.int64),
        pipe_max=np.array([_or_unlimited(pipe.max_m3_h) for _, _, pipe in pipes]),
        pipe_cost=costs([pipe for _, _, pipe in pipes]),
        outlet=np.array([*outlet, plant.discharge is None or plant.discharge.takes_untreated]),
        discharge_max=_or_unlimited(discharge.max_m3_h if discharge else None),
        discharge_cost=discharge_cost,
        ordered=_ordered(state, horizon, [(tanks[i].id, users[j].id) for i, j, _ in pipes])
        if top.any()
        else np.empty(0),
        pumps=_pumps(plant, state, horizon, flows, discharge_cost),
        power=_power(plant, state, horizon, [pipe for _, _, pipe in pipes]),
        means=means_to_keep(plant, state, horizon),
    )
    return with_margins(problem, flows)


def holds_end_ns(plant: Water, state: PlantState) -> Iterator[int]:
    """When each pump's present least run or rest is over."""
    return (_held_until_ns(pump, state) for pump in plant.pumps)


def why_barred(plant: Water, state: PlantState, pump: Pump) -> str | None:
    """Why it may not run at all."""
    if pump.id in state.out_of_service:
        return "is out of service"
    source = next(tank for tank in plant.tanks if tank.id == pump.source)
    objection = pump.to == OUTFALL and plant.discharge and state.objection(source, plant.discharge)
    return f"may not discharge: {objection}" if objection else None


def _held_until_ns(pump: Pump, state: PlantState) -> int:
    own = state.pumps.get(pump.id)
    if own is None or own.since_ns is None:
        return 0
    return own.since_ns + to_ns(3600 * (pump.min_run_h if own.on else pump.min_rest_h))


def _pumps(plant: Water, state: PlantState, horizon: Horizon, flows: Flows, discharge_cost: Floats) -> Pumps:
    pumps, starts_ns = plant.pumps, horizon.edges_ns[:-1, None]
    index = {tank.id: i for i, tank in enumerate(plant.tanks)}
    source = np.array([index[pump.source] for pump in pumps], np.int64)
    target = np.array([index.get(pump.to, len(index)) for pump in pumps], np.int64)
    m3_h, kw, run_h, rest_h = (
        np.array([getattr(pump, name) for pump in pumps], float) for name in ("m3_h", "kw", "min_run_h", "min_rest_h")
    )
    was_on = np.array([state.pumps[pump.id].on if pump.id in state.pumps else np.nan for pump in pumps], float)
    held = starts_ns < np.array(list(holds_end_ns(plant, state)), np.int64)
    starts_left = np.full(held.shape, np.inf)
    for number, pump in enumerate(pumps):
        if pump.max_starts_per_day:
            earlier_ns = np.array(state.pumps[pump.id].starts_ns if pump.id in state.pumps else (), np.int64)
            starts_left[:, number] = np.maximum(pump.max_starts_per_day - (starts_ns - earlier_ns < DAY).sum(axis=1), 0)
    ordered = np.full(held.shape, np.nan)
    for number in range(len(horizon.hours) * bool(pumps)):
        if step := _standing(state, horizon, number):
            orders = dict(step.pumps)
            ordered[number] = [orders.get(pump.id, np.nan) for pump in pumps]
    errors_m3 = [
        error_within_m3(flows.own_error_m3[i], np.array([run, plant.step_h]))
        for i, run in zip(source, run_h, strict=True)
    ]
    is_barred = np.array([bool(why_barred(plant, state, pump)) for pump in pumps], bool)
    return Pumps(
        units=np.ones(len(pumps), np.int64),
        source=source,
        target=target,
        m3_h=m3_h,
        kw=kw,
        cost=np.outer(horizon.price, kw) + np.outer(discharge_cost, m3_h * (target == len(index))),
        min_run_h=run_h,
        min_rest_h=rest_h,
        was_on=was_on,
        held_on=1.0 * (held & (was_on == 1) & ~is_barred),
        barred=1.0 * (held & (was_on == 0) | is_barred),
        starts_left=starts_left,
        ordered=ordered,
        drain_m3=np.array([max(in_run - in_step, 0) for in_run, in_step in errors_m3], float),
    )


def _power(plant: Water, state: PlantState, horizon: Horizon, pipes: list[Costed]) -> Power:
    """A plan bears its hours' share of a new peak, since the rest of the month gains by that peak too."""
    treat, pipe = (np.array([part.energy_kwh_per_m3 for part in parts], float) for parts in (plant.tanks, pipes))
    power = Power(
        treat, pipe, float((plant.discharge or Discharge()).energy_kwh_per_m3), horizon.hours < 0, 0.0, 0.0, 0.0
    )
    if not (charge := plant.tariff and plant.tariff.peak_charge):
        return power
    left_h = (month_ns(horizon.zone, horizon.now_ns)[1] - horizon.now_ns) / HOUR
    return power._replace(
        charged=horizon.mean(horizon.clock.within(charge).astype(float)) > 0,
        peak_kw=float(max(state.peak_kw, charge.above_kw)),
        per_kw=float(charge.per_kw),
        share=min(plant.horizon_h / left_h, 1.0),
    )


def _standing(state: PlantState, horizon: Horizon, number: int) -> Step | None:
    """The last plan's step for the middle of this one."""
    return step_at(state.orders, (int(horizon.edges_ns[number]) + int(horizon.edges_ns[number + 1])) // 2)


def _ordered(state: PlantState, horizon: Horizon, pipes: list[tuple[str, str]]) -> Floats:
    if (step := _standing(state, horizon, 0)) is None:
        return np.empty(0)
    flows = {(flow.tank, flow.user): flow.m3_h for flow in step.flows}
    rates = [tank.treated_m3_h for tank in step.tanks] + [tank.discharge_m3_h for tank in step.tanks]
    return np.array([flows.get(pipe, 0.0) for pipe in pipes] + rates)


def _or_unlimited(limit: float | None) -> float:
    return np.inf if limit is None else float(limit)


def _volumes(plant: Water, tank: Tank, level_m3: float | None) -> tuple[float, ...]:
    """Level, floor, reserve, target, ceiling and top. A tank of unknown level is neither filled nor drawn down.

    But water runs into a dam, or a tank with an inflow of its own, in any case. That is taken to be at its usual level.
    """
    if level_m3 is None and tank not in plant.catchments:
        return (0.0,) * 6
    headroom_m3 = tank.headroom_m3
    if headroom_m3 is None:
        takes_surges = tank.fed_by is None and "rate_m3_h" in tank.model_fields_set and plant.discharge is not None
        headroom_m3 = takes_surges * _HEADROOM_SHARE * (tank.max_m3 - tank.floor_m3)
    ceiling_m3 = tank.max_m3 - headroom_m3
    target_m3 = min(max(tank.usual_m3, tank.floor_m3), ceiling_m3)
    level_m3 = min(max(tank.usual_m3 if level_m3 is None else level_m3, 0), tank.max_m3)
    return level_m3, min(level_m3, tank.floor_m3), tank.floor_m3, target_m3, ceiling_m3, tank.max_m3
