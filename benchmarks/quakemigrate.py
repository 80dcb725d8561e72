"""The glacier's five minutes, from files to located events, against QuakeMigrate's `detect` and `trigger`.

Its travel times, its `locate` stage and both programs' imports are not timed. Both search the same volume. Ours has
its defaults, and its settings are the cheapest that a search against this catalogue found.
"""

import json
import os
import subprocess
from pathlib import Path

import numpy as np

from benchmarks.figure import Figure
from tests.support import real_mines
from tests.support.servers import DATA, NO_DATA
from tests.support.sites import compile_seismic_kernels, place, read_csv


def _settings(spacing_m, transform, p_sta_s, s_sta_s, threshold):
    onset = {
        "sampling_rate": 125,
        "position": "centred",
        "signal_transform": transform,
        "bandpass_filters": {"P": [20, 62, 4], "S": [10, 62, 4]},
        "sta_lta_windows": {"P": [p_sta_s, 0.25], "S": [s_sta_s, 0.5]},
    }
    trigger = {"static_threshold": threshold, "marginal_window": 0.05, "min_event_interval": 0.1}
    return {"spacing_m": spacing_m, "step_s": 60, "onset": onset, "trigger": trigger}


# Cheapest first. They find 31 and 32 of the 33.
SETTINGS = (_settings(330, "env", 0.04, 0.08, 1.68), _settings(250, "energy", 0.025, 0.05, 3.15))


def quakemigrate(python, seismic, settings):
    """Its events, and the CPU seconds of each stage."""
    case = settings | {
        "waveforms": str(DATA / "glacier_bed/waveforms"),
        "sensors": {row["id"]: place(row) for row in read_csv(DATA / "glacier_bed/sensors.csv")},
        "volume": [seismic.volume.x, seismic.volume.y, seismic.volume.z],
        "vp": seismic.velocity.vp,
        "vs": seismic.velocity.vs,
    }
    # -P keeps this file, which has the peer's name, off its path.
    command = [python, "-P", Path(__file__).with_name("quakemigrate_peer.py")]
    output = subprocess.run(command, input=json.dumps(case), stdout=subprocess.PIPE, text=True, check=True).stdout
    reply = json.loads(output.splitlines()[-1])
    return [dict(zip(("time", "x", "y", "z"), row, strict=True)) for row in reply["events"]], reply["seconds"]


def run():
    if not DATA.is_dir():
        print(f"  skipped: {NO_DATA}")
        return
    if not (python := os.environ.get("QUAKEMIGRATE_PYTHON")):
        print("  skipped: it needs QuakeMigrate, which `make bench` installs")
        return
    compile_seismic_kernels()
    site = real_mines.glacier_site(DATA)
    events, our_s = real_mines.timed_replay(site, DATA / "glacier_bed/waveforms")
    misses_m = real_mines.glacier_misses_m(DATA, events)
    found = np.sum(misses_m <= 250)
    yield Figure("minewatch: of 33, within 0.25 s and 250 m", found, at_least=30)
    yield Figure("  median distance", np.median(misses_m), "m")
    yield Figure("  events in all", len(events))
    yield Figure("  CPU", our_s, "s")
    for settings in SETTINGS:
        events, seconds = quakemigrate(python, site.seismic, settings)
        misses_m = real_mines.glacier_misses_m(DATA, events)
        if np.sum(misses_m <= 250) >= found:
            break
    name = f"QuakeMigrate, {settings['spacing_m']} m and {settings['onset']['sampling_rate']} Hz: of 33"
    yield Figure(name, np.sum(misses_m <= 250), at_least=found)
    yield Figure("  median distance", np.median(misses_m), "m")
    yield Figure("  events in all", len(events))
    for stage, cpu_s in seconds.items():
        yield Figure(f"  CPU of its {stage} stage", cpu_s, "s")
    yield Figure("times as fast as QuakeMigrate", sum(seconds.values()) / our_s, at_least=50)
