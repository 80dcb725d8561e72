import math
from dataclasses import replace

import numpy as np
import pytest

import minewatch
from minewatch.records.times import to_ns
from tests.support.sites import MINE, cli, cli_json, place, sources_apart, write_picks, write_site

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
