"""Whether a replay in parts equals a serial one, on archives with three faults each, drawn at random."""

import logging
import tempfile
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from pathlib import Path

import numpy as np

from benchmarks.figure import Figure
from benchmarks.parallel import results_of
from minewatch.records.times import SECOND, to_ns
from minewatch.simulator.mine import GEOPHONE, Mine
from tests.support.archives import in_parts, serial, write_archive
from tests.support.sites import T0, make_site

ARCHIVES, DURATION_S = 16, 400


def packets(waveform, length):
    return [waveform.part(i, i + length) for i in range(0, len(waveform.samples), length)]


def faults(rng, sources):
    """Each takes ten seconds of a channel and their start in seconds. All but the last two strike one sensor."""
    begins_s, ends_s = sorted(rng.uniform(20, DURATION_S, 2))

    def added(w, samples):
        return [replace(w, samples=w.samples + np.rint(samples))]

    def hum(w):
        return 5000 * np.sin(2 * np.pi * 50 * np.arange(len(w.samples)) / w.sampling_rate)

    def windows(w, _):
        inside = (s.time_ns for s in sources if w.start_ns + SECOND // 3 < s.time_ns < w.end_ns and rng.random() < 0.9)
        return [w.between(time_ns - to_ns(rng.uniform(0.2, 0.25)), time_ns + to_ns(0.7)) for time_ns in inside]

    of_one = {
        "S01": lambda w, s: added(w, -w.samples * (s % 70 == 20) * (np.arange(len(w.samples)) // 1001 == 1)),
        "S02": lambda w, s: added(w, rng.normal(0, 1000, len(w.samples)) * (begins_s < s < ends_s)),
        "S03": lambda w, s: [] if begins_s < s < ends_s else [w],
        "S04": lambda w, _: [w.part(0, len(w.samples) // 2) if rng.random() < 0.3 else w],
        "S05": lambda w, _: [replace(p, start_ns=p.start_ns + (p.start_ns - T0) // 50_000) for p in packets(w, 500)],
        "S06": lambda w, s: added(w, hum(w) * (s > begins_s)),
        "S07": lambda w, _: [replace(w, start_ns=w.start_ns + 4_000_000)],
        "S08": lambda w, _: [w] * (1 + (rng.random() < 0.3)),
        "S09": lambda w, _: [replace(p, start_ns=round(p.start_ns, -5)) for p in packets(w, 301)],
    }
    return [*of_one.items(), (None, lambda w, s: [] if 150 < s < 210 else [w]), (None, windows)]


def compare(folder, seed):
    rng, mine = np.random.default_rng(seed), replace(Mine.scattered(10), instrument=GEOPHONE)
    rate = float(rng.choice([500, 1000, 2000, 3000, 4096, 6000]))
    times_s = [*np.sort(rng.uniform(1, DURATION_S - 2, 60)), *(rng.uniform(100, 300) + rng.uniform(0, 20, 60))]
    sources = [mine.source(T0 + to_ns(at_s), rng) for at_s in times_s]
    sources = [s._replace(strength=2 * s.strength, frequency_hz=min(s.frequency_hz, rate / 10)) for s in sources]
    every = faults(rng, sources[:60])
    chosen = [every[i] for i in sorted(rng.choice(len(every), 3, replace=False))]

    def change(waveform):
        parts, at_s = [waveform], (waveform.start_ns - T0) // SECOND
        for sensor, fault in chosen:
            if sensor in (None, waveform.sensor):
                parts = [changed for part in parts for changed in fault(part, at_s)]
        return parts

    encoding = {"record_length": int(rng.choice([512, 4096])), "version": int(rng.choice([2, 3]))}
    options = {"sampling_rate": rate, "components": "ZN"[: 1 + seed % 2], "seed": seed, "encoding": encoding}
    write_archive(folder, sources, DURATION_S, change, mine=mine, **options)
    site = make_site(mine.section(), water=None)
    whole, (joined, parts, redone) = serial(site, folder), in_parts(site, folder, jobs=7)
    return len(whole), sum(a != b for a, b in zip_longest(whole, joined)), parts, redone


def quietly_compare(seed):
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        return compare(Path(folder), seed)


def run():
    counts = list(results_of(partial(quietly_compare, seed) for seed in range(ARCHIVES)))
    events, differing, parts, redone = np.sum(counts, axis=0)
    yield Figure(f"Events that differ in any bit, of {events} in {ARCHIVES} faulty archives", differing, at_most=0)
    yield Figure(f"Parts that were redone serially, of {parts}", redone)
