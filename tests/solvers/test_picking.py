from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy.signal.trigger import aic_simple, recursive_sta_lta
from scipy.signal import butter, sosfilt

from minewatch.records import Waveform
from minewatch.records.times import SECOND
from minewatch.settings.seismic import Picking
from minewatch.solvers.picking.filters import band_pass, butterworth
from minewatch.solvers.picking.frequency_bands import bands_for
from minewatch.solvers.picking.polarisation import motion_axis_deg
from minewatch.solvers.picking.sensor_picker import SensorPicker
from minewatch.solvers.picking.sta_lta_trigger import Trigger
from minewatch.solvers.picking.streaming_onset import _aic_onset
from minewatch.solvers.picking.window_statistics import add_aic
from tests.support.sites import T0

RATE = 6000.0


def noise(duration_s=2.0, rate=RATE, seed=0):
    return np.random.default_rng(seed).normal(size=round(duration_s * rate))


def arrival(at_s, amplitude=30.0, duration_s=2.0, rate=RATE, samples_a_cycle=15):
    t = np.maximum(np.arange(round(duration_s * rate)) - at_s * rate, 0) / samples_a_cycle
    return amplitude * np.sin(2 * np.pi * t) * np.exp(-t / 3)


def trace(samples, channel="Z", rate=RATE):
    return Waveform("A", channel, T0, rate, samples)


def picks_of(*waveforms, **settings):
    picker, picks = SensorPicker("A", Picking(**settings), SECOND), []
    for waveform in waveforms:
        picker.extend(waveform, 0)
        picks += picker.picks(0)
    return picks + picker.picks(0, last=True)


def onsets_s(*waveforms, **settings):
    return [(pick.time_ns - T0) / SECOND for pick in picks_of(*waveforms, **settings)]


def at(*times_s, samples=3, rate=RATE):
    return pytest.approx(list(times_s), abs=samples / rate)


def test_streaming_sta_lta_equals_obspys_on_the_whole_trace():
    samples, tuning = noise(4) + arrival(3, duration_s=4), bands_for(RATE, Picking())
    trigger, parts, ratios = Trigger(tuning, samples[:600], ceiling=np.inf), [], []
    for first in range(0, len(samples), 100):
        parts.append(trigger.feed(samples[first:], 100, first)[0])
        ratios.append(trigger.ratios[:3])
    for band, ours in zip(tuning.bands, np.transpose(ratios), strict=True):
        theirs = recursive_sta_lta(sosfilt(band.sections, np.concatenate(parts)), band.sta, band.lta)
        # The two start from different guesses at the noise.
        assert ours[120:] == pytest.approx(theirs[99::100][120:], rel=1e-5)


@pytest.mark.parametrize("band", [(0.001, 0.4), (0.125, 0.4), (0.005, 0.1), (0.2, 0.21)])
def test_streaming_filter_equals_scipys_on_the_whole_trace(band):
    samples, state = noise(), np.zeros(4)
    streamed = [band_pass(part, 0.0, butterworth(*band), state) for part in np.array_split(samples, 23)]
    whole = sosfilt(butter(2, band, "bandpass", fs=1, output="sos"), samples)
    assert np.concatenate(streamed) == pytest.approx(whole, abs=1e-10)


@pytest.mark.parametrize("components", [1, 3, 4])
def test_aic_equals_the_sum_of_obspys(components):
    windows, aic = np.array([(noise(seed=i) + arrival(1))[5900:6050] for i in range(components)]), np.zeros(140)
    add_aic(windows, 150, 4, aic, np.empty((2, 140)))
    assert aic == pytest.approx(sum(map(aic_simple, windows))[4:144], rel=1e-9)


@pytest.mark.parametrize("rate", [250.0, 500.0, 4000.0, 6000.0, 10_000.0, 48_000.0])
@pytest.mark.parametrize("picker", ["aic", "baer"])
def test_onset_is_found_within_three_samples_at_any_rate(rate, picker):
    samples = noise(3, rate) + arrival(2, 30, 3, rate) + 1e5
    assert onsets_s(trace(samples, rate=rate), picker=picker) == at(2, rate=rate)


