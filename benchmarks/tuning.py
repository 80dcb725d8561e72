"""What each setting that the tuning page names does to real recordings."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import minewatch
from benchmarks.figure import Figure
from benchmarks.parallel import figures_of
from minewatch.records import Waveform
from minewatch.records.times import SECOND
from tests.support import cases, real_mines
from tests.support.servers import DATA, NO_DATA
from tests.support.sites import compile_seismic_kernels, feed, final_origins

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
        print(f"  skipped: {NO_DATA}")
        return
    compile_seismic_kernels()
    yield from figures_of(
        [*(partial(glacier, change) for change in CHANGES), deep_coal, coal_mine, slow_link, late_sensor]
    )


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
    volumes = {"usual": usual, "wide": wide, "tall": [*usual[:2], (0, 1300)]}
    for volume, vp in (("usual", 4000), ("wide", 4000), ("tall", 4000), ("usual", [2500, 5500])):
        site = cases.real_site(DATA / "coal_mine", volumes[volume], {"vp": vp})
        events = list(minewatch.replay(site, sorted((DATA / "coal_mine").glob("*.mseed"))))
        yield Figure(f"coal mine, {volume} volume, vp {vp}: events", len(events))
        for flag in ("edge", "mirror", "velocity_at_limit", "velocity_unresolved"):
            yield Figure(f"  flagged {flag}", sum(flag in event["flags"] for event in events))


def glacier_origins(site, delivered_late_s=(), stamped_late_s=()):
    """The glacier's traces in packets of a second, with the first sensors' packets or stamps late by these times."""
    names, batches = [sensor.id for sensor in site.seismic.sensors], {}
    delivery, stamps = (dict(zip(names, late_s, strict=False)) for late_s in (delivered_late_s, stamped_late_s))
    for trace in real_mines.glacier_stream(DATA):
        stats, rate = trace.stats, round(trace.stats.sampling_rate)
        start_ns = (stats.starttime + stamps.get(stats.station, 0)).ns
        whole = Waveform(stats.station, stats.channel, start_ns, rate, trace.data.astype(float))
        for packet in (whole.part(first, first + rate) for first in range(0, len(trace), rate)):
            batches.setdefault(-(-packet.end_ns // SECOND) + delivery.get(stats.station, 0), []).append(packet)
    return final_origins(feed(site, ((second * SECOND, batches[second]) for second in sorted(batches))))


def slow_link():
    for wait_s in (3, 20):
        origins = glacier_origins(real_mines.glacier_site(DATA, association={"wait_s": wait_s}), [15] * 3)
        yield Figure(f"glacier with three sensors 15 s behind, wait_s {wait_s}: events", len(origins))
        yield Figure("  picks used", sum(arrival.used for origin in origins for arrival in origin.arrivals))


def late_sensor():
    sensor = real_mines.glacier_site(DATA).seismic.sensors[0].id
    for delay_s in (0, 0.1):
        site = real_mines.glacier_site(DATA, delays={sensor: {"p_s": delay_s, "s_s": delay_s}})
        origins = glacier_origins(site, stamped_late_s=[0.1])
        yield Figure(f"glacier with one sensor's clock 0.1 s ahead, delay {delay_s} s: events", len(origins))
        own = [a.used for origin in origins for a in origin.arrivals if a.pick.sensor == sensor]
        yield Figure("  its picks that are used", sum(own))
