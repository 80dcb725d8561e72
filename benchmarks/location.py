"""The locator against scipy, on the same picks, one core, in the same run."""

import time

import numpy as np
from scipy.optimize import differential_evolution, least_squares

from benchmarks.figure import Figure
from minewatch.simulator.mine import Mine
from minewatch.solvers.location.locator import Locator
from minewatch.solvers.traveltime.sensor_network import Network

MINE = Mine.scattered()
NETWORK = Network(MINE.settings())
SENSORS, (LOW, HIGH) = NETWORK.positions, NETWORK.bounds[:, :3]
PATHS, SIGMAS = 2 * np.arange(16), np.zeros(16)


def events(count, noise_s=0.0005, wrong=0, seed=0):
    rng = np.random.default_rng(seed)
    sources = rng.uniform(LOW, HIGH, (count, 3))
    times = np.linalg.norm(sources[:, None] - SENSORS, axis=2) / MINE.vp_m_s + rng.normal(0, noise_s, (count, 16))
    for row in times:
        row[rng.choice(16, wrong, replace=False)] += rng.uniform(0.01, 0.06, wrong) * rng.choice([-1, 1], wrong)
    return sources, times - times.mean(axis=1, keepdims=True)


def ours(objective):
    locator = Locator(NETWORK, MINE.settings(location={"objective": objective}).location)
    return lambda times: locator.solve(PATHS, times, SIGMAS).unknowns[:3]


def residuals_ms(point, times):
    residuals = 1000 * (times - np.linalg.norm(SENSORS - point, axis=1) / MINE.vp_m_s)
    return residuals - residuals.mean()


def jacobian(point, _):
    rays = (SENSORS - point) / np.linalg.norm(SENSORS - point, axis=1)[:, None] * 1000 / MINE.vp_m_s
    return rays - rays.mean(axis=0)


def scipy_local(**options):
    return lambda times: least_squares(residuals_ms, np.zeros(3), bounds=(LOW, HIGH), args=(times,), **options).x


def scipy_cauchy(times):
    def residuals(guess):
        return 1000 * (times - np.linalg.norm(SENSORS - guess[:3], axis=1) / MINE.vp_m_s) - guess[3]

    start, bounds = np.r_[0, 0, 0, np.median(residuals(np.zeros(4)))], ([*LOW, -np.inf], [*HIGH, np.inf])
    return least_squares(residuals, start, bounds=bounds, loss="cauchy", x_scale=[5, 5, 5, 1]).x[:3]


def scipy_evolution(times):
    def cost(points):
        distances = np.linalg.norm(SENSORS[:, :, None] - points.reshape(3, -1), axis=1)
        return np.var(1000 * (times[:, None] - distances / MINE.vp_m_s), axis=0)

    bounds = list(zip(LOW, HIGH, strict=True))
    return differential_evolution(cost, bounds, vectorized=True, updating="deferred", seed=0).x


def race(ours, theirs, all_times):
    """Seconds an event for each, and their positions. They take turns, so a busy moment slows both."""
    seconds, positions = np.zeros(2), []
    for batch in np.array_split(all_times, 20):
        for side, locate in enumerate((ours, theirs)):
            repeats = 1 if side else 10
            locate(batch[0])
            started = time.perf_counter()
            found = [locate(times) for _ in range(repeats) for times in batch]
            seconds[side] += (time.perf_counter() - started) / repeats
        positions += found
    return *(seconds / len(all_times)), positions


def run():
    sources, all_times = events(1000)

    def cost(point, times):
        return np.sum(residuals_ms(point, times) ** 2)

    least = [
        2 * least_squares(residuals_ms, source, jacobian, (LOW, HIGH), args=(times,)).cost
        for source, times in zip(sources, all_times, strict=True)
    ]

    def at_optimum(positions):
        return 100 * np.mean([cost(p, t) <= 1.001 * c for p, t, c in zip(positions, all_times, least, strict=False)])

    swarm = ours("least-squares")
    our_share = at_optimum(list(map(swarm, all_times)))
    yield Figure("least squares: minewatch reaches the optimum for", our_share, "%", at_least=99.5)
    for name, locate, count, target in (
        ("least_squares", scipy_local(), 1000, 20),
        ("least_squares given the Jacobian", scipy_local(jac=jacobian), 1000, -np.inf),
        ("differential_evolution", scipy_evolution, 100, 400),
    ):
        our_s, their_s, positions = race(swarm, locate, all_times[:count])
        times = f"{our_s * 1e6:.0f} µs against {their_s * 1e3:.2f} ms"
        yield Figure(f"  times as fast as {name} ({times})", their_s / our_s, at_least=target)
        yield Figure("    which reaches the optimum for", at_optimum(positions), "%", at_most=our_share)

    sources, all_times = events(1000, wrong=2)
    robust = ours("robust")
    our_s, their_s, positions = race(robust, scipy_cauchy, all_times)
    times = f"{our_s * 1e6:.0f} µs against {their_s * 1e3:.2f} ms"
    yield Figure(f"2 wrong picks: times as fast as Cauchy-loss least_squares ({times})", their_s / our_s, at_least=15)
    for name, found in (("minewatch", list(map(robust, all_times))), ("scipy", positions)):
        yield Figure(f"  {name}: error at p95", np.percentile(np.linalg.norm(found - sources, axis=1), 95), "m")
