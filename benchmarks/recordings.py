"""Detection and accuracy on real recordings, with default settings."""

import math
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import minewatch
from benchmarks.figure import Figure
from tests.support import cases, real_mines
from tests.support.servers import DATA, NO_DATA
from tests.support.sites import compile_seismic_kernels, place


def run():
    if not DATA.is_dir():
        print(f"  skipped: {NO_DATA}")
        return
    compile_seismic_kernels()
    with TemporaryDirectory() as name:
        for part in (coal_burst, *(partial(f, Path(name)) for f in (glacier, deep_coal, moved)), coal_mine, others):
            yield from part()


def coal_burst():
    for velocity in real_mines.BURST_VELOCITIES:
        events = real_mines.coal_burst(DATA, velocity)
        yield Figure(f"coal burst at {velocity}: events", len(events), at_least=1, at_most=1)
        limit_m = math.inf if "vs" in velocity else 100
        yield Figure("  off in plan", real_mines.off_burst_m(DATA, events[0]), "m", at_most=limit_m)


def glacier(folder):
    site = real_mines.glacier_site(DATA)
    events, cpu_s = real_mines.timed_replay(site, DATA / "glacier_bed/waveforms")
    misses_m = real_mines.glacier_misses_m(DATA, events)
    yield Figure("glacier: of 33, within 0.25 s and 250 m", np.sum(misses_m <= 250), at_least=30)
    yield Figure("  of the last 13, which were kept aside", np.sum(misses_m[20:] <= 250))
    yield Figure("  median distance", np.median(misses_m), "m")
    yield Figure("  events in all", len(events))
    yield Figure("  of them, near the bed", sum(-2400 < (event["z"] or 0) < -1500 for event in events))
    yield Figure("  share of a core", 100 * cpu_s / real_mines.GLACIER_S, "%", at_most=5)
    for seed in range(5):
        shifted = real_mines.write_shifted_glacier(DATA, folder / "shifted.mseed", seed)
        yield Figure("  events with each sensor shifted", len(list(minewatch.replay(site, shifted))), at_most=2)
    slowed = real_mines.write_slowed_glacier(DATA, folder / "slowed.mseed", 10)
    events = list(minewatch.replay(real_mines.glacier_site(DATA, 10), slowed))
    yield Figure("  found when played at 100 Hz", np.sum(real_mines.glacier_misses_m(DATA, events, 10) <= 250))


def deep_coal(folder):
    counts = real_mines.deep_coal(DATA, folder)
    yield Figure(f"deep coal: of {len(counts)} with five picks, found", 100 * np.mean(counts > 0), "%", at_least=94)
    yield Figure("  found twice", np.sum(counts > 1), at_most=0)


def moved(folder):
    site = real_mines.oyu_tolgoi_site(DATA, folder, 80)
    made = list(real_mines.write_moved_events(DATA, site, folder, 12))
    real_mines.timed_replay(site, made[0][1])
    runs = [(source, *real_mines.timed_replay(site, path)) for source, path in made]
    once = sum(len(events) == 1 for _, events, _ in runs)
    yield Figure("real traces moved to 80 sensors: of 12, found exactly once", once, at_least=12)
    errors_m = [math.dist(place(events[0]), source.position) for source, events, _ in runs]
    yield Figure("  median error", np.median(errors_m), "m")
    yield Figure("  greatest error", max(errors_m), "m", at_most=30)
    yield Figure("  CPU for each: median", np.median([cpu_s for _, _, cpu_s in runs]), "s")
    yield Figure("    greatest", max(cpu_s for _, _, cpu_s in runs), "s", at_most=2)
    off_m = real_mines.crowded_event(DATA, real_mines.oyu_tolgoi_site(DATA, folder), folder)
    yield Figure("an event's picks among four times as many others: events", len(off_m), at_least=1, at_most=1)
    yield Figure("  from the mine's location", off_m[0], "m", at_most=30)


def coal_mine():
    known, ranged = (cases.coal_mine(DATA, vp) for vp in (4000, [3000, 5000]))
    yield Figure("coal mine: of events 1 to 4, found", sum(bool(known.found[name]) for name in "1234"), at_least=4)
    yield Figure("  manual P picks within 6 ms", 100 * known.picks_within_6_ms, "%", at_least=75)
    for name in "13":
        yield Figure(f"  event {name}, off in plan", known.off_in_plan_m[name], "m", at_most=60)
        for label, result in (("4000 m/s", known), ("3000 to 5000 m/s", ranged)):
            yield Figure(f"    depth error at {label}", result.found[name][0]["covariance"][2][2] ** 0.5, "m")
    flagged = sum("velocity_unresolved" in ranged.found[name][0]["flags"] for name in "13")
    yield Figure("  of the two at 3000 to 5000 m/s, flagged velocity_unresolved", flagged)


def others():
    for number, off_m in enumerate(cases.oyu_tolgoi(DATA), start=1):
        yield Figure(f"Oyu Tolgoi: event {number}, from the mine's location", off_m, "m", at_most=20)
    errors_m = cases.surveyed_shots(DATA)
    yield Figure(f"{len(errors_m)} surveyed shots: median horizontal error", np.median(errors_m), "m", at_most=4.5)
    share, picks_a_trace = cases.first_breaks(DATA)
    yield Figure(f"first breaks: within 2 ms ({picks_a_trace:.1f} picks a trace)", 100 * share, "%", at_least=75)
    off_m = cases.icequakes(DATA)
    name = f"icequakes: of 3, within 200 m ({', '.join(f'{value:.0f}' for value in off_m)} m)"
    yield Figure(name, sum(value <= 200 for value in off_m), at_least=2)
