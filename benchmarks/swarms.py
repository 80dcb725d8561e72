"""The water papers' swarms: against the exact plan, against pyswarms, and on Liu's four test functions."""

import logging
import time
from collections import defaultdict
from contextlib import chdir
from functools import partial
from tempfile import TemporaryDirectory

import numba
import numpy as np

from benchmarks.figure import Figure
from benchmarks.parallel import figures_of
from minewatch.settings.water import SwarmSize
from minewatch.solvers.swarm.pso_ga_variants import METHODS, advance, begin
from minewatch.solvers.water import objectives, swarm_solver
from tests.support.plants import day_plant, least_cost_per_h, planned, posed, single_period_plant

# Liu's settings.
DIMENSIONS, PARTICLES, ITERATIONS = 30, 50, 100
LOW, HIGH = np.full(DIMENSIONS, -10.0), np.full(DIMENSIONS, 10.0)
RUNS = 30
DIVISORS = np.sqrt(np.arange(1, DIMENSIONS + 1))

# For pyswarms, over all particles at once. They also score our answers.
FUNCTIONS = {
    "sphere": lambda x: (x**2).sum(axis=1),
    "rastrigin": lambda x: (x**2 - 10 * np.cos(2 * np.pi * x) + 10).sum(axis=1),
    "rosenbrock": lambda x: (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (x[:, :-1] - 1) ** 2).sum(axis=1),
    "griewank": lambda x: (x**2).sum(axis=1) / 4000 - np.cos(x / DIVISORS).prod(axis=1) + 1,
}
single = np.float32


@numba.njit(inline="always", fastmath=True)
def cosine_of_turns(turns):
    """cos(2π turns) = 1 - 2 sin²(π turns), by the sine's series, to single precision. libm's does not vectorise."""
    x = single(np.pi) * (turns - np.floor(turns + single(0.5)))
    s, x2 = single(-1 / 39916800), x * x
    s = s * x2 + single(1 / 362880)
    s = s * x2 - single(1 / 5040)
    s = s * x2 + single(1 / 120)
    s = s * x2 - single(1 / 6)
    s = (s * x2 + single(1)) * x
    return single(1) - single(2) * s * s


@numba.njit(fastmath=True)
def evaluate(function, x, cost, product, count):
    for p in range(count):
        cost[p], product[p] = 0, 1
    for d in range(DIMENSIONS):
        row = x[d]
        if function == 0:
            for p in range(count):
                cost[p] += row[p] * row[p]
        elif function == 1:
            for p in range(count):
                cost[p] += row[p] * row[p] + single(10) * (single(1) - cosine_of_turns(row[p]))
        elif function == 2 and d:
            last = x[d - 1]
            for p in range(count):
                valley, slope = row[p] - last[p] * last[p], last[p] - single(1)
                cost[p] += single(100) * valley * valley + slope * slope
        elif function == 3:
            per_turn = single(1 / (2 * np.pi * DIVISORS[d]))
            for p in range(count):
                cost[p] += row[p] * row[p] * single(1 / 4000)
                product[p] *= cosine_of_turns(row[p] * per_turn)
    for p in range(count):
        cost[p] += single(1) - product[p]


@numba.njit
def finish(search, function):
    product, count, spent = np.empty(PARTICLES, single), PARTICLES, 0
    while count:
        evaluate(function, search.trial, search.trial_cost, product, count)
        spent += count
        count = advance(search)
    return spent


def ours(method, name, seed):
    search = begin(METHODS[method], LOW, HIGH, PARTICLES, ITERATIONS, seed)
    assert finish(search, list(FUNCTIONS).index(name)) == PARTICLES * ITERATIONS
    return search.best


def peer(function, bounds, particles, iterations, seed):
    """As LDIW-PSO, with the same speed limit."""
    from pyswarms.single import GlobalBestPSO

    np.random.seed(seed)
    options, limit = {"c1": 2, "c2": 2, "w": 0.95}, 0.1 * (bounds[1][0] - bounds[0][0])
    rules = {"oh_strategy": {"w": "lin_variation"}, "bh_strategy": "nearest", "velocity_clamp": (-limit, limit)}
    optimiser = GlobalBestPSO(particles, len(bounds[0]), options, bounds, **rules)
    return optimiser.optimize(function, iterations, verbose=False)[1]


