"""Water plans: their speed, the Narim River figures, and a month in closed loop."""

import time

import numpy as np

import minewatch
from benchmarks.figure import Figure
from minewatch.adapters.payloads.results import to_payload
from minewatch.settings.water import Water
from minewatch.solvers.swarm.pso_ga_variants import METHODS
from minewatch.solvers.water.planner import Planner
from minewatch.solvers.water.plant_state import PlantState
from tests.support import month
from tests.support.plants import MIDNIGHT, day_plant
from tests.support.servers import ROOT


def plan_ms(plant):
    """From the plant's state to the payload, with the check and nearest-tank dispatch. The best of three."""
    settings, times = Water.model_validate(plant), []
    for _ in range(3):
        started = time.perf_counter()
        plan = to_payload(Planner(settings).plan(PlantState.stated(settings), MIDNIGHT))
        times.append(1000 * (time.perf_counter() - started))
    assert (plan["solver"], len(plan["steps"])) == ("exact", 24)
    return min(times)


def speed():
    for users, target_ms in ((14, 50), (140, 1000)):
        plants = [day_plant(seed, users) for seed in range(20 if users == 14 else 5)]
        dry = [plant | {"inflow_m3_h": plant["inflow_m3_h"] / 5} for plant in plants]
        for name, cases in (("", plants), (", a fifth of the inflow", dry)):
            times = [plan_ms(plant) for plant in cases]
            yield Figure(f"exact 24 h plan, 4 tanks, {users} users{name}: median", np.median(times), "ms")
            yield Figure(f"  slowest of {len(cases)} plants", max(times), "ms", at_most=target_ms)


def narim():
    fixed, shared = (minewatch.load_site(ROOT / f"config/{name}.yaml") for name in ("narim", "narim-shared"))
    for season, at, reuse, hours in (("heating", "01", 76.95, 572.41), ("non-heating", "06", 35.45, 602.49)):
        start = f"2015-{at}-01T00:00"
        totals = minewatch.schedule(fixed, at=start)["horizon"]
        yield Figure(f"Narim, {season}: reuse", 100 * totals["reuse_rate"], "%", reuse - 0.005, reuse + 0.005)
        yield Figure("  treatment time", totals["treatment_h"], "h", hours - 0.005, hours + 0.005)
        others = (minewatch.schedule(fixed, at=start, solver=method)["horizon"] for method in METHODS)
        worst = max(abs(other[name] / totals[name] - 1) for other in others for name in ("reuse_rate", "treatment_h"))
        yield Figure("  greatest departure of a swarm from either", 100 * worst, "%", at_most=0.001)
        for objective in ("liu", "time"):
            hours = minewatch.schedule(shared, at=start, objective=objective)["horizon"]["treatment_h"]
            yield Figure(f"  with cleaner tanks shared, objective {objective}", hours, "h")


def closed_loop():
    planned, nearest = month.month(month.ByPlan()), month.month(month.ByNearestTank())
    ours, theirs = planned.accounts, nearest.accounts
    first = [user.id for user in month.SITE.water.users if user.priority == 1]
    yield Figure("a month in closed loop: overflow", ours.overflow_m3, "m³", at_most=0)
    yield Figure("  shortfall of the first priority", sum(ours.short_m3[user] for user in first), "m³", at_most=0)
    yield Figure("  water outside a limit", ours.unfit_m3, "m³", at_most=0)
    yield Figure("  saving over nearest-tank dispatch", 100 * (1 - ours.cost / theirs.cost), "%", at_least=0)
    for name, works in (("the plans", planned), ("nearest-tank dispatch", nearest)):
        yield Figure(f"  {name}: cost", works.accounts.cost / 1000, "k")
        yield Figure("    supplied", sum(works.accounts.supplied_m3.values()) / 1000, "ML")
        yield Figure("    short", sum(works.accounts.short_m3.values()), "m³")
        yield Figure("    overflow", works.accounts.overflow_m3, "m³")
        yield Figure("    untreated at the end", works.level_m3["sump"], "m³")
        yield Figure("    treated stock at the end", sum(works.level_m3.values()) - works.level_m3["sump"], "m³")


def run():
    for part in (speed, narim, closed_loop):
        yield from part()
