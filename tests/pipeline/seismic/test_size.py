"""Sizes, against simulated Brune sources whose moment, corner and motion are known."""

import math
from dataclasses import replace

import numpy as np
import pytest
from obspy import UTCDateTime
from obspy.core.inventory import Channel, Inventory, Network, Response, Station

import minewatch
from minewatch.adapters.payloads.results import to_payload
from minewatch.errors import InputError
from minewatch.offline.checks.site_warnings import site_warnings
from minewatch.records import Event
from minewatch.records.times import SECOND, format_time, to_ns
from minewatch.simulator import brune_source
from minewatch.simulator.mine import GEOPHONE, Mine, Source
from minewatch.simulator.recorder import Recorder
from tests.support import real_mines
from tests.support.shifts import CALIBRATED, alerts, brune_errors, finals, sized, triggers
from tests.support.sites import MINE, T0, feed, make_site, pipeline_of, recorded, sources_apart, write_site

PLACE = Source(T0 + SECOND // 2, (430, 380, -720))
SOURCE = MINE.brune(PLACE, 0.0)
ACCELEROMETERS = replace(MINE, instrument={"kind": "accelerometer", "sensitivity": 2e4})


@pytest.fixture(scope="module")
def event():
    return sized([SOURCE])[0]


@pytest.mark.parametrize(("mine", "components"), [(CALIBRATED, "ZNE"), (CALIBRATED, "Z"), (ACCELEROMETERS, "ZNE")])
def test_magnitudes_and_corners_from_mw_minus_2_to_1(mine, components):
    magnitudes, corners = brune_errors(16, mine, components=components)
    assert np.median(magnitudes) <= 0.1
    assert np.mean(corners <= 0.2) >= 0.8


def test_energy_and_what_follows_from_it_are_the_sources(event):
    moment, rigidity, size = brune_source.moment_n_m(0), 2700 * 3150**2, event.size
    # Boatwright's energy of an omega-squared S wave. P adds 15% at this ratio of corners.
    energy = math.pi**2 * moment**2 * SOURCE.frequency_hz**3 / (5 * 2700 * 3150**5) * 1.15
    assert (size.moment_n_m, size.potency_m3) == pytest.approx((moment, moment / rigidity), rel=0.25)
    assert size.energy_j == pytest.approx(energy, rel=0.4)
    assert size.apparent_stress_pa == pytest.approx(rigidity * energy / moment, rel=0.3)
    assert size.apparent_volume_m3 == pytest.approx(moment**2 / (2 * rigidity * energy), rel=0.3)
    assert (to_payload(event)["magnitude"], to_payload(event)["magnitude_type"]) == (round(size.mw, 2), "Mw")


@pytest.mark.parametrize("mine", [CALIBRATED, ACCELEROMETERS])
def test_peak_velocity_is_the_grounds_whatever_the_instrument(mine):
    flat = replace(MINE, instrument={"sensitivity": 1e8})
    recorder = Recorder(flat, T0, hum=0, spikes_per_s=0)
    recorder.add([SOURCE])
    counts = np.array([waveform.samples for waveform in recorder.record(1.5)]).reshape(16, 3, -1)
    peaks = np.linalg.norm(counts - counts[..., :2000].mean(axis=2, keepdims=True), axis=1).max(axis=1) / 1e8
    found = {shaking.sensor: shaking.ppv_m_s for shaking in sized([SOURCE], mine)[0].size.sensors}
    assert [found[name] for name in MINE.sensors] == pytest.approx(peaks.tolist(), rel=0.2)


def test_corner_beyond_the_band_leaves_corner_and_energy_null_but_gives_a_moment():
    mine = replace(MINE, instrument=GEOPHONE | {"sensitivity": 3e9})
    size = to_payload(sized([MINE.brune(PLACE, -2.5, 2e7)], mine)[0])["size"]
    assert size["mw"] == pytest.approx(-2.5, abs=0.1)
    assert [size[name] for name in ("corner_hz", "energy_j", "apparent_stress_pa", "apparent_volume_m3")] == [None] * 4


def test_sensors_without_a_sensitivity_size_nothing():
    payload = to_payload(sized([SOURCE], seismic={"sensors": MINE.section()["sensors"]})[0])
    assert (payload["magnitude"], payload["magnitude_type"], payload["size"]) == (None, None, None)


@pytest.mark.parametrize("stated", [False, True])
def test_clipped_sensors_are_left_out_and_flagged(stated):
    recorder = Recorder(CALIBRATED, T0)
    recorder.add([SOURCE])
    waveforms, clipped = recorder.record(2), {"S01", "S05", "S09"}
    for waveform in waveforms:
        if waveform.sensor in clipped:
            np.clip(waveform.samples, -12_000, 12_000, out=waveform.samples)
    section = CALIBRATED.section()
    section["sensors"] = [
        s | {"clip_counts": 12_000} if stated and s["id"] in clipped else s for s in section["sensors"]
    ]
    (event,) = finals(feed(make_site(section), [(T0, waveforms)]))
    payload = to_payload(event)
    assert {s["sensor"] for s in payload["size"]["sensors"] if s["ppv_m_s"] is None and s["clipped_at_m_s"]} == clipped
    assert "clipped" in payload["flags"]
    assert payload["magnitude"] == pytest.approx(0, abs=0.1)


def test_sensors_with_senseless_samples_do_not_spoil_the_size():
    recorder = Recorder(CALIBRATED, T0)
    recorder.add([SOURCE])
    waveforms = recorder.record(2)
    for waveform, value in zip(waveforms[::6], (np.nan, np.inf, 1e300, 1e30, -1e12), strict=False):
        waveform.samples[3600:4400] = value
    (event,) = finals(feed(make_site(CALIBRATED.section()), [(T0, waveforms)]))
    assert event.magnitude == pytest.approx(0, abs=0.1)
    assert event.size.ppv_m_s < 0.1


def test_first_revision_is_not_sized_and_a_size_comes_well_before_the_final_one():
    recorder, pipeline, revisions = Recorder(CALIBRATED, T0), pipeline_of(make_site(CALIBRATED.section())), []
    recorder.add([source := SOURCE._replace(time_ns=T0 + 2 * SECOND)])
    for now_ns, waveforms in recorded(recorder, 4, 0.02):
        for waveform in waveforms:
            pipeline.take(waveform, now_ns)
        revisions += [(now_ns, result) for result in pipeline.advance(now_ns) if isinstance(result, Event)]
    assert [event.revision for _, event in revisions] == list(range(1, len(revisions) + 1))
    assert revisions[0][1].size is None
    sized_ns, first = next((now_ns, event) for now_ns, event in revisions if event.size)
    assert (first.final, first.magnitude) == (False, pytest.approx(0, abs=0.25))
    assert sized_ns - source.time_ns < to_ns(0.25)


def test_sites_formula_gives_the_local_magnitude_and_can_be_preferred():
    by_source = {"log_energy": 0.272, "log_moment": 0.392, "constant": -4.63}
    (event,) = sized([SOURCE], seismic={"size": {"local_magnitude": by_source, "prefer": "ml"}})
    size = event.size
    assert event.magnitude == pytest.approx(
        0.272 * math.log10(size.energy_j) + 0.392 * math.log10(size.moment_n_m) - 4.63
    )
    assert (size.scale, size.mw) == ("ML", pytest.approx(0, abs=0.1))


@pytest.mark.parametrize("sensitivity", [None, 5e7])
def test_triggers_with_amplitudes_give_a_magnitude_in_the_first_message(sensitivity):
    picks = MINE.picks(PLACE, np.random.default_rng(0))
    distances_m = [math.dist(PLACE.position, MINE.sensors[pick.sensor]) for pick in picks]
    picks = [p._replace(amplitude=0.5 / r * (sensitivity or 1)) for p, r in zip(picks, distances_m, strict=True)]
    formula = {"local_magnitude": {"log_ppv": 1, "log_distance": 1, "constant": 2}}
    site = make_site(replace(MINE, instrument={"sensitivity": sensitivity}).section() | {"size": formula})
    first, *_, last = [r for r in feed(site, [(p.time_ns, [p]) for p in picks]) if isinstance(r, Event)]
    assert (first.magnitude, last.magnitude) == pytest.approx([2 + math.log10(0.5)] * 2, abs=0.05)
    assert (last.size.scale, last.size.mw) == ("ML", None)


def test_default_formula_is_near_the_moment_magnitude_for_peak_velocities(event):
    peaks = {shaking.sensor: shaking.ppv_m_s for shaking in event.size.sensors}
    picks = [pick._replace(amplitude=peaks[pick.sensor]) for pick in MINE.picks(PLACE, np.random.default_rng(0))]
    assert finals(feed(make_site(), [(T0, picks)]))[0].magnitude == pytest.approx(0, abs=0.4)


def test_amplitudes_in_counts_without_a_sensitivity_give_no_magnitude():
    picks = [pick._replace(amplitude=5000) for pick in MINE.picks(PLACE, np.random.default_rng(0))]
    (event,) = finals(feed(make_site(), [(T0, picks)]))
    assert (event.magnitude, event.size.ppv_m_s, event.flags) == (None, None, ("size_implausible",))


def test_locate_sizes_a_pick_table_that_has_amplitudes(tmp_path):
    rows = (
        f"{p.sensor},{p.phase},{format_time(p.time_ns)},{p.amplitude}"
        for p in triggers(PLACE, 0.5, np.random.default_rng(0))
    )
    (tmp_path / "picks.csv").write_text("\n".join(["sensor,phase,time,amplitude", *rows]))
    (event,) = minewatch.locate(minewatch.load_site(write_site(tmp_path)), tmp_path / "picks.csv")
    assert event["magnitude"] == pytest.approx(0.5, abs=0.3)


def write_stationxml(path, units, per_unit):
    """Each channel has an earlier epoch with ten times the gain."""
    natural = 2 * math.pi * GEOPHONE["natural_hz"]
    poles = np.roots([1, 2 * GEOPHONE["damping"] * natural, natural**2]).tolist()

    def channel(code, gain, start, end):
        response = Response.from_paz([0j, 0j], poles, gain, 500.0, "M/S", "COUNTS", 500.0)
        response.instrument_sensitivity.input_units = response.response_stages[0].input_units = units
        return Channel(code, "00", 0, 0, 0, 0, sample_rate=6000, response=response, start_date=start, end_date=end)

    change = UTCDateTime(2026, 1, 1)
    epochs = (1e9 / per_unit, UTCDateTime(2020, 1, 1), change), (1e8 / per_unit, change, None)
    stations = [Station(n, 0, 0, 0, [channel(f"GP{c}", *e) for c in "ZNE" for e in epochs]) for n in MINE.sensors]
    Inventory([Network("MW", stations)]).write(str(path), "STATIONXML")
    return str(path)


@pytest.mark.parametrize(("units", "per_unit"), [("M/S", 1), ("mm/s", 1000)])
def test_stationxml_gives_the_size_that_the_sensor_table_does(tmp_path, event, units, per_unit):
    stationxml = write_stationxml(tmp_path / "stations.xml", units, per_unit)
    (found,) = sized([SOURCE], seismic={"sensors": MINE.section()["sensors"], "size": {"stationxml": stationxml}})
    assert (found.size.mw, found.size.ppv_m_s) == pytest.approx((event.size.mw, event.size.ppv_m_s), abs=0.01, rel=0.01)


def test_stationxml_that_is_none_is_refused_by_name(tmp_path):
    (tmp_path / "stations.xml").write_text("id,x\n")
    with pytest.raises(InputError, match=r"stations\.xml: is not valid StationXML"):
        pipeline_of(make_site({"size": {"stationxml": str(tmp_path / "stations.xml")}}))


def test_stationxml_with_no_responses_sizes_nothing(data):
    site = make_site({"size": {"stationxml": str(data / "coal_mine/stations.xml")}})
    assert finals(feed(site, [(T0, MINE.picks(PLACE, np.random.default_rng(0)))]))[0].size is None


def test_error_of_mw_holds_the_truth_and_is_not_vast():
    sources = [MINE.brune(source, m) for source, m in zip(sources_apart(20, 1.2), np.linspace(-1, 1, 20), strict=True)]
    sizes = [event.size for event in sized(sources)]
    assert sum(abs(size.mw - s.magnitude) <= 2 * size.mw_error for size, s in zip(sizes, sources, strict=True)) >= 18
    assert np.median([size.mw_error for size in sizes]) < 0.15


def test_coal_burst_has_a_moment_with_its_error_a_corner_and_an_energy(data):
    size = real_mines.coal_burst_size(data, {"vp": 3048, "vs": 2042})
    assert size["mw"] == pytest.approx(1.76, abs=0.5)
    assert 0.1 < size["mw_error"] < 0.5
    assert 5 < size["corner_hz"] < 50
    assert size["energy_j"] > 0


@pytest.mark.parametrize("sensitivity", [28.8, 1e15])
def test_sensitivity_in_a_wrong_unit_is_named_and_the_event_does_not_pass_as_small(sensitivity):
    stated = replace(MINE, instrument=GEOPHONE | {"sensitivity": sensitivity}).section()
    site = make_site(stated | {"rules": {"large_event": [{"id": "mine", "magnitude": 0.5}]}}, water=None)
    recorder = Recorder(CALIBRATED, T0)
    recorder.add([MINE.brune(PLACE, 0.0 if sensitivity < 1e9 else -1.5)])
    results = feed(site, recorded(recorder, 2))
    assert [(event.magnitude, event.flags[-1]) for event in finals(results)] == [(None, "size_implausible")]
    assert "counts per m/s" in alerts(results, "implausible_size")[0].message
    assert "magnitude unknown" in alerts(results, "large_event")[-1].message
    assert any("volts per m/s" in warning for warning in site_warnings(site)) == (sensitivity < 1e9)


def test_streams_are_sized_from_far_fewer_kept_samples_and_first_from_the_nearest_sensors():
    mine = replace(Mine.scattered(40), instrument=GEOPHONE)
    rng, recorder = np.random.default_rng(0), Recorder(mine, T0, components="Z")
    recorder.add([mine.brune(mine.source(T0 + to_ns(8.1), rng), 0.5)])
    pipeline, events = pipeline_of(make_site(mine.section(), water=None)), []
    for now_ns, waveforms in recorded(recorder, 14, 0.5):
        for waveform in waveforms:
            pipeline.take(waveform, now_ns)
        events += [result for result in pipeline.advance(now_ns) if isinstance(result, Event) and result.size]
    assert [(event.final, len(event.size.sensors)) for event in events] == [(False, 32), (True, 40)]
    assert [event.magnitude for event in events] == pytest.approx([0.5, 0.5], abs=0.2)
    (kept,) = pipeline.seismic.detector.waveforms.cut("S01", T0, now_ns)
    assert kept.end_ns - kept.start_ns < to_ns(4)


def test_older_recording_that_comes_after_a_newer_one_sensor_by_sensor_is_sized():
    recorder = Recorder(CALIBRATED, T0, components="Z")
    recorder.add([SOURCE])
    older, _, newer = (recorder.record(8) for _ in range(3))
    batches = [(T0, newer), (T0 + SECOND, []), (T0 + 9 * SECOND, [])]
    batches += [(T0 + to_ns(10 + 0.6 * turn), older[4 * turn : 4 * turn + 4]) for turn in range(4)]
    (event,) = finals(feed(make_site(CALIBRATED.section(), water=None), batches))
    assert (len(event.size.sensors), event.magnitude) == (16, pytest.approx(0, abs=0.2))
