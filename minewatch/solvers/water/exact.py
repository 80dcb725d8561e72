"""The least-cost plan, as a linear programme solved by HiGHS."""

import numpy as np
from scipy.optimize import linprog

from minewatch.records import Flow, Plan, Shortfall
from minewatch.settings.water import User, Water
from minewatch.solvers.jit import Floats
from minewatch.solvers.water.state import PlantState

_NEGLIGIBLE_M3_H = 1e-5


def least_cost_plan(plant: Water, state: PlantState, time_ns: int) -> Plan:
    """Serve as much as can be served, priority 1 first, and then do so at the least cost."""
    pipes = [(tank, user) for user in plant.users for tank in plant.tanks if state.may_serve(tank, user)]
    flows, cost = [], 0.0
    if pipes:
        limits = [
            *(([tank is t for t, _ in pipes], tank.rate_m3_h) for tank in plant.tanks),
            *(([user is u for _, u in pipes], state.demand_m3_h[user.id]) for user in plant.users),
            ([True] * len(pipes), state.inflow_m3_h),
        ]
        rates = _solve(
            np.array([row for row, _ in limits], dtype=float),
            np.array([limit for _, limit in limits]),
            np.array([user.priority for _, user in pipes], dtype=float),
            np.array([tank.cost_per_m3 for tank, _ in pipes]),
        )
        for (tank, user), rate in zip(pipes, rates.tolist(), strict=True):
            if rate > _NEGLIGIBLE_M3_H:
                flows.append(Flow(tank.id, user.id, round(rate, 6)))
                cost += rate * tank.cost_per_m3

    shortfall = []
    for user in plant.users:
        missing = state.demand_m3_h[user.id] - sum(flow.m3_h for flow in flows if flow.user == user.id)
        if missing > 10 * _NEGLIGIBLE_M3_H:
            shortfall.append(Shortfall(user.id, round(missing, 6), _reason(plant, state, user, flows)))
    reused = sum(flow.m3_h for flow in flows)
    reuse_rate = min(reused / state.inflow_m3_h, 1.0) if state.inflow_m3_h else None
    return Plan(time_ns, tuple(flows), tuple(shortfall), round(cost, 6), reuse_rate, "exact", 0.0, state.notes)


def _solve(matrix: Floats, limits: Floats, priorities: Floats, costs: Floats) -> Floats:
    """One programme does for the whole hierarchy, because this is a network flow.

    Any change of flow trades one user's cubic metre for at most one other's, or one tank's for one
    other's. So it is enough that each priority's reward exceeds the next by more than any cost.
    """
    ranks = np.unique(-priorities, return_inverse=True)[1] + 1
    objective = costs / (costs.max() or 1.0) - 2 * ranks
    result = linprog(objective, A_ub=matrix, b_ub=limits, method="highs-ds", options=_TIGHT)
    if not result.success:
        raise ArithmeticError(f"no water plan was found: {result.message}")
    return np.asarray(result.x)


_TIGHT = {"dual_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-9}


def _reason(plant: Water, state: PlantState, user: User, flows: list[Flow]) -> str:
    causes, room_in_a_tank = [], False
    for tank in filter(user.piped_to, plant.tanks):
        if objection := state.objection(tank, user):
            causes.append(f"{tank.id}: {objection}")
        elif sum(flow.m3_h for flow in flows if flow.tank == tank.id) > tank.rate_m3_h - 1e-4:
            causes.append(f"{tank.id}: at its rate of {tank.rate_m3_h:g} m³/h")
        else:
            room_in_a_tank = True
    if room_in_a_tank:
        return f"the inflow of {state.inflow_m3_h:g} m³/h is used up"
    return "; ".join(causes) or "no tank is piped to it"
