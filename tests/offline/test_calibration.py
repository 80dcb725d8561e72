import json
import math
from dataclasses import replace

import numpy as np
import pytest

import minewatch
from minewatch.errors import InputError
from minewatch.offline.calibrate import calibrate_site
from minewatch.records.times import SECOND, format_time, to_ns
from tests.offline.test_catalogue import serve
from tests.support import real_mines, wrong_models
from tests.support.shifts import alerts
from tests.support.sites import (
    MINE,
    cli,
    cli_json,
    feed,
    in_steps,
    make_site,
    place,
    sources_apart,
    write_picks,
    write_site,
)

pytestmark = pytest.mark.usefixtures("compiled")
TRUE_ROCK = replace(MINE, vp_m_s=5900, vs_m_s=3300)
DELAYS_S = dict(zip(MINE.sensors, np.random.default_rng(0).normal(0, 0.0015, 16), strict=True))


def write_blasts(folder, sources):
    rng, groups = np.random.default_rng(1), {}
    for i, source in enumerate(sources):
        picks = TRUE_ROCK.picks(source, rng, 0.0002, s_share=0.5)
        groups[f"b{i}"] = [pick._replace(time_ns=pick.time_ns + to_ns(DELAYS_S[pick.sensor])) for pick in picks]
    groups["b0"][3] = groups["b0"][3]._replace(time_ns=groups["b0"][3].time_ns + to_ns(0.05))
    rows = [f"b{i},{','.join(map(str, source.position))}" for i, source in enumerate(sources)]
    (folder / "blasts.csv").write_text("\n".join(["event,x,y,z", *rows]))
    return write_picks(folder / "picks.csv", groups), folder / "blasts.csv"


@pytest.mark.parametrize("velocity", [{"vp": 5450, "vs": 3150}, {"layers": [{"top": 0, "vp": 5450, "vs": 3150}]}])
def test_calibration_recovers_the_rock_and_the_site_file_can_use_it(tmp_path, velocity):
    sources = sources_apart(10)
    picks, blasts = write_blasts(tmp_path, sources)
    site = write_site(tmp_path, {"velocity": velocity})
    (result,) = cli_json("calibrate", "-c", site, picks, blasts, "-o", tmp_path / "found.yaml")

    speeds = result["velocity"]
    assert (speeds.get("vp") or 5450 * speeds["vp_factor"]) == pytest.approx(5900, rel=0.002)
    assert (speeds.get("vs") or 3150 * speeds["vs_factor"]) == pytest.approx(3300, rel=0.003)
    assert np.std([result["delays"][name]["p_s"] - delay_s for name, delay_s in DELAYS_S.items()]) < 0.00015
    assert result["median_after_m"] < 2 < 10 < result["median_before_m"]

    site = minewatch.load_site(write_site(tmp_path, {"velocity": velocity, "calibration": "found.yaml"}))
    for events in (minewatch.locate(site, picks), list(minewatch.replay(site, picks))):
        assert max(math.dist(place(e), s.position) for e, s in zip(events, sources, strict=True)) < 3


def test_repeated_blasts_at_one_place_cannot_vouch_for_each_other(tmp_path):
    picks, blasts = write_blasts(tmp_path, [s._replace(position=(300, 300, -700)) for s in sources_apart(3)])
    (result,) = cli_json("calibrate", "-c", write_site(tmp_path), picks, blasts)
    assert [blast["after_m"] for blast in result["blasts"]] == [None] * 3
    assert result["velocity"]["vp"] == pytest.approx(5900, rel=0.03)


def test_blasts_that_match_no_picks_are_refused(tmp_path):
    picks, blasts = write_blasts(tmp_path, sources_apart(1))
    blasts.write_text("event,x,y,z\nother,1,2,3\n")
    done = cli("calibrate", "-c", write_site(tmp_path), picks, blasts)
    assert done.returncode == 2
    assert "`event` columns must agree" in done.stderr


def table_of(folder, made):
    return write_picks(folder / "picks.csv", {f"e{i}": picks for i, (_, picks) in enumerate(made)})


