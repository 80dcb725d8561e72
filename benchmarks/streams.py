"""Continuous channels at 6 kHz over SeedLink, live, in real conditions, with an event every 5 s that must be found.

The service runs as a process, with its store on disk, against real Mosquitto and InfluxDB. The largest network runs for
MINEWATCH_BENCHMARK_MINUTES, 60 by default, and the smaller ones for a minute.
"""

import math
import os
from functools import partial

import numpy as np

from benchmarks.figure import Figure
from minewatch.records.times import SECOND, parse_time, to_ns
from tests.support.live_streams import play
from tests.support.sites import NEAR, place

SMALLER, LARGEST = (30, 300), 1000


def run():
    for channels in SMALLER:
        yield from figures(channels, 60)
    yield from figures(LARGEST, 60 * float(os.environ.get("MINEWATCH_BENCHMARK_MINUTES", "60")))


def headlines():
    yield from figures(LARGEST, 45)


def figures(channels, duration_s):
    played = play(channels, duration_s)
    closest = ((source, min(played.finals, key=partial(off_m, source), default=None)) for source in played.sources)
    matches = [(source, event) for source, event in closest if event and off_m(source, event) < NEAR["within_m"]]
    times_s, _, resident_mb, _ = played.usage.T
    late = slice(len(times_s) // 2, None)
    # The last minute's picks are remembered, so a short run is still filling up.
    is_long = duration_s >= 300
    yield Figure(f"{channels} channels for {duration_s:.0f} s: CPU", played.rate(1), "cores", at_most=1.2)
    yield Figure("  peak resident memory", played.peak_mb, "MB", at_most=1000)
    slope = 60 * np.polyfit(times_s[late] - times_s[0], resident_mb[late], 1)[0]
    yield Figure("  its slope in the second half", slope, "MB/min", at_most=1 if is_long else math.inf)
    yield Figure("  events found within 150 m", 100 * len(matches) / len(played.sources), "%", at_least=99)
    yield Figure("  false or doubled events", len(played.finals) - len(matches), at_most=0)
    if len(matches) > 1:
        sized = np.mean([event["magnitude"] is not None for _, event in matches])
        origins_s = [(source.time_ns - matches[0][0].time_ns) / SECOND for source, _ in matches]
        lags_s = [(played.first_heard_ns[event["id"]] - source.time_ns) / SECOND for source, event in matches]
        yield Figure("  with a magnitude", 100 * sized, "%", at_least=99)
        yield Figure("  lag from origin time to the first message: median", np.median(lags_s), "s")
        yield Figure("    greatest", max(lags_s), "s", at_most=2)
        growth = 3600 * np.polyfit(origins_s, lags_s, 1)[0]
        yield Figure("    its growth in an hour", growth, "s", at_most=0.5 if is_long else math.inf)
    yield Figure("  longest stall of the feeder, which shows a machine that paused", np.diff(times_s).max() - 1, "s")


def off_m(source, event):
    at_once = abs(parse_time(event["time"]) - source.time_ns) < to_ns(NEAR["within_s"])
    return math.dist(place(event), source.position) if at_once else math.inf
