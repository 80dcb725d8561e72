"""The water papers' swarms: against the exact plan, against pyswarms, and on Liu's four test functions."""

import logging
import time
from contextlib import chdir
from tempfile import TemporaryDirectory

import numba
import numpy as np

from benchmarks.figure import Figure
from minewatch.solvers.swarm.search import METHODS, advance, begin
from tests.support.plants import day_plant, least_cost_per_h, planned, single_period_plant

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


def peer(name, seed):
    """As LDIW-PSO, with the same speed limit."""
    from pyswarms.single import GlobalBestPSO

    np.random.seed(seed)
    options = {"c1": 2, "c2": 2, "w": 0.95}
    swarm = GlobalBestPSO(
        PARTICLES, DIMENSIONS, options, (LOW, HIGH), {"w": "lin_variation"}, "nearest", velocity_clamp=(-2, 2)
    )
    return swarm.optimize(FUNCTIONS[name], ITERATIONS, verbose=False)[1]


def timed(name, search):
    search(0)
    times, found = [], []
    for seed in range(RUNS):
        started = time.perf_counter()
        found.append(search(seed))
        times.append(time.perf_counter() - started)
    return np.median(times), FUNCTIONS[name](np.array(found, dtype=float))


def test_functions():
    for name in FUNCTIONS:
        # pyswarms writes a log file wherever it runs.
        with TemporaryDirectory() as folder, chdir(folder):
            logging.disable(logging.INFO)
            peer_s, values = timed(name, lambda seed, name=name: peer(name, seed))
        yield Figure(f"{name}: pyswarms, best {values.min():.3g}, mean {values.mean():.3g}", 1000 * peer_s, "ms")
        for method in METHODS:
            ours_s, values = timed(name, lambda seed, name=name, method=method: ours(method, name, seed))
            words = f"  {method}, best {values.min():.3g}, mean {values.mean():.3g}: times as fast"
            yield Figure(words, peer_s / ours_s, at_least=10)


def random_plants():
    plants = [single_period_plant(seed) for seed in range(100)]
    least = np.array([least_cost_per_h(plant) for plant in plants])

    def gaps(**options):
        plans = [planned(plant, **options) for plant in plants]
        assert not any(plan["shortfall"] for plan in plans)
        return 100 * np.abs([plan["cost_per_h"] for plan in plans] / least - 1), sum(bool(p["notes"]) for p in plans)

    yield Figure("100 single-period plants: exact, from an independent programme", gaps()[0].max(), "%", at_most=1e-4)
    for method in METHODS:
        over, repaired = gaps(solver=method)
        target = 1 if method in ("adiw-pso", "tsa-gapso") else np.inf
        yield Figure(
            f"  {method}, {repaired} repaired, mean {over.mean():.3f}%: worst gap", over.max(), "%", at_most=target
        )
    over, _ = gaps(solver="ga", swarm={"iterations": 1})
    yield Figure(f"  the best of 100 random particles, mean {over.mean():.3f}%: worst gap", over.max(), "%")
    for method in METHODS:
        over = [100 * planned(day_plant(seed), solver=method)["gap"] for seed in range(10)]
        yield Figure(f"10 plants over 24 h: {method}, mean {np.mean(over):.2f}%: worst gap", max(over), "%")


def run():
    yield from test_functions()
    yield from random_plants()
