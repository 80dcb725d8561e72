"""Waveforms in, events out, with default settings, against the simulator's truth."""

import math
from dataclasses import replace

import numpy as np
import pytest
from obspy.signal import trigger

from minewatch.records import Event, Pick
from minewatch.records.times import SECOND, to_ns
from minewatch.simulator.mine import Source
from minewatch.simulator.recorder import Recorder
from minewatch.simulator.score import score
from tests.support import cases
from tests.support.sites import (
    MINE,
    REALISTIC,
    T0,
    feed,
    final_origins,
    make_site,
    pipeline_of,
    recorded,
    sources_apart,
)


@pytest.mark.parametrize(("seed", "components", "hum_hz"), [(0, "ZNE", 50.02), (1, "Z", 59.97), (2, "ZNE", 60.0)])
def test_events_are_found_among_s_waves_hum_spikes_and_a_dead_channel(seed, components, hum_hz):
    found = cases.simulated_mine(seed, components, hum_hz)
    assert found.recall >= 0.95
    assert found.precision >= 0.95
    assert np.median(found.errors_m) <= 3


@pytest.mark.parametrize(("seed", "components", "velocity_error"), [(0, "ZNE", 0.1), (1, "Z", 0.03)])
def test_events_are_found_in_real_conditions(seed, components, velocity_error):
    found = cases.realistic_mine(seed, components, velocity_error)
    assert found.recall >= 0.9
    assert found.precision >= 0.95


def test_triggered_windows_in_real_conditions_give_one_event_each():
    assert cases.triggered_mine(0, 12)[:2] == (1, 1)


@pytest.mark.parametrize(("picker", "function"), [("aic", "aic_simple"), ("baer", "pk_baer")])
def test_final_onsets_are_those_that_obspy_picks(monkeypatch, picker, function):
    recorder = Recorder(MINE, T0)
    recorder.add([Source(T0 + SECOND, (300, 400, -700), 1000)])
    batches, site, real = (
        list(recorded(recorder, 3)),
        make_site({"picking": {"picker": picker}}),
        getattr(trigger, function),
    )
    (origin,) = final_origins(feed(site, batches))

    def three_samples_later(samples, *settings):
        found = real(samples, *settings)
        return (found[0] + 3, found[1]) if picker == "baer" else np.r_[found[:3], found[:-3]]

    monkeypatch.setattr(trigger, function, three_samples_later)
    (moved,) = final_origins(feed(site, batches))
    assert (moved.time_ns - origin.time_ns) / SECOND == pytest.approx(3 / 6000, rel=0.3)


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
    recorder, pipeline = Recorder(MINE, T0), pipeline_of(make_site({"association": {"wait_s": 60}}))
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


def test_one_transient_on_every_channel_at_once_makes_no_event():
    waveforms = Recorder(MINE, T0).record(3)
    for waveform in waveforms:
        waveform.samples[9000:9060] += 5000 * np.sin(np.arange(60) / 2) * np.exp(-np.arange(60) / 15)
    results = feed(make_site(), [(T0, waveforms)])
    assert sum(isinstance(result, Pick) for result in results) >= 16
    assert final_origins(results) == []


def test_larger_event_in_the_coda_of_a_smaller_one_is_found():
    sources = [Source(T0 + SECOND, (300, 400, -700), 100), Source(T0 + to_ns(1.08), (330, 380, -720), 3000)]
    recorder = Recorder(MINE, T0)
    recorder.add(sources)
    assert score(sources, final_origins(feed(make_site(), recorded(recorder, 3))), 5)[:2] == (1, 1)


def test_blast_then_a_rock_event_then_twenty_events_a_second_for_a_minute():
    """Most of the swarm is buried in codas. What is reported must be real, and most large events must be in it."""
    found = cases.blast_and_swarm()
    assert found.charges.recall > 0
    assert found.rock.recall == 1
    assert found.largest.recall >= 0.55
    assert found.precision >= 0.93


def test_events_in_each_others_codas_are_found():
    found = cases.blast_and_swarm(10, 5, "ZNE")
    assert found.charges.recall > 0
    assert found.swarm.recall >= 0.8
    assert found.precision >= 0.97


def test_swarm_that_keeps_the_sensors_ringing_is_not_taken_for_one_long_coda():
    found = cases.blast_and_swarm(15, 5, "ZNE", REALISTIC)
    assert found.swarm.recall >= 0.27
    assert found.largest.recall == 1
    assert found.precision >= 0.95


def test_weak_onsets_are_added_once_the_event_is_located():
    sources = [source._replace(strength=35) for source in sources_apart(12, seed=3)]
    recorder = Recorder(MINE, T0)
    recorder.add(sources)
    results = feed(make_site(), recorded(recorder, 14))
    triggered = {result for result in results if isinstance(result, Pick)}
    errors_s = [
        min(abs(arrival.pick.time_ns - MINE.arrival_ns(s, arrival.pick.sensor, arrival.phase)) for s in sources)
        / SECOND
        for origin in final_origins(results)
        for arrival in origin.arrivals
        if arrival.used and arrival.pick not in triggered
    ]
    assert len(errors_s) >= 12
    assert np.percentile(errors_s, 80) < 0.002


@pytest.mark.parametrize("turned_deg", [0, 30])
def test_three_components_locate_from_one_borehole(turned_deg):
    well = replace(MINE, sensors={f"W{i}": (20, 20, -550 - 40 * i) for i in range(10)})
    source = Source(T0 + SECOND, (300, 220, -700), 1000)
    recorder = Recorder(well, T0)
    recorder.add([source])
    waveforms, (cos, sin) = recorder.record(3), (np.cos(np.radians(turned_deg)), np.sin(np.radians(turned_deg)))
    for north, east in zip(waveforms[1::3], waveforms[2::3], strict=True):
        north.samples[:], east.samples[:] = (
            cos * north.samples + sin * east.samples,
            cos * east.samples - sin * north.samples,
        )
    section = well.section()
    section["sensors"] = [sensor | {"orientation": turned_deg} for sensor in section["sensors"]]
    (origin,) = final_origins(feed(make_site(section), [(T0, waveforms)]))
    assert math.dist(origin.position, source.position) < 15
