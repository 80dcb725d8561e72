"""Detection in real recordings, with only a sensor table, a volume and a velocity. Tests and benchmarks share these."""

import csv
import math
import time
from collections import defaultdict
from dataclasses import replace

import numpy as np
import obspy

import minewatch
from minewatch.adapters.files.tables.sensor_table import read_sensors
from minewatch.records import Pick
from minewatch.records.times import SECOND, parse_time
from minewatch.simulator.mine import Source
from tests.support import real_material
from tests.support.cases import real_site
from tests.support.sites import T0, make_site, place, read_csv, seconds, write_miniseed, write_picks

BURST_VOLUME = {"x": [9500, 13_000], "y": [3500, 7000], "z": [1000, 2700]}
BURST_VELOCITIES = ({"vp": [2500, 4500]}, {"vp": 3048, "vs": 2042}, {"vp": 3500, "vs": 1900})
GLACIER_S = 300


def timed_replay(site, files):
    """The events, and the CPU seconds that they took."""
    started = time.process_time()
    events = list(minewatch.replay(site, files))
    return events, time.process_time() - started


def burst_section(data, velocity):
    sensors = [sensor.model_dump(exclude_none=True) for sensor in read_sensors(data / "coal_burst/sensors.csv")]
    return {"sensors": sensors, "volume": BURST_VOLUME, "velocity": velocity}


def off_burst_m(data, event):
    """In plan."""
    return math.dist(place(event)[:2], place(read_csv(data / "coal_burst/events.csv")[0])[:2])


def coal_burst(data, velocity, **settings):
    return list(
        minewatch.replay(make_site(burst_section(data, velocity) | settings), data / "coal_burst/burst_1.mseed")
    )


def coal_burst_size(data, velocity):
    """Its samples are in m/s."""
    sensors = [sensor | {"sensitivity": 1} for sensor in burst_section(data, velocity)["sensors"]]
    (event,) = coal_burst(data, velocity, sensors=sensors)
    return event["size"]


def bursts_held_or_flagged(data, velocity):
    """For each of the five that analysts picked: whether its ellipsoid holds the reference, or its depth is flagged."""
    events = minewatch.locate(make_site(burst_section(data, velocity)), data / "coal_burst/picks.qml")
    for event, row in zip(
        sorted(events, key=lambda e: e["time"]), read_csv(data / "coal_burst/events.csv"), strict=True
    ):
        miss_m = np.subtract(place(event), place(row))
        yield "depth_unresolved" in event["flags"] or miss_m @ np.linalg.solve(event["covariance"], miss_m) <= 7.815


def glacier_site(data, slowed=1, **settings):
    """With `slowed`, for samples that are played so many times as slowly."""
    volume = {"x": [-5000, 5000], "y": [-5000, 5000], "z": [-3000, 300]}
    sensors, velocity = read_sensors(data / "glacier_bed/sensors.csv"), {"vp": 3841 / slowed, "vs": 1970 / slowed}
    return make_site({"sensors": sensors, "volume": volume, "velocity": velocity} | settings)


def glacier_stream(data):
    return obspy.read(data / "glacier_bed/waveforms/*")


def glacier_misses_m(data, events, slowed=1):
    """From each event of the catalogue to the nearest of ours within 0.25 s."""
    start_s = min(trace.stats.starttime for trace in obspy.read(data / "glacier_bed/waveforms/*", headonly=True))
    located = [((seconds(e["time"]) - start_s.timestamp) / slowed, place(e)) for e in events if e["x"] is not None]
    misses_m = []
    for row in read_csv(data / "glacier_bed/events.csv"):
        near = [found for at_s, found in located if abs(at_s - seconds(row["time"]) + start_s.timestamp) <= 0.25]
        misses_m.append(min((math.dist(found, place(row)) for found in near), default=math.inf))
    return np.array(misses_m)


def write_slowed_glacier(data, path, slowed):
    stream = glacier_stream(data)
    start = min(trace.stats.starttime for trace in stream)
    for trace in stream:
        trace.stats.starttime = start + (trace.stats.starttime - start) * slowed
        trace.stats.sampling_rate /= slowed
    stream.write(path, "MSEED")
    return path


