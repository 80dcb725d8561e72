"""What holds of every plan, on plants of any shape, feasible or not, judged from the payload alone."""

from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from minewatch.solvers.water import planner
from minewatch.solvers.water.exact_solver import Best, ExactSolver
from tests.support.plants import MIDNIGHT, day_plant, planned, small

SLACK = 1e-3
SWARMS = ["ldiw-pso", "ediw-pso", "adiw-pso", "ga", "gapso", "tsa-gapso"]


@st.composite
def plants(draw, plain=False):
    """A `plain` one has no allowed variation or headroom, and no tank starts below its reserve."""
    amounts = st.integers(0, 12).map(lambda n: 10 * n) | st.integers(1, 12_000).map(lambda n: n / 100)
    costs, grades = st.integers(0, 3), st.integers(0, 3)
    ids = [f"t{i}" for i in range(draw(st.integers(1, 4)))]

    def maybe(**options):
        return {name: draw(strategy) for name, strategy in options.items() if draw(st.booleans())}

    def outlet():
        limits = st.sampled_from([3, 3, 2, 1]).map(lambda n: {"ss": {"max": n}})
        return maybe(tanks=st.lists(st.sampled_from(ids), unique=True), limits=limits)

    tanks = []
    for i, name in enumerate(ids):
        tank = {
            "id": name,
            "rate_m3_h": 2 * draw(amounts),
            "cost_per_m3": draw(costs),
            "energy_kwh_per_m3": draw(costs),
        }
        tank |= {"quality": {"ss": draw(grades)} if draw(st.integers(0, 5)) else {}}
        tank |= maybe(fed_by=st.sampled_from(ids[:i])) if i else {}
        if draw(st.booleans()):
            low, reserve, room = draw(amounts), draw(amounts), 3 * draw(amounts)
            lowest = (low + reserve) * plain
            level = lowest + draw(st.integers(0, 4)) / 4.001 * (low + reserve + room - lowest)
            tank |= {"min_m3": low, "reserve_m3": reserve, "max_m3": low + reserve + room, "level_m3": level}
            tank |= {"headroom_m3": 0} if plain else {}
        tanks.append(tank)
    users = []
    for j in range(draw(st.integers(1, 4))):
        user = {"id": f"u{j}", "demand_m3_h": draw(amounts), "priority": draw(grades)} | outlet()
        user["daily"] = [draw(costs) for _ in range(2)] * 12
        user["pipes"] = {tank: maybe(max_m3_h=amounts, cost_per_m3=costs) for tank in user.get("tanks", ids)}
        users.append(user | ({} if plain else maybe(variation_percent=st.sampled_from([10, 50, 100]))))
    plant = {"inflow_m3_h": 3 * draw(amounts), "tanks": draw(st.permutations(tanks)), "users": users}
    plant |= {"discharge": outlet() | maybe(max_m3_h=amounts, cost_per_m3=costs)} if draw(st.booleans()) else {}
    peak = {"from": "01:00", "to": "03:00", "price_per_kwh": draw(st.integers(-1, 3))}
    return plant | {"horizon_h": draw(st.integers(1, 5)), "tariff": {"price_per_kwh": 1, "periods": [peak]}}


def suits(tank, outlet):
    limit = outlet.get("limits", {}).get("ss")
    clean = limit is None or tank["quality"].get("ss", np.inf) <= limit["max"]
    return clean and tank["id"] in outlet.get("tanks", [tank["id"]])


def takes_untreated(plant):
    return not {"tanks", "limits"} & plant.get("discharge", {}).keys()


