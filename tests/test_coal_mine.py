"""Real recordings above a longwall, from D. Chambers (NIOSH), with the analysts' picks."""

import math

import pytest
import yaml

import minewatch
from tests.support.sites import place, read_csv, seconds


@pytest.fixture
def folder(data):
    return data / "coal_mine"


def replay(folder, tmp_path, vp):
    """The events, and the one found for each reference."""
    volume = {"x": [-600, 600], "y": [-600, 900], "z": [0, 640]}
    seismic = {"sensors": str(folder / "sensors.csv"), "volume": volume, "velocity": {"vp": vp}}
    (tmp_path / "site.yaml").write_text(yaml.safe_dump({"site": "coal", "seismic": seismic}))
    events = list(minewatch.replay(minewatch.load_site(tmp_path / "site.yaml"), sorted(folder.glob("*.mseed"))))
    found = {
        reference["event"]: [e for e in events if abs(seconds(e["time"]) - seconds(reference["time"])) < 0.5]
        for reference in read_csv(folder / "events.csv")
    }
    return events, found


def test_events_are_found_placed_and_picked_as_the_analysts_did(folder, tmp_path):
    events, found = replay(folder, tmp_path, 4000)
    references = {row["event"]: row for row in read_csv(folder / "events.csv")}
    assert [len(found[name]) for name in "1234"] == [1, 1, 1, 1]
    for name in "13":
        assert math.dist(place(found[name][0])[:2], place(references[name])[:2]) <= 60

    ours = [(p["sensor"], seconds(p["time"])) for event in events for p in event["picks"] if p["phase"] == "P"]
    manual = [row for row in read_csv(folder / "picks.csv") if (row["mode"], row["phase"]) == ("manual", "P")]
    close = [any(s == row["sensor"] and abs(t - seconds(row["time"])) <= 0.006 for s, t in ours) for row in manual]
    assert sum(close) >= 0.75 * len(manual) > 0


def test_depth_errors_grow_when_the_velocity_is_only_a_range(folder, tmp_path):
    (_, known), (_, ranged) = replay(folder, tmp_path, 4000), replay(folder, tmp_path, [3000, 5000])
    for name in "13":
        assert ranged[name][0]["covariance"][2][2] > 1.5**2 * known[name][0]["covariance"][2][2]
