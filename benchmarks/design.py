"""`assess` and `place`: against theory, against chance, and against the clock."""

import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.figure import Figure
from minewatch.adapters.workers.local_processes import usable_cores
from minewatch.simulator.mine import Mine
from tests.support import designs
from tests.support.sites import cli_json, write_site


def run():
    with TemporaryDirectory() as name:
        yield from speed(Path(name))
        yield from theory(Path(name))
        yield from semicircles(Path(name))
    yield from against_chance()
    yield from detection()


def speed(folder):
    def seconds(work, *arguments):
        began_s = time.monotonic()
        work(*arguments)
        return time.monotonic() - began_s

    site, placing = write_site(folder), ("place", "--count", 8, "--fresh", "--objective")
    bare = sys.executable, "-c", "import numba; numba.njit(lambda: 0)()"
    for name, arguments in (
        ("assess, 10,000 sources and the loss of each of 16 sensors", ("assess", "--count", 10_000)),
        ("place 8 for detection, 3,000 sources", (*placing, "detection")),
        ("place 8 for location, 3,000 sources", (*placing, "location")),
    ):
        # This run also compiles what is missing.
        cli_json(*arguments, "-c", site)
        took_s = max(seconds(cli_json, *arguments, "-c", site) for _ in range(2))
        yield Figure(f"{name}: the whole command", took_s, "s", at_most=10)
        yield Figure("  times as long with --jobs 1", seconds(cli_json, *arguments, "-c", site, "-j", 1) / took_s)
        yield Figure("  times a script with one empty kernel", took_s / seconds(subprocess.check_call, bare))


def theory(folder):
    for phases in ("P", "PS"):
        worst = np.abs(designs.against_linear_theory(folder, phases, 10_000)).max()
        yield Figure(
            f"{phases}: the worst of four confidence distances, off linear theory", 100 * worst, "%", at_most=10
        )


def semicircles(folder):
    excess = max(max(designs.semicircle_in_rock(folder, 8, seed)) for seed in range(5))
    yield Figure("semicircle in rock, 1 to 8 sensors, 5 seeds: most over the optimum", 100 * excess, "%", at_most=2)
    rows = designs.semicircle_in_water(folder, 8, 5, 193)["benefit"]
    layouts = [designs.places_of(row) * [1, 1, 0] for row in rows]
    excess = max(designs.over_optimum(layout, 193) for layout in layouts)
    yield Figure("  in water, 193 sources", 100 * excess, "%", at_most=2)
    yield Figure("    with the arc between them", 100 * max(map(designs.over_optimum, layouts)), "%")
    for row in designs.semicircle_in_water(folder, 4, 20, 61, slope=0.03)["benefit"]:
        shift_m = -designs.places_of(row)[:, 0].mean()
        yield Figure(f"  over a slope, {row['added']} sensors: mean move to the shallows", shift_m, "m", at_least=20)


def against_chance():
    for sensors in (8, 16):
        before_m, placed_m, random_m = designs.placed_and_random(Mine.scattered(sensors), 3000, usable_cores())
        yield Figure(f"{sensors} sensors, 3,000 events: 95% distance", before_m, "m")
        yield Figure("  with four at random, median of 100", np.median(random_m), "m")
        yield Figure("    best of 100", min(random_m), "m")
        yield Figure("  with four placed", placed_m, "m", at_most=round(min(random_m), 3))


def detection():
    for above, bounds in ((-0.3, {"at_most": 20}), (0, {"at_least": 80})):
        share = designs.detected_share(above, 60)
        yield Figure(f"60 events {above:+} from the detectable Mw: found in waveforms", 100 * share, "%", **bounds)
