"""What each setting that the tuning page names does to real recordings."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import minewatch
from benchmarks.figure import Figure
from benchmarks.parallel import figures_of
from minewatch.daemon.seismic.warm_up import compile_kernels
from tests.support import cases, real_mines
from tests.support.servers import DATA
from tests.support.sites import MINE

CHANGES = (
    {},
    {"association": {"min_evidence": 1}},
    {"association": {"min_evidence": 8}},
    {"association": {"min_sensors": 7}},
    {"association": {"tolerance_s": 0.3}},
    {"picking": {"trigger_ratio": 3}},
    {"picking": {"trigger_ratio": 6}},
    {"picking": {"band_hz": [40, 150]}},
)


def run():
    if not DATA.is_dir():
        print("  skipped: the reference recordings are not in ../shared/data")
        return
    compile_kernels(MINE.settings())
    yield from figures_of([*(partial(glacier, change) for change in CHANGES), deep_coal, coal_mine])


def glacier(change):
    site = real_mines.glacier_site(DATA, **change)
    events = list(minewatch.replay(site, DATA / "glacier_bed/waveforms"))
    yield Figure(f"glacier, {change}: of 33", np.sum(real_mines.glacier_misses_m(DATA, events) <= 250))
    yield Figure("  events in all", len(events))
    with TemporaryDirectory() as name:
        shifted = real_mines.write_shifted_glacier(DATA, Path(name, "shifted.mseed"), 1)
        yield Figure("  with each sensor shifted", len(list(minewatch.replay(site, shifted))))


def deep_coal():
    for least in (5, 4):
        with TemporaryDirectory() as name:
            real_mines.deep_coal(DATA, Path(name))
            volume, settings = [(68_800, 71_600), (72_400, 74_400), (-1300, -500)], {"min_sensors": least}
            site = cases.real_site(DATA / "deep_coal", volume, {"vp": 3740}, association=settings)
            events = list(minewatch.replay(site, Path(name, "triggers.csv")))
        yield Figure(f"deep coal, min_sensors {least}: events", len(events))


def coal_mine():
    usual, wide = [(-600, 600), (-600, 900), (0, 640)], [(-1500, 1500), (-1500, 2000), (-600, 640)]
    for volume, vp in ((usual, 4000), (wide, 4000), (usual, [3800, 4200]), (usual, [2500, 5500])):
        site = cases.real_site(DATA / "coal_mine", volume, {"vp": vp})
        events = list(minewatch.replay(site, sorted((DATA / "coal_mine").glob("*.mseed"))))
        yield Figure(f"coal mine, {'usual' if volume is usual else 'wide'} volume, vp {vp}: events", len(events))
        for flag in ("edge", "velocity_at_limit", "velocity_unresolved"):
            yield Figure(f"  flagged {flag}", sum(flag in event["flags"] for event in events))