def assert_keeps_every_limit(plant, plan):
    tanks, users = ({part["id"]: part for part in plant[kind]} for kind in ("tanks", "users"))
    discharge, level = plant.get("discharge"), {name: tank.get("level_m3", 0) for name, tank in tanks.items()}
    over_demand_m3 = defaultdict(float)
    for hour, step in enumerate(plan["steps"]):
        out, got = defaultdict(float), defaultdict(float)
        for flow in step["flows"]:
            user = users[flow["user"]]
            assert suits(tanks[flow["tank"]], user)
            assert 0 < flow["m3_h"] <= user["pipes"][flow["tank"]].get("max_m3_h", np.inf) + SLACK
            out[flow["tank"]] += flow["m3_h"]
            got[flow["user"]] += flow["m3_h"]
        for entry in step["tanks"]:
            tank = tanks[entry["tank"]]
            assert 0 <= entry["treated_m3_h"] <= tank["rate_m3_h"] + SLACK
            assert entry["discharge_m3_h"] == 0 or (discharge is not None and suits(tank, discharge))
            out[tank.get("fed_by")] += entry["treated_m3_h"]
        for entry in step["tanks"]:
            name, tank = entry["tank"], tanks[entry["tank"]]
            level[name] += (entry["treated_m3_h"] - entry["discharge_m3_h"] - out[name]) * step["hours"]
            assert level[name] == pytest.approx(entry["end_m3"] or 0, abs=SLACK)
            floor = min(tank.get("level_m3", 0), tank.get("min_m3", 0) + tank.get("reserve_m3", 0))
            assert floor - SLACK <= level[name] <= tank.get("max_m3", 0) + SLACK
        untreated = step["discharge_m3_h"] - sum(entry["discharge_m3_h"] for entry in step["tanks"])
        assert -SLACK <= untreated <= (np.inf if takes_untreated(plant) else SLACK)
        assert step["discharge_m3_h"] <= (discharge or {}).get("max_m3_h", np.inf) + SLACK
        assert step["overflow_m3_h"] >= 0
        assert out[None] + untreated + step["overflow_m3_h"] == pytest.approx(plant["inflow_m3_h"], abs=SLACK)
        for entry in step["shortfall"]:
            assert entry["reason"]
            got[entry["user"]] += entry["m3_h"]
        for name, user in users.items():
            demand = user["demand_m3_h"] * user["daily"][hour]
            assert abs(got[name] - demand) <= demand * user.get("variation_percent", 0) / 100 + SLACK
            over_demand_m3[name] += got[name] - demand
    assert list(over_demand_m3.values()) == pytest.approx([0] * len(users), abs=5 * SLACK)
    assert bool(plan["horizon"]["overflow_m3"] > SLACK) <= any(
        entry["kind"] == "overflow" for entry in plan["foreseen"]
    )


@settings(max_examples=150)
@given(plants(), st.sampled_from(["cost", "liu", "zhang", "time"]), st.sampled_from(["exact"] * 4 + SWARMS))
def test_no_plan_breaks_a_quality_limit_a_capacity_or_the_balance(plant, objective, solver):
    plan = planned(plant, objective=objective, solver=solver, swarm={"particles": 10, "iterations": 5})
    assert plan["solver"] == solver
    assert plan["gap"] < 1e-4 or solver != "exact"
    assert_keeps_every_limit(plant, plan)


@given(plants())
def test_plan_that_stands_in_for_a_failed_solver_keeps_every_limit_too(plant):
    def fail(*_):
        raise ArithmeticError("out of order")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ExactSolver, "best", fail)
        plan = planned(plant)
    assert (plan["solver"], plan["gap"]) == ("nearest", None)
    assert "out of order" in plan["notes"][-1]
    assert_keeps_every_limit(plant, plan)


@pytest.mark.parametrize(
    ("part", "factor", "words"),
    [
        ("flow", 1.1, "a demand"),
        ("treat", 3, "a treatment rate"),
        ("discharge", 0.5, "the balance"),
        ("flow", np.nan, ""),
    ],
)
def test_plan_that_fails_the_check_is_not_published(monkeypatch, part, factor, words):
    class Careless(ExactSolver):
        def best(self, goal):
            schedule, bound = super().best(goal)
            return Best(schedule._replace(**{part: factor * getattr(schedule, part)}), bound)

    monkeypatch.setattr(planner, "ExactSolver", Careless)
    plan = planned(small())
    assert (plan["solver"], plan["flows"]) == ("nearest", [{"tank": "clear", "user": "dust", "m3_h": 50}])
    assert words in plan["notes"][0]


