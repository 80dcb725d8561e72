"""The objectives, the swarms, the Narim River figures and the `schedule` command."""

from typing import get_args

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import minewatch
from minewatch.cli.app import WaterObjective, WaterSolver
from minewatch.settings.water import Objective, Solver, Water
from minewatch.solvers.swarm.genetic_algorithm import rank
from minewatch.solvers.swarm.inertia_weight_pso import adaptive_inertia, padded_rows
from minewatch.solvers.swarm.pso_ga_variants import METHODS, advance, begin
from minewatch.solvers.water import objectives, swarm_solver
from minewatch.solvers.water.plan_audit import breaches
from minewatch.solvers.water.problem_arrays import shortfall
from tests.support.plants import day_plant, least_cost_per_h, planned, posed, single_period_plant, small
from tests.support.servers import ROOT
from tests.support.sites import cli, cli_json, read_csv

NARIM, SHARED, WORKS = (ROOT / f"config/{name}.yaml" for name in ("narim", "narim-shared", "waterworks"))
SEASONS = {"heating": "2015-01-01T00:00", "non_heating": "2015-06-01T00:00"}
TWO_TANKS = small(
    user={"demand_m3_h": 90, "limits": {}},
    tanks=[{"id": "slow", "rate_m3_h": 60, "cost_per_m3": 1}, {"id": "fast", "rate_m3_h": 120, "cost_per_m3": 1.2}],
)


@pytest.mark.parametrize("solver", ["exact", *METHODS])
@pytest.mark.parametrize(("season", "figures"), [("heating", (76.95, 572.41)), ("non_heating", (35.45, 602.49))])
def test_narim_gives_the_papers_reuse_and_time(solver, season, figures):
    totals = minewatch.schedule(minewatch.load_site(NARIM), solver=solver, at=SEASONS[season])["horizon"]
    assert (round(100 * totals["reuse_rate"], 2), round(totals["treatment_h"], 2)) == figures


@pytest.mark.parametrize("path", [NARIM, SHARED])
def test_narim_sites_hold_the_published_inputs(data, path):
    for user, row in zip(minewatch.load_site(path).water.users, read_csv(data / "narim/users.csv"), strict=True):
        assert (user.id, user.tanks[0], user.variation_percent) == (row["user"], row["tank"], int(row["flex_percent"]))
        volumes = [float(row[f"{season}_m3_month"]) for season in SEASONS]
        assert [720 * user.seasonal_m3_h["heating"], 720 * user.demand_m3_h] == pytest.approx(volumes, abs=0.001)
        limits = {name[:-4]: float(text) for name, text in row.items() if name.endswith("_max") and text}
        assert {name: limit.max for name, limit in user.limits.items()} == limits


@pytest.mark.parametrize(("season", "volume_m3"), [("heating", 532_045.19), ("non_heating", 433_743.55)])
def test_narim_with_cleaner_tanks_shared_keeps_all_four_stages_equally_busy(season, volume_m3):
    plan = minewatch.schedule(minewatch.load_site(SHARED), objective="time", at=SEASONS[season])
    assert plan["horizon"]["treatment_h"] == pytest.approx(volume_m3 / (160_770 / 720 + 3 / 6.77e-4), abs=0.005)


def test_each_objective_reaches_the_least_of_its_own_formula():
    def liu(slow):
        busy = max(slow / 60, (90 - slow) / 120)
        return sum(1 / (0.6 * share + 0.4 * (1 - busy)) for share in (slow / 60, (90 - slow) / 90))

    def zhang(slow):
        return 0.6 * (slow + 1.2 * (90 - slow)) / (1.2 * 200) + 0.4 * (slow / 60 + (90 - slow) / 120)

    formulas = {"liu": liu, "zhang": zhang, "time": lambda slow: 24 * max(slow / 60, (90 - slow) / 120)}
    for name, formula in (formulas | {"cost": lambda slow: 24 * (slow + 1.2 * (90 - slow))}).items():
        least = minimize_scalar(formula, bounds=(0, 60), method="bounded", options={"xatol": 1e-9})
        plan = planned(TWO_TANKS, objective=name)
        assert (plan["objective"], plan["objective_value"], plan["gap"]) == (name, pytest.approx(least.fun), 0)
        assert plan["tanks"][0]["treated_m3_h"] == pytest.approx(least.x, abs=0.05)


def test_exact_plan_matches_an_independent_programme_and_two_swarms_come_within_one_percent_unaided():
    for seed in range(100):
        plant = single_period_plant(seed)
        least, problem = least_cost_per_h(plant), posed(plant)
        assert planned(plant)["cost_per_h"] == pytest.approx(least, rel=1e-7)
        goal = objectives.goal(problem, "cost")
        # The benchmark runs the swarms on all hundred.
        for method in ("adiw-pso", "tsa-gapso") * (seed < 25):
            # The swarm alone: no programme is solved before it or after it.
            found = swarm_solver.SwarmSolver(method, Water.model_validate(plant).swarm).search(problem, goal)
            assert (breaches(problem, found), shortfall(problem, found).max() < 0.01) == ([], True)
            assert objectives.value(problem, goal, found) == pytest.approx(least, rel=0.01)