@given(st.lists(st.integers(1, 11_999), max_size=40), st.booleans())
def test_packet_sizes_do_not_change_the_picks(cuts, rounded):
    whole = [
        trace(np.rint(3 * (noise(seed=i) + arrival(1, 20 + i) + arrival(1.1, 90))), c) for i, c in enumerate("ZNE")
    ]
    edges = sorted({0, *cuts, 12_000})
    packets = [w.part(a, b) for a, b in pairwise(edges) for w in whole]
    if rounded:
        packets = [replace(packet, start_ns=round(packet.start_ns, -5)) for packet in packets]
    assert picks_of(*packets) == picks_of(*whole)
    assert len(picks_of(*whole)) == 2


@pytest.mark.parametrize("unit", [1e-9, 1e7])
def test_counts_and_metres_a_second_give_the_same_picks(unit):
    samples = noise() + arrival(1)
    (scaled,), (plain,) = picks_of(trace(samples * unit)), picks_of(trace(samples))
    assert scaled._replace(rms=0, rms_before=0) == plain._replace(rms=0, rms_before=0)
    assert (scaled.rms / unit, scaled.rms_before / unit) == pytest.approx((plain.rms, plain.rms_before))


def test_uncertainty_grows_as_the_arrival_weakens_and_covers_the_error():
    def picks(amplitude):
        return [picks_of(trace(noise(seed=seed) + arrival(1, amplitude)))[0] for seed in range(40)]

    weak, strong = picks(8), picks(200)
    assert np.median([p.sigma_s for p in weak]) > 1.5 * np.median([p.sigma_s for p in strong])
    assert np.mean([abs(p.time_ns - T0 - SECOND) / SECOND <= 2 * p.sigma_s for p in weak + strong]) >= 0.9


def test_a_minute_of_noise_gives_no_pick():
    assert picks_of(trace(noise(60))) == []


@pytest.mark.parametrize("hz", [50.03, 59.96])
@pytest.mark.parametrize("rate", [500.0, 6000.0])
def test_arrival_no_stronger_than_the_hum_is_picked(hz, rate):
    hum = 15 * np.sin(2 * np.pi * hz * np.arange(round(4 * rate)) / rate + 1)
    assert onsets_s(trace(noise(4, rate) + hum + arrival(3, 15, 4, rate), rate=rate)) == at(3, rate=rate)


@pytest.mark.parametrize("spike", [[500], [-40], [300, 300], [2000, -1500, 400]])
def test_spike_is_no_pick_and_does_not_spoil_the_next(spike):
    samples = noise() + arrival(1)
    samples[5950 : 5950 + len(spike)] += spike
    assert onsets_s(trace(samples)) == at(1)


@pytest.mark.parametrize("fill", [0.0, np.nan, "cut"])
def test_gap_is_no_pick_and_picking_goes_on_after_it(fill):
    whole = trace(noise() + arrival(1.5) + 5000)
    if fill != "cut":
        whole.samples[3000:6000] = fill
    packets = [whole.part(i, i + 500) for i in range(0, 12_000, 500) if fill != "cut" or not 3000 <= i < 6000]
    assert onsets_s(*packets) == at(1.5)


@pytest.mark.parametrize("value", [0.0, 812.0, np.nan, np.inf])
def test_dead_component_does_not_stop_the_others(value):
    dead = trace(np.full(12_000, value), "N")
    assert picks_of(dead) == []
    assert onsets_s(dead, trace(noise() + arrival(1))) == at(1)


def test_three_components_give_one_pick_even_where_only_a_horizontal_moves():
    quiet = [trace(noise(seed=i), c) for i, c in enumerate("ZN")]
    assert onsets_s(*quiet, trace(noise(seed=5) + arrival(1), "E")) == at(1)


