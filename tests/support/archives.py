"""Long recordings of a small mine, and their replay in parts."""

from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import Mock, patch

import numpy as np

from minewatch.adapters.miniseed import encode
from minewatch.adapters.workers.remote_calls import perform
from minewatch.offline.replay.parallel import coordinator
from minewatch.offline.replay.parallel.partition import Partition
from minewatch.offline.replay.serial import Replay, is_outcome
from minewatch.records.times import to_ns
from minewatch.simulator.mine import GEOPHONE, Mine
from minewatch.simulator.recorder import Recorder
from tests.support.sites import T0

SMALL = replace(Mine.scattered(8), instrument=GEOPHONE)


def quakes(times_s, seed=0, mine=SMALL):
    rng = np.random.default_rng(seed)
    return [mine.brune(mine.source(T0 + to_ns(at_s), rng), rng.uniform(-1.2, 0)) for at_s in times_s]


def write_archive(
    folder, sources, duration_s, change=lambda w: [w], *, mine=SMALL, file_s=60, encoding=None, **options
):
    """Files of `file_s`, each with every channel's records ten seconds at a time. `change` alters each ten seconds."""
    folder.mkdir(exist_ok=True)
    recorder = Recorder(mine, T0, **{"sampling_rate": 3000, "components": "Z"} | options)
    recorder.add(sources)
    for at_s in range(0, duration_s, 10):
        waveforms = [part for waveform in recorder.record(10) for part in change(waveform) if len(part.samples)]
        with (folder / f"{at_s // file_s:04d}.mseed").open("ab") as file:
            file.writelines(record for waveform in waveforms for record in encode(waveform, **encoding or {}))
    return folder


def outcomes(steps):
    return [result for results in steps for result in results if is_outcome(result)]


def serial(site, *paths):
    with closing(Replay(site, paths)) as replay:
        return outcomes(replay.steps())


def cuts_of(replay):
    return Partition(replay.recording, replay.pipeline.seismic, replay.step_times.step_ns)


class InTurn:
    """Workers that are this process, one task after another. They cost no start, and tasks still go by pickle."""

    def __init__(self, count, _module):
        self.count = count

    def submit(self, task):
        return SimpleNamespace(result=lambda: perform(task), cancel=lambda: None)

    def close(self):
        pass


def in_parts(site, *paths, jobs=4):
    """The outcomes, and how many parts there were and how many were redone."""
    with patch.multiple(coordinator, Cores=InTurn, compile_kernels=Mock()), closing(Replay(site, paths)) as replay:
        split = coordinator.ParallelReplay(replay, jobs)
        return outcomes(split.steps()), split.parts, split.redone