def test_swarms_gap_is_its_distance_from_the_exact_plan():
    plant = day_plant(0)
    plan, exact = planned(plant, solver="ga", swarm={"particles": 8, "iterations": 2}), planned(plant)
    assert plan["gap"] == pytest.approx(plan["horizon"]["cost"] / exact["horizon"]["cost"] - 1, abs=1e-6)
    assert plan["gap"] > 0.01


def test_swarm_that_would_short_the_first_priority_is_put_right_and_says_so():
    plant = small({"rate_m3_h": 60}, {"priority": 2})
    plant["users"].append({"id": "fire", "demand_m3_h": 50})
    plan = planned(plant, solver="tsa-gapso")
    assert [(short["user"], short["m3_h"]) for short in plan["shortfall"]] == [("dust", 40)]
    assert "to make it feasible" in plan["notes"][0]


@pytest.mark.parametrize("objective", ["cost", "liu", "zhang", "time"])
def test_particle_costs_its_objective_plus_a_million_times_its_squared_violations(objective):
    problem = posed(TWO_TANKS | {"inflow_m3_h": 80})
    goal = objectives.goal(problem, objective)
    code, work = swarm_solver.encode(problem, goal)
    cost = np.zeros(1, np.float32)
    swarm_solver.evaluate(problem, goal, code, work, np.full((4, 1), 0.3, np.float32), cost, 1)
    penalty = 1e6 * 24 * (10 / (24 * 170)) ** 2
    assert cost[0] == pytest.approx(code.value_scale * objectives.value(problem, goal, work.schedule) + penalty)


@pytest.mark.parametrize("method", METHODS)
def test_search_spends_its_evaluations_within_bounds_and_beats_chance(method):
    low, high, seen = np.full(6, -10.0), np.full(6, 5.0), []
    search, count = begin(METHODS[method], low, high, 31, 100, 7), 31
    while count:
        seen += list(search.trial[:, :count].T.copy())
        search.trial_cost[:count] = ((search.trial[:, :count] - 1) ** 2).sum(axis=0)
        count = advance(search)
    costs = ((np.array(seen) - 1) ** 2).sum(axis=1)
    assert (len(seen), np.min(seen) >= -10, np.max(seen) <= 5) == (3100, True, True)
    assert search.best_cost[0] == pytest.approx(costs.min()) == pytest.approx(((search.best - 1) ** 2).sum())
    assert costs.min() < 0.2 * ((np.random.default_rng(0).uniform(low, high, (3100, 6)) - 1) ** 2).sum(axis=1).min()


def test_adaptive_rules_follow_the_papers_equations():
    position = np.random.default_rng(0).normal(size=(5, 20)).astype(np.float32)
    spread = np.linalg.norm(position[:, :, None] - position[:, None], axis=0).sum(axis=1)
    expected = 1 / (1 + 1.5 * np.exp(-3.35 * (spread - spread.min()) / np.ptp(spread)))
    found = [adaptive_inertia(position, leader, np.zeros(20, np.float32), padded_rows(20, 5)) for leader in range(20)]
    assert found == pytest.approx(expected, rel=1e-4)
    rank(np.array([1, 2, 3, 6], np.float32), excellence := np.zeros(4, np.float32))
    assert excellence == pytest.approx([1, 0.5, 0, 0])


def test_schedule_compares_every_solver_and_draws_the_plan(tmp_path):
    options = "-c", WORKS, "--at", "2026-06-01T12:00"
    plans = cli_json("schedule", *options, "--compare", "--plot", tmp_path / "plan.svg")
    assert [plan["solver"] for plan in plans] == ["exact", *METHODS]
    assert plans[0] == minewatch.schedule(minewatch.load_site(WORKS), at="2026-06-01T02:00Z")
    assert all(0 < plan["gap"] < 0.2 and plan["saving"] > 0.1 for plan in plans[1:])
    picture = (tmp_path / "plan.svg").read_text()
    assert all(label in picture for label in ("washery", "into settled", "filtered, 2,000 m³", "price per kWh"))


def test_schedule_starts_from_readings_and_an_exact_plan_compiles_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "numba"))
    (tmp_path / "in.csv").write_text(
        "time,tank,level (%),ss\n2026-06-01 12:00,filtered,40,\n2026-06-01 12:00,polished,,-9999"
    )
    done = cli("schedule", "-c", WORKS, "--readings", tmp_path / "in.csv")
    assert (done.stderr, list(tmp_path.rglob("*.kernel"))) == ("", [])
    (first,) = (line.split() for line in done.stdout.splitlines() if line.startswith("Mon 12:00"))
    assert first[-2] == "800"
    assert 'tank "polished" does not serve fire_main, supports, camp, grouting: ss is unknown' in done.stdout


def test_command_line_offers_every_objective_and_solver_of_the_site_file():
    assert (tuple(WaterObjective), tuple(WaterSolver)) == (get_args(Objective), get_args(Solver))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"solver": "magic"}, "choose from exact"), ({"objective": "joy"}, "choose from cost"), ({"at": "soon"}, "soon")],
)
def test_bad_option_is_named(options, message):
    with pytest.raises(minewatch.InputError, match=message):
        minewatch.schedule(minewatch.load_site(WORKS), **options)
