"""The pictures that commands draw with `--plot`. Each function is given an empty folder, and returns its picture."""

import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np

from minewatch.records.times import to_ns
from minewatch.simulator.drawn_mine import draw_workings
from minewatch.simulator.mine import GEOPHONE, Source
from minewatch.simulator.recorder import Recorder
from tests.support.servers import ROOT
from tests.support.sites import MINE, T0, write_miniseed

CONFIG = ROOT / "config"


def minewatch(folder, *arguments):
    command = [sys.executable, "-m", "minewatch", *map(str, arguments)]
    subprocess.run(command, cwd=folder, stdout=subprocess.DEVNULL, check=True)


def plot(folder, *arguments):
    minewatch(folder, *arguments, "--plot", "plot.png")
    return folder / "plot.png"


def write_underground_site(folder):
    """The shipped example, whose sensors are those of `MINE`, with the demo's drawing as its plan."""
    shutil.copy(CONFIG / "underground-sensors.csv", folder)
    draw_workings(folder / "workings.dxf")
    text = (CONFIG / "underground.yaml").read_text()
    (folder / "site.yaml").write_text(text.replace("\nseismic:\n", "\nseismic:\n  plans: [workings.dxf]\n"))


def first_hour(folder):
    minewatch(folder, "init", "--practice", "--json")
    return plot(folder, "replay", "practice.mseed")


def replay(folder):
    """Events around the stope and along a fault, of which one is large."""
    write_underground_site(folder)
    mine, rng = replace(MINE.realistic(velocity_error=0.02), instrument=GEOPHONE), np.random.default_rng(0)
    on_fault = [660, 470, -760] + rng.normal(size=(10, 2)) @ [[45, -60, 0], [20, 15, 60]]
    places = rng.permutation([*rng.normal([450, 350, -750], 50, (14, 3)), *on_fault])
    magnitudes = [*np.minimum(rng.exponential(0.43, 23) - 1, 0.3), 0.8]
    recorder = Recorder(mine, T0)
    for i, (place, magnitude) in enumerate(zip(places.tolist(), magnitudes, strict=True)):
        recorder.add([mine.brune(Source(T0 + to_ns(1 + 1.5 * i + rng.uniform(0, 0.4)), tuple(place)), magnitude)])
    return plot(folder, "replay", write_miniseed(folder / "events.mseed", recorder.record(39), record_length=4096))


def calibration(folder):
    tables = CONFIG / "underground-picks.csv", CONFIG / "underground-blasts.csv"
    return plot(folder, "calibrate", "-c", CONFIG / "underground.yaml", *tables)


def assess(folder):
    write_underground_site(folder)
    return plot(folder, "assess")


def place(folder):
    return plot(folder, "place", "-c", CONFIG / "underground.yaml", "--count", 4, "--objective", "location")


def water_plan(folder):
    return plot(folder, "schedule", "-c", CONFIG / "waterworks.yaml", "--at", "2026-06-01T00:00")


def pump_plan(folder):
    return plot(folder, "schedule", "-c", CONFIG / "two-dams.yaml", "--at", "2026-06-01T00:00")


PLOTS = {
    make.__name__.replace("_", "-"): make
    for make in (first_hour, replay, calibration, assess, place, water_plan, pump_plan)
}