def best_in_turn(plant):
    """Overflow, then each priority's shortfall, then the last levels' miss, then cost: one programme after another."""
    columns, rows, limited, discharge = {}, defaultdict(dict), defaultdict(dict), plant.get("discharge")

    def column(high, weights, *entries, low=0):
        columns[index := len(columns)] = (low, high), weights
        for row, factor in entries:
            rows[row][index] = factor
        return index

    totals = defaultdict(float)
    for t in range(plant["horizon_h"]):
        price = plant["tariff"]["periods"][0]["price_per_kwh"] if t in (1, 2) else 1
        totals["node", None, t] = plant["inflow_m3_h"]
        column(None, {"overflow": 1}, (("node", None, t), 1))
        outlets = [None] * takes_untreated(plant)
        for tank in plant["tanks"]:
            here, cost = ("node", tank["id"], t), tank["cost_per_m3"] + price * tank["energy_kwh_per_m3"]
            column(tank["rate_m3_h"], {"cost": cost}, (here, -1), (("node", tank.get("fed_by"), t), 1))
            floor = tank.get("min_m3", 0) + tank.get("reserve_m3", 0)
            column(tank.get("max_m3", 0), {}, (here, 1), (("node", tank["id"], t + 1), -1), low=floor)
            outlets += [tank["id"]] * (discharge is not None and suits(tank, discharge))
            for user in filter(lambda user, tank=tank: suits(tank, user), plant["users"]):
                pipe = user["pipes"][tank["id"]]
                column(pipe.get("max_m3_h"), {"cost": pipe.get("cost_per_m3", 0)}, (here, 1), ((user["id"], t), 1))
        for node in outlets:
            limited[t][column(None, {"cost": (discharge or {}).get("cost_per_m3", 0)}, (("node", node, t), 1))] = 1
        for user in plant["users"]:
            totals[user["id"], t] = user["demand_m3_h"] * user["daily"][t]
            column(None, {user["priority"]: 1}, ((user["id"], t), 1))
    for tank in plant["tanks"]:
        end = "node", tank["id"], plant["horizon_h"]
        totals["node", tank["id"], 0], totals[end] = tank.get("level_m3", 0), -tank.get("level_m3", 0)
        for sign in (1, -1):
            column(None, {"miss": 1}, (end, sign))

    def dense(row):
        return [row.get(index, 0) for index in columns]

    most = (discharge or {}).get("max_m3_h", 1e6)
    upper, best = [(dense(row), most) for row in [{}, *limited.values()]], {}
    for aim in ("overflow", 0, 1, 2, 3, "miss", "cost"):
        weights = [weights.get(aim, 0) for _, weights in columns.values()]
        equations = [dense(row) for row in rows.values()], [totals[name] for name in rows]
        best[aim] = linprog(weights, *zip(*upper, strict=True), *equations, [b for b, _ in columns.values()]).fun
        upper.append((weights, best[aim] + 1e-6))
    return best


@given(plants(plain=True))
def test_plan_over_a_horizon_is_the_best_by_each_aim_in_turn(plant):
    plan, best = planned(plant), best_in_turn(plant)
    priorities, short = {user["id"]: user["priority"] for user in plant["users"]}, dict.fromkeys(range(4), 0)
    for entry in (entry for step in plan["steps"] for entry in step["shortfall"]):
        short[priorities[entry["user"]]] += entry["m3_h"]
    assert plan["horizon"]["overflow_m3"] == pytest.approx(best["overflow"], abs=SLACK)
    assert short == pytest.approx({priority: best[priority] for priority in range(4)}, abs=SLACK)
    # A plan puts off a failing for as long as it can, whatever that costs.
    if max(best[aim] for aim in best if aim != "cost") < 1e-6:
        assert plan["horizon"]["cost"] == pytest.approx(best["cost"], abs=10 * SLACK)


@pytest.mark.parametrize("size", [1e-2, 1e5])
def test_plan_scales_with_the_plant(size):
    def scaled(part):
        if isinstance(part, dict):
            volume = [name for name in part if name.endswith(("_m3", "_m3_h")) and "_per_" not in name]
            return {name: value * size if name in volume else scaled(value) for name, value in part.items()}
        return list(map(scaled, part)) if isinstance(part, list) else part

    plant = day_plant(0)
    plan = planned(scaled(plant), MIDNIGHT)
    assert plan["horizon"]["cost"] == pytest.approx(size * planned(plant)["horizon"]["cost"], rel=1e-6)
