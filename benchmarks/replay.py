"""Replay against a plain ObsPy script that only reads, filters and triggers the same files, and on two cores."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import faulty_archives, obspy_peer
from benchmarks.figure import Figure
from benchmarks.obspy_peer import obspy_script
from minewatch.adapters.miniseed import encode
from minewatch.adapters.workers.local_processes import usable_cores
from minewatch.records.times import SECOND
from minewatch.simulator.mine import GEOPHONE
from minewatch.simulator.recorder import Recorder
from minewatch.simulator.score import score
from tests.support.archives import quakes, serial
from tests.support.sites import MINE, NEAR, T0, cli, make_site, write_site

SIZED = replace(MINE.realistic(slow_every=0), instrument=GEOPHONE)
DURATION_S, EVENT_EVERY_S, ROUNDS = 300, 10, 3
LAYOUTS = {"a file a channel": False, "channels interleaved": True}


def record():
    """Five minutes of 48 channels, which hold a whole number of the mains' cycles and so can be repeated."""
    times_s = np.arange(1, DURATION_S, EVENT_EVERY_S) + np.random.default_rng(0).uniform(0, 7, DURATION_S // 10)
    sources, recorder, channels = quakes(times_s, mine=SIZED), Recorder(SIZED, T0), defaultdict(list)
    recorder.add(sources)
    for _ in range(0, DURATION_S, 10):
        for waveform in recorder.record(10):
            channels[waveform.sensor, waveform.channel].append(replace(waveform, samples=waveform.samples.astype("i4")))
    return sources, [parts[0].joined(parts) for parts in channels.values()]


def write(folder, waveforms, record_length, interleaved=False, later_s=0):
    folder.mkdir(exist_ok=True)
    moved = (replace(waveform, start_ns=waveform.start_ns + later_s * SECOND) for waveform in waveforms)
    channels = [encode(waveform, record_length=record_length) for waveform in moved]
    if interleaved:
        # Bytes 20 to 30 of a record are its start time.
        channels = [sorted((record for records in channels for record in records), key=lambda record: record[20:30])]
    for number, records in enumerate(channels):
        (folder / f"{later_s}-{number}.mseed").write_bytes(b"".join(records))
    return folder


def cpu_s(function, *arguments):
    started = time.process_time()
    result = function(*arguments)
    return time.process_time() - started, result


def one_core(root, sources, waveforms, record_lengths=(512, 4096), rounds_of_each=ROUNDS):
    site, samples = make_site(SIZED.section(), water=None), sum(len(waveform.samples) for waveform in waveforms)
    recalls, peer_recalls = [], []
    for record_length in record_lengths:
        for layout, interleaved in LAYOUTS.items():
            folder = write(root / f"{record_length}-{interleaved}", waveforms, record_length, interleaved)
            sides = (serial, site, folder), (obspy_script, folder), (obspy_script, folder, "linear")
            rounds = zip(*([cpu_s(*side) for side in sides] for _ in range(rounds_of_each)), strict=True)
            (ours_s, events), (peer_s, triggers), (linear_s, _) = (min(tries, key=lambda t: t[0]) for tries in rounds)
            name = f"{record_length} bytes, {layout}"
            yield Figure(f"{name}: replay, for each sample", 1e9 * ours_s / samples, "ns")
            yield Figure(f"{name}: speed against ObsPy's defaults", peer_s / ours_s, "×", at_least=2)
            yield Figure(f"{name}: against ObsPy with a linear detrend", linear_s / ours_s, "×")
            recalls.append(
                score(sources, [event.origin for event in events if event.magnitude is not None], **NEAR).recall
            )
            near = (((triggers >= s.time_ns) & (triggers < s.time_ns + SECOND // 2)).sum() for s in sources)
            peer_recalls.append(np.mean([count >= 5 for count in near]))
    yield Figure("Events that replay located and sized, at worst", 100 * min(recalls), "%", at_least=95)
    yield Figure("Events that gave ObsPy five triggers, at worst", 100 * min(peer_recalls), "%", at_least=95)


def two_jobs(root, waveforms):
    """The whole command, on half an hour. The wall clock needs two idle cores, and the CPU time does not."""
    for later_s in range(0, 1800, DURATION_S):
        folder = write(root / "long", waveforms, 4096, later_s=later_s)
    site, seconds, used_s, printed = write_site(root, SIZED.section(), water=None), {}, {}, {}
    for jobs in (1, 2):
        started, before_s = time.monotonic(), sum(os.times()[2:4])
        done = cli("replay", "-c", site, folder, "--jobs", jobs, "--json")
        seconds[jobs], printed[jobs] = time.monotonic() - started, done.stdout.splitlines()
        used_s[jobs] = sum(os.times()[2:4]) - before_s
        done.check_returncode()
    redone = int(re.findall(r"redone serially: (\d+)", done.stderr)[0])
    started = time.monotonic()
    subprocess.run([sys.executable, obspy_peer.__file__, folder], check=True, capture_output=True)
    peer_s = time.monotonic() - started
    yield Figure("Half an hour of 48 channels, the whole command, one job", seconds[1], "s")
    yield Figure(f"Speed-up of two jobs, on {usable_cores()} cores", seconds[1] / seconds[2], "×", at_least=1.7)
    yield Figure("The whole command on two cores, against the ObsPy script on one", peer_s / seconds[2], "×")
    yield Figure("CPU time of two jobs, against one", used_s[2] / used_s[1], "×")
    yield Figure("Parts that were redone serially", redone, at_most=0)
    differing = sum(a != b for a, b in zip(*printed.values(), strict=False)) + abs(len(printed[1]) - len(printed[2]))
    yield Figure(f"Events that differ between the two, of {len(printed[1])}", differing, at_most=0)


def headlines():
    with tempfile.TemporaryDirectory() as root:
        yield from one_core(Path(root), *record(), record_lengths=[4096], rounds_of_each=1)


def run():
    sources, waveforms = record()
    with tempfile.TemporaryDirectory() as root:
        yield from one_core(Path(root), sources, waveforms)
    with tempfile.TemporaryDirectory() as root:
        yield from two_jobs(Path(root), waveforms)
    yield from faulty_archives.run()
