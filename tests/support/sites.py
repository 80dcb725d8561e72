"""Sites, files and runs that many tests share."""

import csv
import json
import math
import subprocess
import sys
from datetime import datetime
from itertools import groupby

import numpy as np
import yaml

from minewatch.adapters.files.seismic_model import load_network, load_seismic_model
from minewatch.adapters.miniseed import decoding, encode
from minewatch.pipeline.seismic.warm_up import compile_kernels
from minewatch.pipeline.site_pipeline import Pipeline
from minewatch.records import Event
from minewatch.records.times import SECOND, format_time, to_ns
from minewatch.settings.site import Site
from minewatch.simulator.example_plant import WATER
from minewatch.simulator.mine import Mine

T0 = 1_780_000_000 * SECOND
MINE = Mine.scattered()
REALISTIC = MINE.realistic()
# With a velocity that is out, an event is found if it lies this near to its source.
NEAR = {"within_m": 150, "within_s": 0.05}
EVERYWHERE = {"id": "mine", "box": {"x": [-1, 901], "y": [-1, 701], "z": [-1001, -499]}}


def site_data(seismic=None, **sections):
    return {"site": "test", "seismic": MINE.section() | (seismic or {}), "water": WATER} | sections


def make_site(seismic=None, **sections):
    return Site.model_validate(site_data(seismic, **sections))


def write_site(folder, seismic=None, **sections):
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "site.yaml"
    path.write_text(yaml.safe_dump(site_data(seismic, **sections)))
    return path


def sources_apart(count, gap_s=1.0, seed=0, start_ns=T0, mine=MINE):
    rng = np.random.default_rng(seed)
    return [mine.source(start_ns + to_ns(0.5 + gap_s * (i + rng.uniform(0, 0.4))), rng) for i in range(count)]


def write_miniseed(path, waveforms, **options):
    path.write_bytes(b"".join(record for waveform in waveforms for record in encode(waveform, **options)))
    return path


def write_picks(path, picks_by_event):
    with path.open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["event", "sensor", "phase", "time"])
        for name, picks in picks_by_event.items():
            table.writerows([name, pick.sensor, pick.phase, format_time(pick.time_ns)] for pick in picks)
    return path


def read_csv(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def compile_seismic_kernels():
    decoding.compile_kernels()
    compile_kernels(MINE.settings(), load_network(MINE.settings()))


def pipeline_of(site, raised=()):
    return Pipeline(site, site.seismic and load_seismic_model(site.seismic), raised)


def feed(site, batches):
    """All results of (time, inputs) batches."""
    pipeline, results, now_ns = pipeline_of(site), [], 0
    for now_ns, batch in batches:
        for item in batch:
            pipeline.take(item, now_ns)
        results += pipeline.advance(now_ns)
    return results + pipeline.advance(now_ns, last=True)


def in_steps(picks, step_ns=SECOND):
    return [((k + 1) * step_ns, list(batch)) for k, batch in groupby(picks, lambda pick: pick.time_ns // step_ns)]


def recorded(recorder, seconds, step_s=0.5):
    steps = (recorder.record(step_s) for _ in range(math.ceil(seconds / step_s)))
    return ((waveforms[0].end_ns, waveforms) for waveforms in steps)


def final_origins(results):
    finals = [r.origin for r in results if isinstance(r, Event) and r.final and r.kind != "noise"]
    return sorted(finals, key=lambda origin: origin.time_ns)


def cli(*arguments, program=(sys.executable, "-m", "minewatch"), **options):
    return subprocess.run([*program, *map(str, arguments)], capture_output=True, text=True, check=False, **options)


def cli_json(*arguments, **options):
    done = cli(*arguments, "--json", **options)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def place(event):
    return float(event["x"]), float(event["y"]), float(event["z"])


def seconds(text):
    return datetime.fromisoformat(text).timestamp()
