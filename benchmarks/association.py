"""A burst of five events a second among false picks, against PyOcto on the same picks."""

import json
import os
import subprocess
import time
from pathlib import Path

from benchmarks.figure import Figure
from minewatch.adapters.files.seismic_model import load_network
from minewatch.records import Origin
from minewatch.records.times import SECOND, to_ns
from minewatch.simulator.score import score
from minewatch.solvers.association.associator import Associator
from minewatch.solvers.location.locator import Locator
from tests.support.sites import (
    MINE,
    NEAR,
    REALISTIC,
    T0,
    compile_seismic_kernels,
    feed,
    final_origins,
    in_steps,
    make_site,
)


def ours(duration_s, step_s):
    """The whole pipeline, fed in steps: each event is also reviewed, classified and put to the rules."""
    sources, picks = MINE.burst(T0, duration_s, 5, seed=7)
    site, batches = make_site(water=None), in_steps(picks, to_ns(step_s))
    started = time.perf_counter()
    found = final_origins(feed(site, batches))
    return time.perf_counter() - started, score(sources, found)


def associating_s():
    """PyOcto's job alone: picks in, located events out."""
    settings, (sources, picks) = MINE.settings(), MINE.burst(T0, 60, 5, seed=7)
    network = load_network(settings)
    locator = Locator(network, settings.location)
    associator = Associator(network, locator, settings.association, lambda _: False)
    started = time.perf_counter()
    associator.add(picks, T0, last=True)
    found = final_origins(associator.finalise(T0, last=True))
    seconds = time.perf_counter() - started
    assert min(score(sources, found)[:2]) >= 0.97
    return seconds


def pyocto(python, slice_s):
    sources, picks = MINE.burst(T0, 60, 5, seed=7)
    case = {"volume": MINE.volume, "vp": MINE.vp_m_s, "vs": MINE.vs_m_s, "sensors": MINE.sensors, "slice_s": slice_s}
    case["picks"] = [(pick.sensor, pick.phase, (pick.time_ns - T0) / SECOND) for pick in picks]
    command = [python, Path(__file__).with_name("pyocto_peer.py")]
    output = subprocess.run(command, input=json.dumps(case), stdout=subprocess.PIPE, text=True, check=True).stdout
    reply = json.loads(output.splitlines()[-1])
    found = [Origin(T0 + to_ns(t), tuple(place), None, None, None, None, (), ()) for t, *place in reply["events"]]
    return reply["seconds"], score(sources, found)


def run():
    compile_seismic_kernels()
    # PyOcto is given all the picks at once, and so are we. Our short run is repeated for about as long as it takes.
    runs = [ours(60, 1e6) for _ in range(8)]
    our_s, found = sum(seconds for seconds, _ in runs) / len(runs), runs[0][1]
    yield Figure("60 s burst: recall", found.recall, at_least=0.97)
    yield Figure("  precision", found.precision, at_least=0.97)
    yield Figure("  time for 8 times the data, over that for 60 s", ours(480, 1e6)[0] / our_s, at_most=10)
    yield Figure("  times as fast as real time, fed every second", 60 / ours(60, 1)[0])
    yield Figure("  times as fast as real time, fed every 50 ms", 60 / ours(60, 0.05)[0])
    sources, picks = REALISTIC.burst(T0, 60, 5, seed=7)
    found = score(sources, final_origins(feed(make_site(water=None), in_steps(picks))), **NEAR)
    yield Figure("  with the velocity 5% out: recall", found.recall, at_least=0.9)
    yield Figure("    precision", found.precision, at_least=0.97)
    if not (python := os.environ.get("PYOCTO_PYTHON")):
        print("  PyOcto skipped: `make bench` installs it")
        return
    for slicing, slice_s in (("its default slices", 1200.0), ("2 s slices", 2.0)):
        their_s, found = pyocto(python, slice_s)
        alone_s = sum(associating_s() for _ in range(8)) / 8
        name = f"  times as fast as PyOcto with {slicing} ({alone_s:.2f} s against {their_s:.1f} s)"
        yield Figure(name, their_s / alone_s, at_least=10)
        yield Figure(f"    the whole pipeline ({our_s:.2f} s)", their_s / our_s)
        yield Figure("    PyOcto's recall", found.recall)
        yield Figure("    PyOcto's precision", found.precision)
