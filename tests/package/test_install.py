"""The package as users get it: installed in an environment of its own, and run outside the checkout."""

import subprocess
import sys

import numpy as np
import pytest

from minewatch.simulator.recorder import Recorder
from tests.support.servers import ROOT, Service, free_port, wait_for
from tests.support.sites import MINE, T0, cli_json, place, sources_apart, write_miniseed, write_site
from tests.support.web import fetch


def run(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


def wheel(folder):
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT)
    return next(folder.glob("*.whl"))


def git_url(_):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.timeout(900)
@pytest.mark.parametrize("package", [wheel, git_url])
def test_installed_package_replays_and_runs(tmp_path, environment, broker, client, package):
    run(environment / "bin/pip", "install", package(tmp_path))
    program = [environment / "bin/minewatch"]
    (source,) = sources_apart(1)
    recorder = Recorder(MINE, T0)
    recorder.add([source])
    port = free_port()
    site = write_site(
        tmp_path / "site", {"association": {"wait_s": 1}}, mqtt={"port": broker.port}, http={"port": port}
    )

    assert len(cli_json("init", "new", program=program, cwd=tmp_path)) == 2
    recording = write_miniseed(tmp_path / "event.mseed", recorder.record(2))
    (replayed,) = cli_json("replay", "-c", site, recording, program=program, cwd=tmp_path)
    with Service(site, program):
        client.wait_online()
        for path in (ROOT / "minewatch/adapters/http/page").iterdir():
            assert fetch(f"http://127.0.0.1:{port}/page/{path.name}").status == 200
        client.send_triggers(MINE.picks(source, np.random.default_rng(0), 0))
        (live,) = wait_for(client.finals, "the event")
    assert [place(replayed), place(live)] == [pytest.approx(source.position, abs=3)] * 2
