import json
import math
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

import minewatch
from tests.support.sites import MINE, cli, cli_json, place, sources_apart, write_picks, write_site
from tests.support.web import fetch

pytestmark = pytest.mark.usefixtures("compiled")


def test_locate_names_events_as_the_table_does_and_matches_the_api(tmp_path):
    rng, sources = np.random.default_rng(0), sources_apart(2)
    groups = {"007": MINE.picks(sources[0], rng, 0), "b": MINE.picks(sources[1], rng)[:3]}
    site, table = write_site(tmp_path), write_picks(tmp_path / "picks.csv", groups)
    located, sparse = cli_json("locate", "-c", site, table)
    assert (located["id"], located["final"], located["kind"], located["magnitude"]) == ("007", True, "rock", None)
    assert place(located) == pytest.approx(sources[0].position, abs=0.002)
    assert (sparse["x"], sparse["covariance"], sparse["flags"]) == (None, None, ["too_few_picks"])
    assert minewatch.locate(minewatch.load_site(site), table) == [located, sparse]
    assert "too_few_picks" in cli("locate", "-c", site, table).stdout


@pytest.mark.parametrize(
    ("command", "content", "message"),
    [
        ("locate", "event,sensor,phase,time\n1,S01,P,soon", 'in.csv line 2: time "soon" is not understood'),
        ("locate", "event,sensor,phase,time\n1,S77,P,0", 'line 2: sensor "S77" is not in the sensor table'),
        ("locate", "sensor,phase,time\nS01,P,0\nS01,P,9", "no `event` column"),
        ("replay", "sensor,phase\nS01,P", "no column time"),
        ("replay", "time,ss\n0,3", "does not say which tank or user"),
        ("replay", None, "in.csv: cannot be read"),
    ],
)
def test_bad_input_exits_2_with_its_place_and_no_traceback(tmp_path, command, content, message):
    if content:
        (tmp_path / "in.csv").write_text(content)
    done = cli(command, "-c", write_site(tmp_path), tmp_path / "in.csv")
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_help_imports_no_numerical_library():
    done = cli("--help", program=(sys.executable, "-X", "importtime", "-m", "minewatch"))
    assert "replay" in done.stdout
    assert "numpy" not in done.stderr


def test_demo_shows_events_beside_the_truth_with_plans_and_alerts():
    shown = cli_json("demo", "--duration", 9)
    finals = [line for line in shown if "truth" in line and line["final"]]
    assert len(finals) >= 2
    assert all(math.dist(place(event), place(event["truth"])) < 60 for event in finals)
    assert any(line.get("shortfall") for line in shown)
    assert {"zone_event", "water_quality", "shortfall"} <= {line["kind"] for line in shown if "state" in line}


def test_demo_names_its_page_ends_cleanly_on_ctrl_c_and_leaves_no_process():
    command = [sys.executable, "-m", "minewatch", "demo", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, start_new_session=True) as demo:
        assert "flows" in json.loads(demo.stdout.readline())
        address = next(line for line in demo.stderr if b"status page" in line).split()[-1].decode()
        page = fetch(address)
        os.killpg(demo.pid, signal.SIGINT)
        _, errors = demo.communicate(timeout=30)
    assert (demo.returncode, "<title>minewatch" in page.text) == (0, True)
    assert b"Traceback" not in errors
    with pytest.raises(ProcessLookupError):
        os.killpg(demo.pid, 0)


def test_ctrl_c_inside_a_callback_from_c_still_ends_the_command():
    script = """
import ctypes, signal
from minewatch.cli import app

@app.app.command()
def loading():
    signal.signal(signal.SIGINT, signal.default_int_handler)
    print("begun")
    ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))()
    print("carried on")

app.main()
"""
    done = cli("loading", program=(sys.executable, "-c", script))
    assert (done.returncode, done.stdout, done.stderr) == (130, "begun\n", "")
