"""Continuous channels at 6 kHz over SeedLink, live, in real conditions, with an event every 5 s that must be found.

The service runs as a process, with its store on disk, against real Mosquitto and InfluxDB. The largest network runs for
MINEWATCH_BENCHMARK_MINUTES, 60 by default, and the smaller ones for a minute.
The largest must also catch up after a freeze.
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
FROZEN_S, AFTER_FREEZE_S, MOST_LAG_S = 10, 110, 2


def run():
    for channels in SMALLER:
        yield from figures(channels, 60)
    yield from catching_up(LARGEST)
    yield from figures(LARGEST, 60 * float(os.environ.get("MINEWATCH_BENCHMARK_MINUTES", "60")))


def headlines():
    yield from figures(LARGEST, 45)


def catching_up(channels):
    played = play(channels, FROZEN_S + AFTER_FREEZE_S, frozen_s=FROZEN_S)
    matches, thawed_ns = matched(played), played.measured_from_ns + FROZEN_S * SECOND
    prompt_ns = [source.time_ns for source, event in matches if lag_s(played, source, event) <= MOST_LAG_S]
    caught_up_ns = min((time_ns for time_ns in prompt_ns if time_ns > thawed_ns), default=math.inf)
    name = f"{channels} channels, frozen for {FROZEN_S} s: the lag is back under {MOST_LAG_S} s after"
    yield Figure(name, (caught_up_ns - thawed_ns) / SECOND, "s", at_most=AFTER_FREEZE_S - 30)
    yield Figure("  peak resident memory", played.peak_mb, "MB")
    yield from found(played, matches)


def figures(channels, duration_s):
    played = play(channels, duration_s)
    matches = matched(played)
    times_s, _, resident_mb, _ = played.usage.T
    late = slice(len(times_s) // 2, None)
    # The last minute's picks are remembered, so a short run is still filling up.
    is_long = duration_s >= 300
    yield Figure(f"{channels} channels for {duration_s:.0f} s: CPU", played.rate(1), "cores", at_most=1.2)
    yield Figure("  peak resident memory", played.peak_mb, "MB", at_most=1000)
    slope = 60 * np.polyfit(times_s[late] - times_s[0], resident_mb[late], 1)[0]
    yield Figure("  its slope in the second half", slope, "MB/min", at_most=1 if is_long else math.inf)
    yield from found(played, matches)
    if len(matches) > 1:
        sized = np.mean([event["magnitude"] is not None for _, event in matches])
        origins_s = [(source.time_ns - matches[0][0].time_ns) / SECOND for source, _ in matches]
        lags_s = [lag_s(played, source, event) for source, event in matches]
        yield Figure("  with a magnitude", 100 * sized, "%", at_least=99)
        yield Figure("  lag from origin time to the first message: median", np.median(lags_s), "s")
        yield Figure("    p99", np.percentile(lags_s, 99), "s")
        yield Figure("    greatest", max(lags_s), "s", at_most=MOST_LAG_S)
        growth = 3600 * np.polyfit(origins_s, lags_s, 1)[0]
        yield Figure("    its growth in an hour", growth, "s", at_most=0.5 if is_long else math.inf)
    yield Figure("  longest stall of the feeder, which shows a machine that paused", np.diff(times_s).max() - 1, "s")


def matched(played):
    closest = ((source, min(played.finals, key=partial(off_m, source), default=None)) for source in played.sources)
    return [(source, event) for source, event in closest if event and off_m(source, event) < NEAR["within_m"]]


def found(played, matches):
    yield Figure("  events found within 150 m", 100 * len(matches) / len(played.sources), "%", at_least=99)
    yield Figure("  false or doubled events", len(played.finals) - len(matches), at_most=0)


def lag_s(played, source, event):
    return (played.first_heard_ns[event["id"]] - source.time_ns) / SECOND


def off_m(source, event):
    at_once = abs(parse_time(event["time"]) - source.time_ns) < to_ns(NEAR["within_s"])
    return math.dist(place(event), source.position) if at_once else math.inf
