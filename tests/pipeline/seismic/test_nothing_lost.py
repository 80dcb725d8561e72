"""What is not an ordinary event still shows: unlocated shaking, refused candidates, and the model's error."""

import json
import math

import numpy as np
import pytest

import minewatch
from minewatch.daemon.status import status_of
from minewatch.records import Pick, Refusal
from minewatch.records.times import SECOND, to_ns
from minewatch.simulator.mine import Source
from minewatch.simulator.recorder import Recorder
from tests.support import real_mines
from tests.support.cases import inside_ellipsoid
from tests.support.engines import Bench
from tests.support.shifts import CALIBRATED, alerts, finals
from tests.support.sites import (
    MINE,
    T0,
    cli,
    feed,
    in_steps,
    make_site,
    recorded,
    sources_apart,
    write_picks,
    write_site,
)

SOURCE = Source(T0 + SECOND, (300, 400, -700))
PICKS = MINE.picks(SOURCE, np.random.default_rng(0))
FAR_ZONE = {"id": "far", "box": {"x": [800, 900], "y": [0, 50], "z": [-550, -500]}}
RULES = {"zones": [FAR_ZONE], "rules": {"large_event": [{"id": "shaking", "zone": "far", "ppv_m_s": 0.005}]}}


@pytest.mark.parametrize("step_ns", [SECOND, SECOND // 100])
def test_strong_triggers_on_three_sensors_are_an_unlocated_event_that_meets_a_ppv_rule(step_ns):
    results = feed(make_site(RULES, water=None), in_steps([p._replace(amplitude=0.02) for p in PICKS[:3]], step_ns))
    (event,) = finals(results)
    assert (event.flags, event.kind, event.magnitude, event.size.ppv_m_s) == (("unlocated",), "rock", None, 0.02)
    assert event.origin.position == pytest.approx(MINE.sensors[PICKS[0].sensor])
    assert all(inside_ellipsoid(event.origin, (x, y, z)) for x in (0, 900) for y in (0, 700) for z in (-1000, -500))
    message = alerts(results, "large_event")[0].message
    assert f'could not be located and may be in zone "far". It reached sensor {PICKS[0].sensor} first' in message
    assert "PPV 20 mm/s" in message


def test_faint_triggers_on_three_sensors_are_no_event():
    assert finals(feed(make_site(RULES), in_steps([p._replace(amplitude=1e-6) for p in PICKS[:3]]))) == []


def test_strong_waveforms_on_too_few_sensors_are_one_unlocated_event_with_its_ppv():
    recorder, live = Recorder(CALIBRATED.realistic(), T0), {pick.sensor for pick in PICKS[:4]}
    recorder.add([MINE.brune(SOURCE, 1.0)])
    batches = [(now_ns, [w for w in waveforms if w.sensor in live]) for now_ns, waveforms in recorded(recorder, 6)]
    results = feed(make_site(CALIBRATED.section() | RULES, water=None), batches)
    (event,) = finals(results)
    assert (event.origin.unlocated, event.magnitude) == (True, None)
    assert event.size.ppv_m_s > 0.005
    assert alerts(results, "large_event")


def test_strong_event_that_is_located_is_never_published_as_unlocated():
    results = feed(make_site(), [(pick.time_ns, [pick._replace(amplitude=0.02)]) for pick in PICKS])
    assert {result.origin.unlocated for result in results if hasattr(result, "origin")} == {False}


def test_picks_of_one_onset_on_three_components_are_one_pick(tmp_path):
    rng, sources = np.random.default_rng(0), sources_apart(4, gap_s=3)
    picks = {i: [pick for _ in "ZNE" for pick in MINE.picks(source, rng, 0.0003)] for i, source in enumerate(sources)}
    table = write_picks(tmp_path / "picks.csv", picks)
    for events in (minewatch.replay(make_site(), table), minewatch.locate(make_site(), table)):
        assert [len(event["picks"]) for event in events] == [16] * 4


@pytest.mark.usefixtures("compiled")
def test_replay_ends_with_what_it_turned_down_and_the_setting_that_it_names_takes_it(tmp_path):
    site, table = write_site(tmp_path), write_picks(tmp_path / "picks.csv", {"a": PICKS[:4]})
    done = cli("replay", "-c", site, table)
    assert done.stdout == ""
    assert done.stderr.endswith("candidates turned down: 1 on too few sensors. --explain lists them\n")
    assert "lower `seismic.association.min_sensors` to 4" in cli("replay", "-c", site, table, "--explain").stdout
    refusal = json.loads(cli("replay", "-c", site, table, "--explain", "--json").stdout)
    assert (refusal["refused"], refusal["sensors"]) == ("too_few_sensors", [pick.sensor for pick in PICKS[:4]])
    assert len(list(minewatch.replay(make_site({"association": {"min_sensors": 4}}), table))) == 1


def test_candidate_with_too_little_evidence_is_refused_with_its_figure():
    results = feed(make_site({"association": {"min_evidence": 500}}), in_steps(PICKS))
    (refusal,) = [result for result in results if isinstance(result, Refusal)]
    assert (refusal.reason, len(refusal.sensors)) == ("weak_evidence", 16)
    assert math.dist(refusal.position, SOURCE.position) < 10
    lowered = make_site({"association": {"min_evidence": math.floor(refusal.evidence)}})
    assert len(finals(feed(lowered, in_steps(PICKS)))) == 1


def test_coal_burst_on_too_few_sensors_is_still_reported(data):
    velocity = real_mines.BURST_VELOCITIES[0]
    (event,) = real_mines.coal_burst(data, velocity, association={"min_sensors": 20})
    assert event["flags"] == ["unlocated"]


def status(bench):
    return status_of(bench.engine, True, T0, {}, 0, {})


def test_status_counts_refusals_and_shows_the_learnt_model_error_through_a_restart(tmp_path):
    shares = []
    for velocity_error in (0, 0.03, 0.1):
        mine, rng, folder = (
            MINE.realistic(velocity_error=velocity_error),
            np.random.default_rng(0),
            tmp_path / str(velocity_error),
        )
        with Bench(make_site(water=None), folder, T0) as bench:
            for source in sources_apart(12, gap_s=10, start_ns=T0 + 10 * SECOND):
                bench.feed(mine.picks(source, rng, s_share=0.5), source.time_ns)
            bench.feed([Pick(p.sensor, "P", p.time_ns + to_ns(200)) for p in PICKS[:4]], T0 + 201 * SECOND)
            bench.step(T0 + 210 * SECOND)
            assert status(bench)["refused"] == 1
            shares.append(status(bench)["model_error"])
        with Bench(make_site(water=None), folder, T0 + 300 * SECOND) as bench:
            assert status(bench)["model_error"] == pytest.approx(shares[-1], rel=0.01)
    assert shares[0] < shares[1] / 2 < shares[2] / 4
