"""What `check` says of a site file that is valid, and cannot be meant."""

import json

import pytest

from minewatch import load_site
from minewatch.offline.checks.doubtful_seismic import seismic_doubts
from tests.support.servers import ROOT
from tests.support.sites import MINE, cli, make_site
from tests.support.traces import site_file

BOX = {"x": [0, 900], "y": [0, 700], "z": [500, 1000]}


def sensors(change=lambda x, y, z: (x, y, z), **more):
    return {
        "sensors": [
            {"id": name, **dict(zip("xyz", change(*at), strict=True)), **more} for name, at in MINE.sensors.items()
        ]
    }


def rule(kind, **settings):
    return {"rules": {kind: [{"id": "r", **settings}]}}


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        (
            {"zones": [{"id": "a", "box": BOX}]} | rule("activity", zone="a"),
            "volume in z, so no event can be located in it, and",
        ),
        ({"zones": [{"id": "a", "sphere": {"centre": [5000, 0, -700], "radius_m": 50}}]}, "outside the volume in x"),
        ({"workplaces": [{"id": "w", "x": 400, "y": 300, "z": 700}]}, 'workplace "w" is 1200 m outside'),
        ({"velocity": {"vp": 17_880, "vs": 10_335}}, "If that is in ft/s, write 5450"),
        ({"velocity": {"vp": 5450, "vs": 5000}}, "Vp is 1.09 times Vs"),
        ({"velocity": {"layers": [{"top": 0, "vp": 3000}, {"top": 600, "vp": 5000}]}}, "give elevations, not depths"),
        (sensors(lambda x, y, z: (121 + x / 96_000, -30 + y / 111_000, z)), "look like degrees"),
        (sensors(lambda x, y, z: (x, y, -z)), "if the sign of z were reversed"),
        (sensors(lambda x, y, z: (x / 0.3048, y / 0.3048, z)), "if x and y were converted from feet"),
        (sensors(sensitivity=28.8), "a datasheet's volts"),
        (sensors(sensitivity=1e-9), "m/s per count"),
        (sensors(sensitivity=1e14), "higher than any geophone's"),
        (rule("large_event", ppv_m_s=10), "If that is mm/s, write 0.01"),
        (rule("large_event", magnitude=7), "hardly any mine"),
        (rule("large_event", magnitude={"warning": 2, "critical": 1}), "can never give a warning"),
        ({"association": {"min_sensors": 20}}, "so none can be detected"),
        (
            {"zones": [{"id": "a", "sphere": {"centre": [1, 1, -999], "radius_m": 1}}]}
            | rule("silence", zone="a", after_s=9),
            'zone "a", but that zone has no sensors',
        ),
    ],
    ids=range(17),
)
def test_slip_is_named(changes, said):
    assert [doubt for doubt in seismic_doubts(make_site(changes).seismic) if said in doubt]


@pytest.mark.parametrize("name", ["underground", "surface", "groningen-like"])
def test_sound_site_raises_no_doubt(name):
    assert list(seismic_doubts(load_site(ROOT / f"config/{name}.yaml").seismic)) == []


def test_check_shows_what_the_sensor_tables_reader_doubted(tmp_path):
    done = cli("check", "--offline", "--json", "-c", site_file(tmp_path, header="id,x,y,z (ft)"))
    rows = [json.loads(line) for line in done.stdout.splitlines()]
    assert [row["result"] for row in rows if "ft is stated only for z" in row["detail"]] == ["warning"]


def test_other_commands_warn_too(tmp_path):
    done = cli("locate", "-c", site_file(tmp_path, seismic={"velocity": {"vp": 17_880}}), tmp_path / "absent.csv")
    assert "If that is in ft/s" in done.stderr
