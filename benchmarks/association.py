"""A burst of five events a second among false picks, against PyOcto on the same picks."""

import json
import os
import subprocess
import time
from pathlib import Path

from benchmarks.figure import Figure
from minewatch.daemon.seismic import compile_kernels
from minewatch.records import Origin
from minewatch.simulator.score import score
from minewatch.times import SECOND, to_ns
from tests.support.sites import MINE, T0, feed, final_origins, in_steps, make_site


def ours(duration_s, step_s):
    """Fed in steps, with every event located."""
    sources, picks = MINE.burst(T0, duration_s, 5, seed=7)
    started = time.perf_counter()
    found = final_origins(feed(make_site(water=None), in_steps(picks, to_ns(step_s))))
    return time.perf_counter() - started, score(sources, found)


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
    compile_kernels(MINE.settings())
    # PyOcto is given all the picks at once, and so are we.
    our_s, found = ours(60, 1e6)
    yield Figure("60 s burst: recall", found.recall, at_least=0.97)
    yield Figure("  precision", found.precision, at_least=0.97)
    yield Figure("  time for 480 s of data, over 8 times that for 60 s", ours(480, 1e6)[0] / 8 / our_s, at_most=1.25)
    yield Figure("  times as fast as real time, fed every second", 60 / ours(60, 1)[0])
    yield Figure("  times as fast as real time, fed every 50 ms", 60 / ours(60, 0.05)[0])
    if not (python := os.environ.get("PYOCTO_PYTHON")):
        print("  PyOcto skipped: `make bench` installs it")
        return
    for slicing, slice_s in (("its default slices", 1200.0), ("2 s slices", 2.0)):
        their_s, found = pyocto(python, slice_s)
        name = f"  times as fast as PyOcto with {slicing} ({our_s:.1f} s against {their_s:.1f} s)"
        yield Figure(name, their_s / our_s, at_least=10)
        yield Figure("    PyOcto's recall", found.recall)
        yield Figure("    PyOcto's precision", found.precision)
