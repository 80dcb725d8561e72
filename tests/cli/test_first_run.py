"""With no kernel compiled yet, a command says why it takes long."""

import os
import signal
import socket
import subprocess
import sys

import numpy as np
import psutil
import pytest

from minewatch.simulator.recorder import Recorder
from tests.support.servers import free_port
from tests.support.sites import MINE, T0, cli, sources_apart, write_miniseed, write_picks, write_site


@pytest.fixture
def folder(tmp_path):
    sources, rng = sources_apart(4), np.random.default_rng(0)
    write_site(tmp_path, mqtt={"port": free_port()})
    write_picks(tmp_path / "picks.csv", {n: MINE.picks(source, rng) for n, source in enumerate(sources)})
    places = (",".join(map(str, [n, *source.position])) for n, source in enumerate(sources))
    (tmp_path / "blasts.csv").write_text("\n".join(["event,x,y,z", *places]))
    write_miniseed(tmp_path / "noise.mseed", Recorder(MINE, T0).record(0.1))
    return tmp_path


@pytest.mark.parametrize(
    "command",
    [
        "run",
        "locate picks.csv --json",
        "replay noise.mseed --jobs 2",
        "calibrate picks.csv blasts.csv",
        "schedule --solver adiw-pso",
        "assess",
        "place --count 2",
    ],
)
def test_first_run_begins_by_saying_that_it_compiles(folder, monkeypatch, command):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(folder / "kernels"))
    arguments = [sys.executable, "-m", "minewatch", *command.split()]
    with subprocess.Popen(arguments, cwd=folder, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        first = process.stderr.readline()
        os.killpg(process.pid, signal.SIGKILL)
    assert "compil" in first.lower()


def test_service_tells_systemd_how_far_compiling_has_got_and_its_workers_end_with_it(folder, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(folder / "kernels"))
    monkeypatch.setenv("NOTIFY_SOCKET", str(folder / "notify"))
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(folder / "notify"))
        systemd.settimeout(60)
        with psutil.Popen([sys.executable, "-m", "minewatch", "run"], cwd=folder, stderr=subprocess.DEVNULL) as service:
            try:
                while "Still to finish: " not in (said := systemd.recv(4096).decode()):
                    assert "READY=1" not in said
                workers = service.children()
            finally:
                service.terminate()
    assert said.startswith("STATUS=Compiling the kernels: ")
    assert workers
    assert psutil.wait_procs(workers, timeout=10)[1] == []


@pytest.mark.usefixtures("compiled")
def test_later_run_does_not_say_so(folder):
    done = cli("locate", "picks.csv", cwd=folder)
    assert (done.returncode, done.stderr) == (0, "")
