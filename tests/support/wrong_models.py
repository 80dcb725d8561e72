"""Rock that differs from the uniform model of its site file, in each of the ways that real rock does."""

import math
from functools import cache

import numpy as np

import minewatch
from minewatch.records import Pick, VelocityGrid
from minewatch.records.times import SECOND, to_ns
from minewatch.simulator.mine import Mine
from minewatch.solvers.traveltime.sensor_network import Network
from minewatch.solvers.traveltime.tables import build_tables
from tests.support.sites import T0, place, write_picks, write_site

VP, VS = 5450, 3150
LAYERS = [{"top": top, "vp": vp, "vs": vp * VS / VP} for top, vp in ((0, 4900), (-680, 5450), (-850, 5950))]
WRONG = ("gradient", "layers", "void", "delays")


def graded_times_s(sensors, position, per_m=2.0):
    """Exact, where Vp rises by `per_m` m/s for each metre below z = -750."""
    distances_m = np.linalg.norm(sensors - position, axis=1)
    speeds = (VP - per_m * (sensors[:, 2] + 750)) * (VP - per_m * (position[2] + 750))
    return np.outer(np.arccosh(1 + (per_m * distances_m) ** 2 / (2 * speeds)) / per_m, [1, VP / VS])


@cache
def rock(kind, count, seed=0):
    """A mine, and what gives the true P and S times (columns) to its sensors from a position."""
    mine = Mine.scattered(count, seed)
    sensors, slownesses = np.array(list(mine.sensors.values())), np.array([1 / VP, 1 / VS])
    delays_s = np.outer(np.random.default_rng(seed).normal(0, 0.0015, count), [1, VP / VS])

    def uniform(position):
        return np.outer(np.linalg.norm(sensors - position, axis=1), slownesses)

    if kind in ("layers", "void"):
        settings = mine.settings(velocity={"layers": LAYERS} if kind == "layers" else {"grid": "void.npz"})
        network = Network(settings, build_tables(settings, _void(mine) if kind == "void" else None))
        return mine, lambda position: network.travel_times(position - network.origin)[: 2 * count].reshape(-1, 2)
    return mine, {
        "right": uniform,
        "delays": lambda position: uniform(position) + delays_s,
        "gradient": lambda position: graded_times_s(sensors, position),
        "gradient and delays": lambda position: graded_times_s(sensors, position) + delays_s,
    }[kind]


def _in_void(x, y, z):
    return (abs(x - 450) <= 150) & (abs(y - 350) <= 100) & (abs(z + 750) <= 100)


def _void(mine):
    axes = tuple(np.arange(low - 100, high + 101, 25.0) for low, high in mine.volume)
    share = np.where(_in_void(*np.meshgrid(*axes, indexing="ij")), 0.3, 1.0)
    return VelocityGrid(axes, VP * share, VS * share)


def events(kind, count, sensors=12, phases="PS", noise_s=0.0005, seed=0, mine_seed=0):
    """The mine, and each source's position with its picks."""
    (mine, times_s), rng, made = rock(kind, sensors, mine_seed), np.random.default_rng(seed), []
    while len(made) < count:
        position = rng.uniform([100, 100, -930], [800, 600, -570])
        if kind != "void" or not _in_void(*position):
            seen_s = times_s(position) + rng.normal(0, noise_s, (sensors, 2))
            picks = [
                Pick(name, phase, T0 + 5 * len(made) * SECOND + to_ns(seen_s[i, "PS".index(phase)]))
                for i, name in enumerate(mine.sensors)
                for phase in phases
            ]
            made.append((position, sorted(picks, key=Pick.order)))
    return mine, made


def honesty(locate, made):
    """The share of sources inside their 95% ellipsoid, and the median stated error over the median true one."""
    origins = [locate(picks) for _, picks in made]
    misses_m = [np.subtract(origin.position, position) for origin, (position, _) in zip(origins, made, strict=True)]
    inside = [
        miss @ np.linalg.solve(origin.covariance_m2, miss) <= 7.815
        for origin, miss in zip(origins, misses_m, strict=True)
    ]
    stated_m = np.median([origin.error_m for origin in origins])
    return np.mean(inside), stated_m / np.median([math.hypot(*miss) for miss in misses_m])


def median_error_m(kind, folder, changes):
    """Of a hundred other events, as `locate` places them with these changes to the site file."""
    mine, made = events(kind, 100, seed=9)
    table = write_picks(folder / "others.csv", {f"e{i}": picks for i, (_, picks) in enumerate(made)})
    found = minewatch.locate(minewatch.load_site(write_site(folder, mine.section() | changes)), table)
    return np.median([math.dist(place(event), position) for event, (position, _) in zip(found, made, strict=True)])