def test_ordinary_events_alone_give_the_gradient_and_cut_the_error_of_others(tmp_path):
    mine, made = wrong_models.events("gradient and delays", 400)
    outputs = "-o", tmp_path / "found.yaml", "--plot", tmp_path / "residuals.svg"
    (result,) = cli_json("calibrate", "-c", write_site(tmp_path, mine.section()), table_of(tmp_path, made), *outputs)
    top, bottom = result["velocity"]["profile"]
    assert (bottom["vp"] - top["vp"]) / (top["z"] - bottom["z"]) == pytest.approx(2, rel=0.03)
    assert result["rms_after_s"] == pytest.approx(0.0005, rel=0.1)
    assert any("No surveyed blast" in sentence for sentence in result["unresolved"])
    assert "After, each event left out" in (tmp_path / "residuals.svg").read_text()
    before_m, after_m = (
        wrong_models.median_error_m("gradient and delays", tmp_path, changes)
        for changes in ({}, {"calibration": "found.yaml"})
    )
    assert before_m > 5 * after_m


def test_each_layer_gets_its_own_speed(tmp_path):
    mine, made = wrong_models.events("layers", 100, sensors=8, phases="P", noise_s=0.0001)
    layers = [{"top": layer["top"], "vp": 5450} for layer in wrong_models.LAYERS]
    site = make_site(mine.section() | {"velocity": {"layers": layers}, "cache_dir": tmp_path})
    result = calibrate_site(site, table_of(tmp_path, made), None)
    speeds = [layer.vp for layer in result.fitted.velocity.layers]
    assert speeds == pytest.approx([layer["vp"] for layer in wrong_models.LAYERS], rel=0.01)
    assert "There are no S picks, so the S speed is not measured." in result.unresolved


def test_model_that_is_bent_around_a_void_is_not_recommended(tmp_path):
    mine, made = wrong_models.events("void", 200)
    site, table = write_site(tmp_path, mine.section()), table_of(tmp_path, made)
    (result,) = cli_json("calibrate", "-c", site, table, "-o", tmp_path / "found.yaml")
    assert (result["recommended"], result["velocity"], result["delays"]) == (False, {"vp": 5450, "vs": 3150}, {})
    kept = minewatch.load_site(write_site(tmp_path, mine.section() | {"calibration": "found.yaml"})).seismic
    assert (kept.velocity, kept.delays) == (mine.settings().velocity, {})


def test_firing_times_in_whole_seconds_are_taken_as_rounded(tmp_path):
    picks, blasts = write_blasts(tmp_path, sources := sources_apart(4))
    rows = [
        f"b{i},{','.join(map(str, s.position))},{format_time(s.time_ns // SECOND * SECOND)}"
        for i, s in enumerate(sources)
    ]
    blasts.write_text("\n".join(["event,x,y,z,fired", *rows]))
    done = cli("calibrate", "-c", write_site(tmp_path), picks, blasts, "--json")
    assert json.loads(done.stdout)["velocity"]["vp"] == pytest.approx(5900, rel=0.005)
    assert "taken as rounded" in done.stderr


def test_service_says_that_calibrating_would_pay_and_its_store_is_enough_for_it(tmp_path):
    mine, made = wrong_models.events("delays", 60)
    batches = list(in_steps([pick for _, picks in made for pick in picks]))
    engine = serve(site_file := write_site(tmp_path, mine.section(), water=None), batches)
    assert "minewatch calibrate" in engine.pipeline.alerts.standing("calibration_due")["velocity"].message
    (result,) = cli_json("calibrate", "-c", site_file)
    assert (result["events"], result["recommended"]) == (60, True)
    assert result["rms_after_s"] < result["rms_before_s"] / 2


def test_right_model_brings_no_call_to_calibrate():
    mine, made = wrong_models.events("right", 130, noise_s=0.002)
    results = feed(make_site(mine.section(), water=None), in_steps([pick for _, picks in made for pick in picks]))
    assert alerts(results) == []


def test_too_few_events_are_refused(tmp_path):
    mine, made = wrong_models.events("right", 5)
    with pytest.raises(InputError, match="holds 5 events with five picks or more"):
        calibrate_site(make_site(mine.section()), table_of(tmp_path, made), None)


def test_real_mines_left_out_residuals_fall(data):
    before_s, after_s = calibrate_site(real_mines.deep_coal_site(data), data / "deep_coal/picks.csv", None).rms_s
    assert after_s < 0.9 * before_s
