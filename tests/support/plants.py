"""Random water plants, and a programme for them that shares nothing with the product's."""

import numpy as np
from scipy.optimize import linprog

from minewatch.adapters.payloads.results import to_payload
from minewatch.settings.water import Water
from minewatch.solvers.water.expected_flows import FlowForecaster
from minewatch.solvers.water.horizon import Horizon
from minewatch.solvers.water.planner import Planner
from minewatch.solvers.water.plant_state import PlantState
from minewatch.solvers.water.posing import pose

# Midnight UTC on a Monday.
MIDNIGHT = 1_780_272_000 * 10**9
TARIFF = {
    "price_per_kwh": 0.06,
    "periods": [
        {"from": "07:00", "to": "22:00", "price_per_kwh": 0.14},
        {"from": "16:00", "to": "20:00", "price_per_kwh": 0.32},
    ],
}


def planned(plant, time_ns=MIDNIGHT, zone=None, **changes):
    settings = Water.model_validate(plant | changes)
    return to_payload(Planner(settings, zone).plan(PlantState.stated(settings), time_ns))


def posed(plant):
    settings = Water.model_validate(plant)
    horizon = Horizon(settings, None, MIDNIGHT)
    state = PlantState.stated(settings)
    return pose(settings, state, horizon, FlowForecaster(settings).over(horizon, state))


def small(tank=None, user=None, **plant):
    """One tank and one user."""
    tanks = [{"id": "clear", "rate_m3_h": 100, "cost_per_m3": 1, "quality": {"ss": 10}} | (tank or {})]
    users = [{"id": "dust", "demand_m3_h": 50, "limits": {"ss": {"max": 30}}} | (user or {})]
    return {"inflow_m3_h": 200, "tanks": tanks, "users": users} | plant


def supply(step, user):
    return sum(flow["m3_h"] for flow in step["flows"] if flow["user"] == user)


def single_period_plant(seed, users=14):
    """Built round a random plan that meets all demand, with rates and pipes only a little above that plan's."""
    rng = np.random.default_rng(seed)
    grades, demands = rng.integers(0, 4, users), rng.uniform(5, 120, users)
    piped = (rng.random((4, users)) < 0.8) | (np.arange(4)[:, None] == grades)
    shares = rng.random((4, users)) ** 3 * (piped & (np.arange(4)[:, None] >= grades))
    flows = shares / shares.sum(axis=0) * demands
    solids = [200, 80, 25, 5]
    tanks = [
        {"id": f"t{i}", "rate_m3_h": flows[i].sum() * rng.uniform(1.02, 1.6), "quality": {"ss": solids[i]}}
        | {"cost_per_m3": rng.uniform(0.1, 1) + 0.5 * i}
        for i in range(4)
    ]

    def pipe(i, j):
        narrow = {"max_m3_h": flows[i, j] + rng.uniform(0, 0.5) * demands[j]} if rng.random() < 0.25 else {}
        return {"cost_per_m3": rng.uniform(0, 0.4)} | narrow

    return {
        "inflow_m3_h": demands.sum() * rng.uniform(1.01, 2),
        "horizon_h": 1,
        "tanks": tanks,
        "users": [
            {"id": f"u{j}", "demand_m3_h": demands[j], "priority": int(rng.integers(1, 4))}
            | {"limits": {"ss": {"max": solids[grades[j]]}}, "tanks": [f"t{i}" for i in range(4) if piped[i, j]]}
            | {"pipes": {f"t{i}": pipe(i, j) for i in range(4) if piped[i, j]}}
            for j in range(users)
        ],
    }


def day_plant(seed, users=14):
    """The same with storage, a tariff, daily demand, allowed variation and a discharge."""
    rng, plant = np.random.default_rng(seed), single_period_plant(seed, users)
    for tank in plant["tanks"]:
        size = 6 * tank["rate_m3_h"]
        tank |= {"max_m3": size, "min_m3": 0.1 * size, "level_m3": rng.uniform(0.4, 0.8) * size}
        tank |= {"energy_kwh_per_m3": rng.uniform(0.5, 3), "rate_m3_h": 1.5 * tank["rate_m3_h"]}
    for user in plant["users"]:
        user |= {"daily": {"06:00": rng.uniform(0.8, 1), "18:00": rng.uniform(0.4, 1)}, "variation_percent": 10}
    discharge = {"max_m3_h": plant["inflow_m3_h"], "cost_per_m3": 0.05}
    return plant | {"horizon_h": 24, "tariff": TARIFF, "discharge": discharge}


def least_cost_per_h(plant):
    """The textbook transportation problem, dense, by the interior-point method."""
    tanks, users = plant["tanks"], plant["users"]
    costs, bounds = [], []
    for tank in tanks:
        for user in users:
            pipe = user["pipes"].get(tank["id"])
            usable = pipe is not None and tank["quality"]["ss"] <= user["limits"]["ss"]["max"]
            costs.append(tank["cost_per_m3"] + pipe["cost_per_m3"] if usable else 0)
            bounds.append((0, pipe.get("max_m3_h") if usable else 0))
    result = linprog(
        costs,
        A_ub=np.vstack([np.kron(np.eye(len(tanks)), np.ones(len(users))), np.ones(len(costs))]),
        b_ub=[*(tank["rate_m3_h"] for tank in tanks), plant["inflow_m3_h"]],
        A_eq=np.tile(np.eye(len(users)), len(tanks)),
        b_eq=[user["demand_m3_h"] for user in users],
        bounds=bounds,
        method="highs-ipm",
    )
    assert result.success
    return result.fun