def in_turns(searches, runs):
    """Each one's median seconds, and its answers. They take turns, so that a busy moment slows them alike."""
    times, found = defaultdict(list), defaultdict(list)
    # pyswarms writes a log file wherever it runs.
    with TemporaryDirectory() as folder, chdir(folder):
        logging.disable(logging.INFO)
        for seed in range(runs):
            for name, search in searches.items():
                started = time.perf_counter()
                found[name].append(search(seed))
                times[name].append(time.perf_counter() - started)
    logging.disable(logging.NOTSET)
    return {name: np.median(seconds) for name, seconds in times.items()}, found


def on_test_functions():
    for name, function in FUNCTIONS.items():
        searches = {"pyswarms": partial(peer, function, (LOW, HIGH), PARTICLES, ITERATIONS)}
        seconds, found = in_turns(searches | {method: partial(ours, method, name) for method in METHODS}, RUNS)
        for method, answers in found.items():
            values = function(np.array(answers, dtype=float))
            words = f"{name}, {method}: best {values.min():.3g}, mean {values.mean():.3g}"
            if method == "pyswarms":
                yield Figure(words, 1000 * seconds[method], "ms")
            else:
                yield Figure(f"  {words}: times as fast", seconds["pyswarms"] / seconds[method], at_least=10)


def on_a_plant():
    """Here pyswarms is lent our compiled objective, which takes most of the time of both."""
    problem = posed(single_period_plant(0))
    goal, size = objectives.goal(problem, "cost"), SwarmSize()
    code, work = swarm_solver.encode(problem, goal)
    bounds = np.zeros(dimensions := swarm_solver.dimensions_of(problem, code)), np.ones(dimensions)

    def function(x):
        cost = np.empty(len(x), single)
        swarm_solver.evaluate(problem, goal, code, work, np.ascontiguousarray(x.T, single), cost, len(x))
        return cost.astype(float)

    searches = {
        "pyswarms": partial(peer, function, bounds, size.particles, size.iterations),
        "ours": lambda _: swarm_solver.SwarmSolver("ldiw-pso", size).search(problem, goal),
    }
    seconds, _ = in_turns(searches, 9)
    yield Figure(
        "a plant, with one compiled objective for both: ldiw-pso, times as fast", seconds["pyswarms"] / seconds["ours"]
    )


def time_of_a_plan():
    plant = day_plant(0)
    seconds, _ = in_turns({method: lambda _, method=method: planned(plant, solver=method) for method in METHODS}, 3)
    yield Figure("a swarm's 24 h plan for 14 users: the quickest method", min(seconds.values()), "s")
    yield Figure("  the slowest", max(seconds.values()), "s")


def gaps(**options):
    """Percentages over an independent programme's cost on 100 plants, and how many of the plans were repaired."""
    plants = [single_period_plant(seed) for seed in range(100)]
    least, plans = [least_cost_per_h(plant) for plant in plants], [planned(plant, **options) for plant in plants]
    assert not any(plan["shortfall"] for plan in plans)
    over = np.divide([plan["cost_per_h"] for plan in plans], least) - 1
    return 100 * np.abs(over), sum(bool(plan["notes"]) for plan in plans)


def without_a_search():
    yield Figure("100 single-period plants: exact, from an independent programme", gaps()[0].max(), "%", at_most=1e-4)
    over, _ = gaps(solver="ga", swarm={"iterations": 1})
    yield Figure(f"  the best of 100 random particles, mean {over.mean():.3f}%: worst gap", over.max(), "%")


def in_one_step(method):
    over, repaired = gaps(solver=method)
    target = 1 if method in ("adiw-pso", "tsa-gapso") else np.inf
    yield Figure(
        f"  {method}, {repaired} repaired, mean {over.mean():.3f}%: worst gap", over.max(), "%", at_most=target
    )


def over_a_day(method):
    over = [100 * planned(day_plant(seed), solver=method)["gap"] for seed in range(10)]
    yield Figure(f"10 plants over 24 h: {method}, mean {np.mean(over):.2f}%: worst gap", max(over), "%")


def run():
    yield from on_test_functions()
    yield from on_a_plant()
    yield from time_of_a_plan()
    by_method = (partial(job, method) for job in (in_one_step, over_a_day) for method in METHODS)
    yield from figures_of([without_a_search, *by_method])