def write_shifted_glacier(data, path, seed):
    """Each sensor's samples are rolled by its own tens of seconds, so that no event is left."""
    stream = glacier_stream(data)
    names = sorted({trace.stats.station for trace in stream})
    shifts_s = dict(zip(names, 11 + 23.7 * np.random.default_rng(seed).permutation(len(names)), strict=True))
    for trace in stream:
        trace.data = np.roll(trace.data, round(shifts_s[trace.stats.station] * trace.stats.sampling_rate))
    stream.write(path, "MSEED")
    return path


def deep_coal_site(data, **settings):
    return real_site(data / "deep_coal", [(68_800, 71_600), (72_400, 74_400), (-1300, -500)], {"vp": 3740}, **settings)


def deep_coal_misses_m(data, events):
    """In plan from the mine's own locations, for events of five picks or more, by whether they have `poor_geometry`."""
    references, misses_m = (
        {row["event"]: place(row) for row in read_csv(data / "deep_coal/events.csv")},
        defaultdict(list),
    )
    for event in events:
        if len(event["picks"]) >= 5:
            misses_m["poor_geometry" in event["flags"]].append(math.dist(place(event)[:2], references[event["id"]][:2]))
    return misses_m


def deep_coal(data, folder, **settings):
    """How many of ours each event of five picks or more gave, when replayed with no `event` column."""
    by_event = defaultdict(list)
    for row in read_csv(data / "deep_coal/picks.csv"):
        by_event[row["event"]].append([row["sensor"], row["phase"], row["time"]])
    with (folder / "triggers.csv").open("w", newline="") as file:
        csv.writer(file).writerows([["sensor", "phase", "time"], *(row for rows in by_event.values() for row in rows)])
    site = deep_coal_site(data, **settings)
    events = [e for e in minewatch.replay(site, folder / "triggers.csv") if e["rms_s"] is not None]
    times_s = np.array([seconds(event["time"]) for event in events])
    return np.array([np.sum(abs(times_s - seconds(rows[0][2])) < 2) for rows in by_event.values() if len(rows) >= 5])


def oyu_tolgoi_site(data, cache_dir, count=120):
    folder = data / "oyu_tolgoi"
    sensors = read_sensors(folder / "sensors.csv")
    chosen = [sensors[i] for i in sorted(np.random.default_rng(0).permutation(len(sensors))[:count])]
    profile = [{"z": row["z_m"], "vp": row["vp"], "vs": row["vs"]} for row in read_csv(folder / "velocity_1d.csv")]
    volume = {"x": [649_900, 652_900], "y": [4_766_000, 4_768_900], "z": [-700, 1400]}
    section = {"sensors": chosen, "volume": volume, "velocity": {"profile": profile}, "cache_dir": cache_dir}
    return make_site(section, water=None)


def write_moved_events(data, site, folder, count):
    """Sources under Oyu Tolgoi, each with a file of real traces that were moved to the site's sensors."""
    noise, rng = real_material.real_noise(data), np.random.default_rng(0)
    arrivals = [real_material.real_arrivals(data, name) for name in ("coal_mine", "coal_burst")]
    for seed in range(count):
        position = np.add((651_307, 4_767_410, -18), rng.uniform(-200, 200, 3))
        source = Source(T0 + SECOND, tuple(position), 10 ** rng.uniform(2.5, 4))
        rate = (4000, 6000, 2000)[seed % 3]
        waveforms = real_material.triggered_event(site, source, arrivals[seed % 2], noise, rate=rate, seed=seed)
        whole = (replace(waveform, samples=waveform.samples.astype("i4")) for waveform in waveforms)
        yield source, write_miniseed(folder / f"{seed}.mseed", whole)


def crowded_event(data, site, folder, seed=0):
    """Metres from the mine's location, for each event in one event's real picks among eight unrelated ones a sensor."""
    reference, rng = read_csv(data / "oyu_tolgoi/events.csv")[0], np.random.default_rng(seed)
    rows = [row for row in read_csv(data / "oyu_tolgoi/picks.csv") if row["event"] == reference["event"]]
    picks = [Pick(row["sensor"], "P", parse_time(row["time"])) for row in rows]
    first_ns, sensors = min(pick.time_ns for pick in picks), sorted({pick.sensor for pick in picks})
    picks += [Pick(name, "P", first_ns + int(at_s * SECOND)) for name in sensors for at_s in rng.uniform(-0.25, 1.5, 8)]
    table = write_picks(folder / "crowded.csv", {"all": sorted(picks, key=Pick.order)})
    return [math.dist(place(event), place(reference)) for event in minewatch.replay(site, table)]