def test_clipped_trace_is_picked_once():
    assert onsets_s(trace(np.clip(noise() + arrival(1, 1e5), -500, 500))) == at(1)


def test_quick_arrival_is_picked_under_slower_noise_that_is_larger():
    rumble = sosfilt(butter(4, (150, 350), "bandpass", fs=RATE, output="sos"), noise(seed=1))
    samples = noise() + 15 * rumble / rumble.std() + arrival(1, 12, samples_a_cycle=4.5)
    assert [t for t in onsets_s(trace(samples)) if 0.99 < t < 1.01] == at(1)


def test_quick_precursor_does_not_mask_the_slow_arrival_behind_it():
    samples = noise() + arrival(1, 30, samples_a_cycle=8) + arrival(1.006, 1500, samples_a_cycle=70)
    assert onsets_s(trace(samples))[:2] == at(1, 1.006, samples=5)


def test_larger_arrival_in_the_coda_of_a_smaller_is_picked():
    assert onsets_s(trace(noise() + arrival(1, 20) + arrival(1.015, 400))) == at(1, 1.015)


def test_coda_that_spreads_to_another_component_is_no_second_pick():
    across = noise(seed=1) + arrival(1.006, 40)
    assert onsets_s(trace(noise() + arrival(1, 200)), trace(across, "N")) == at(1)
    assert onsets_s(trace(noise() + arrival(1, 10)), trace(across, "N")) == at(1, 1.006)


@pytest.mark.parametrize("lead_s", [0.07, 0.2])
def test_short_window_needs_no_run_up(lead_s):
    hum = 5 * np.sin(2 * np.pi * 50 * np.arange(12_000) / RATE)
    whole = trace(noise() + hum + arrival(1) + 900)
    assert onsets_s(whole.part(round((1 - lead_s) * RATE), 6500)) == at(1)


def test_records_sent_again_give_no_second_pick():
    whole = trace(noise() + arrival(1))
    packets = [whole.part(i, i + 500) for i in range(0, 12_000, 500)]
    assert picks_of(*packets[:15], *packets[10:]) == picks_of(whole)


def test_picks_follow_the_stamps_of_a_rate_that_is_labelled_wrongly():
    true = trace(noise(30, 5999.7) + arrival(29, 30, 30, 5999.7), rate=5999.7)
    packets = [replace(true.part(i, i + 400), sampling_rate=RATE) for i in range(0, len(true.samples), 400)]
    assert onsets_s(*packets) == at(29)


def test_component_that_stops_holds_picks_back_only_for_a_while():
    picker = SensorPicker("A", Picking(), SECOND)
    for channel in "ZNE":
        picker.extend(trace(noise(0.5), channel), 0)
    picker.extend(trace(noise() + arrival(1)).part(3000), SECOND // 2)
    assert picker.picks(SECOND // 2) == []
    assert len(picker.picks(2 * SECOND)) == 1


def test_window_with_no_variance_gives_a_wide_uncertainty_and_not_nan():
    assert 10 < _aic_onset(np.ones((1, 40)), 40, 30)[1] < 30


@given(st.integers(0, 10_000), st.floats(0, 1), st.floats(0, 1))
def test_axis_of_motion_is_the_one_that_numpy_finds(seed, second, third):
    rng = np.random.default_rng(seed)
    turn = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    motion = turn @ (rng.normal(size=(3, 40)) * [[1], [second], [second * third]])
    energies, directions = np.linalg.eigh(motion @ motion.T)
    north, east, _ = directions[:, -1]
    axis_deg = motion_axis_deg(np.hstack([np.zeros((3, 40)), motion]), (0, 1, 2), 40, 40, np.empty((3, 3)))
    if energies[1] > 0.2 * energies[2] or np.hypot(north, east) < 0.25:
        assert np.isnan(axis_deg)
    else:
        assert np.sin(np.radians(axis_deg) - np.arctan2(east, north)) == pytest.approx(0, abs=1e-6)
