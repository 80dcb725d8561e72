"""Waveforms in, events out, with default settings, against the simulator's truth."""

from dataclasses import replace

import numpy as np
import pytest

from minewatch.daemon.pipeline import Pipeline
from minewatch.records import Event
from minewatch.simulator.recorder import Recorder
from minewatch.simulator.score import score
from minewatch.times import SECOND
from tests.support import cases
from tests.support.sites import MINE, T0, feed, final_origins, make_site, recorded, sources_apart


@pytest.mark.parametrize(("seed", "components", "hum_hz"), [(0, "ZNE", 50.02), (1, "Z", 59.97), (2, "ZNE", 60.0)])
def test_events_are_found_among_s_waves_hum_spikes_and_a_dead_channel(seed, components, hum_hz):
    found = cases.simulated_mine(seed, components, hum_hz)
    assert found.recall >= 0.95
    assert found.precision >= 0.95
    assert np.median(found.errors_m) <= 3


def test_triggered_windows_with_their_own_starts_and_rates_are_located():
    sources, rng, batches = sources_apart(6, gap_s=20, seed=5), np.random.default_rng(0), []
    for source in sources:
        for i, (name, place) in enumerate(MINE.sensors.items()):
            start_ns = MINE.arrival_ns(source, name, "P") - int(rng.uniform(0.15, 0.25) * SECOND)
            options = {"sampling_rate": (3000, 6000, 10_000)[i % 3], "components": ("Z", "ZNE")[i % 2], "seed": i}
            recorder = Recorder(replace(MINE, sensors={name: place}), start_ns, **options)
            recorder.add([source])
            batches += [(w.end_ns + j, [w]) for j, w in enumerate(recorder.record(0.7))]
        batches.append((source.time_ns + 10 * SECOND, []))
    found = score(sources, final_origins(feed(make_site(), sorted(batches, key=lambda batch: batch[0]))))
    assert (found.recall, found.precision) == (1, 1)
    assert np.median(found.errors_m) <= 3


def test_event_is_final_as_soon_as_every_sensor_is_heard_past_it():
    (source,) = sources_apart(1)
    recorder, pipeline = Recorder(MINE, T0), Pipeline(make_site({"association": {"wait_s": 60}}))
    recorder.add([source])
    finals = []
    for now_ns, waveforms in recorded(recorder, 3, 0.1):
        for waveform in waveforms:
            pipeline.take(waveform, now_ns)
        finals += [now_ns for result in pipeline.advance(now_ns) if isinstance(result, Event) and result.final]
    assert len(finals) == 1
    assert finals[0] - source.time_ns < 1.5 * SECOND


def test_zero_filled_gap_on_every_channel_makes_no_event():
    waveforms = Recorder(MINE, T0).record(3)
    for waveform in waveforms:
        waveform.samples[6000:9000] = 0
    assert final_origins(feed(make_site(), [(T0, waveforms)])) == []
