"""Error bars, calibration and statistics, where the rock is not as the site file says."""

import json
import math
import os
import subprocess
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import minewatch
from benchmarks.figure import Figure
from minewatch.offline.calibrate import calibrate_site
from minewatch.solvers.statistics.gutenberg_richter import fit_gutenberg_richter
from tests.support import real_mines, wrong_models
from tests.support.cases import locator_for
from tests.support.servers import DATA, NO_DATA
from tests.support.sites import cli_json, compile_seismic_kernels, read_csv, write_picks, write_site

NETWORKS = ((12, "PS", 0), (8, "PS", 1), (12, "P", 0), (16, "P", 2), (8, "P", 1))


def run():
    compile_seismic_kernels()
    yield from error_bars()
    with TemporaryDirectory() as name:
        yield from calibration(Path(name))
    if not DATA.is_dir():
        print(f"  skipped: {NO_DATA}")
        return
    yield from real_events()
    yield from b_values()


def error_bars():
    for kind in ("right", *wrong_models.WRONG):
        made = [wrong_models.events(kind, 500, count, phases, mine_seed=seed) for count, phases, seed in NETWORKS]
        results = [wrong_models.honesty(locator_for(mine), events) for mine, events in made]
        limits = {"at_least": 92, "at_most": 98} if kind == "right" else {"at_least": 85}
        yield Figure(
            f"{kind}: inside the 95% ellipsoid, over five networks", 100 * np.mean(results, 0)[0], "%", **limits
        )
        for (count, phases, _), (inside, ratio) in zip(NETWORKS, results, strict=True):
            name = f"  {count} sensors, {phases} ({100 * inside:.0f}% inside): stated over true error"
            yield Figure(name, ratio, at_least=1 / 3, at_most=3)


def calibration(folder):
    mine, made = wrong_models.events("gradient and delays", 400)
    table = write_picks(folder / "picks.csv", {f"e{i}": picks for i, (_, picks) in enumerate(made)})
    site, started_s = write_site(folder, mine.section()), time.monotonic()
    cli_json("calibrate", "-c", site, table, "-o", folder / "found.yaml")
    yield Figure("calibrating from 400 events on 12 sensors", time.monotonic() - started_s, "s", at_most=30)
    before_m, after_m = (
        wrong_models.median_error_m("gradient and delays", folder, changes)
        for changes in ({}, {"calibration": "found.yaml"})
    )
    yield Figure(f"  error of other events, {before_m:.1f} m over {after_m:.1f} m", before_m / after_m, at_least=5)


def real_events():
    honest = sum(real_mines.bursts_held_or_flagged(DATA, real_mines.BURST_VELOCITIES[1]))
    yield Figure("five coal bursts: held by their ellipsoid, or flagged for depth", honest, at_least=4)
    for velocity in real_mines.BURST_VELOCITIES:
        size = real_mines.coal_burst_size(DATA, velocity)
        name = f"coal burst at {velocity} (±{size['mw_error']}, corner {size['corner_hz']} Hz): Mw"
        yield Figure(name, size["mw"], at_least=1.26, at_most=2.26)
    site, table = real_mines.deep_coal_site(DATA), DATA / "deep_coal/picks.csv"
    for flagged, misses_m in real_mines.deep_coal_misses_m(DATA, minewatch.locate(site, table)).items():
        name = f"deep coal: {len(misses_m)} events {'with' if flagged else 'without'} poor_geometry, off in plan"
        yield Figure(name, np.median(misses_m), "m")
    result = calibrate_site(site, table, None)
    for when, rms_s in zip(("before", "after"), result.rms_s, strict=True):
        yield Figure(f"  left-out residuals of {len(result.trials)} events, {when} calibrating", 1000 * rms_s, "ms")


def b_values():
    """Of the week to 18 February 2011, and of each day of the coal mine's catalogue."""
    rows = [(row["Date"][:10], row["Magnitude Moment"]) for row in read_csv(DATA / "coal_burst/catalogue_2011-02.csv")]
    days = sorted({day for day, _ in rows})
    spans = [("2011-02-11", "2011-02-17"), *((day, day) for day in days)]
    catalogues = [[float(value) for day, value in rows if value and a <= day <= b] for a, b in spans]
    ours = [fit_gutenberg_richter(np.array(magnitudes)) for magnitudes in catalogues]
    yield Figure(f"coal mine's week, complete from {ours[0].completeness}: b", ours[0].b, at_least=0.85, at_most=1.25)
    if not (python := os.environ.get("SEISMOSTATS_PYTHON")):
        print("  skipped seismostats: `make bench` sets it up")
        return
    peer = [python, str(Path(__file__).with_name("seismostats_peer.py"))]
    done = subprocess.run(peer, input=json.dumps(catalogues), capture_output=True, text=True, check=True)
    theirs = json.loads(done.stdout)
    yield Figure(f"  by seismostats, complete from {theirs[0][0]}", theirs[0][1])
    gaps = [abs(fit.b - b) if fit else math.inf for fit, (_, b) in zip(ours[1:], theirs[1:], strict=True)]
    yield Figure(f"  median difference over {len(gaps)} single days", np.median(gaps), at_most=0.1)
    yield Figure("  greatest difference", max(gaps))
