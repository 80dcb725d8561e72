"""The units, by systemd's own analysis and by running what they say."""

import re
import shutil
import subprocess

import paho.mqtt.client as paho
import psutil
import pytest

from minewatch.adapters.miniseed import encode
from minewatch.simulator.recorder import Recorder
from tests.support.secure import PASSWORD, SecureMosquitto, write_secrets
from tests.support.servers import ROOT, find_program, wait_for
from tests.support.sites import MINE, T0, sources_apart, write_site
from tests.support.unit import UnitService, read_unit

UNITS = ("minewatch.service", "minewatch-node@.service")
pytestmark = pytest.mark.skipif(
    not all(map(find_program, ("systemd-analyze", "strace", "mosquitto"))),
    reason="apt install systemd strace mosquitto",
)


def analyse(*arguments):
    done = subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True, check=False)
    return done.returncode, done.stdout + done.stderr


@pytest.mark.parametrize("name", UNITS)
def test_unit_verifies_and_is_exposed_at_most_2(name):
    assert analyse("verify", "--recursive-errors=no", ROOT / "systemd" / name) == (0, "")
    _, report = analyse("security", "--offline=true", ROOT / "systemd" / name)
    assert float(re.search(r"Overall exposure level for \S+: ([\d.]+)", report)[1]) <= 2.0


def test_misspelled_key_would_fail_verification(tmp_path):
    (tmp_path / UNITS[0]).write_text((ROOT / "systemd" / UNITS[0]).read_text().replace("ProtectHome", "ProtectHom"))
    code, report = analyse("verify", "--recursive-errors=no", tmp_path / UNITS[0])
    assert code != 0
    assert "ProtectHom" in report


def test_node_is_confined_as_the_service_is():
    service, node = map(read_unit, UNITS)
    differing = {key for key in service.keys() | node.keys() if service[key] != node[key]}
    assert differing == {"Description", "After", "ExecStart", "SyslogIdentifier"}


def test_companions_make_the_units_user_and_its_folder_of_secrets(tmp_path):
    (tmp_path / "etc").mkdir()
    subprocess.run(["systemd-sysusers", f"--root={tmp_path}", ROOT / "systemd/minewatch.sysusers"], check=True)
    unit = read_unit(UNITS[0])
    assert (tmp_path / "etc/passwd").read_text().startswith(f"{unit['User'][0]}:")
    assert (tmp_path / "etc/group").read_text().startswith(f"{unit['Group'][0]}:")
    folder = unit["LoadCredential"][0].partition(":")[2]
    assert f"d {folder} 0700 root" in (ROOT / "systemd/minewatch.tmpfiles").read_text()


@pytest.mark.usefixtures("compiled")
def test_service_runs_unprivileged_read_only_homeless_and_filtered_after_a_power_cut(tmp_path):
    secrets, service = write_secrets(tmp_path / "secrets"), UnitService(filtered=True)
    shutil.copy(secrets / "password", service.credentials / "secrets_mqtt-password")
    cached = {path: path.stat().st_mtime_ns for path in service.cache.rglob("*.kernel")}
    damaged = list(service.cache.rglob("*.picking.filters.band_pass.*"))
    for path in damaged:
        path.write_bytes(path.read_bytes()[:1000])
    recorder = Recorder(MINE, T0)
    recorder.add(sources_apart(1))
    with SecureMosquitto(tmp_path / "mosquitto", secrets) as broker:
        login = {"port": broker.port, "ca_file": str(secrets / "ca.pem"), "username": "minewatch"}
        # This picker is ObsPy's, which brings in matplotlib.
        seismic = {"association": {"wait_s": 0.2}, "picking": {"picker": "baer"}}
        write_site(service.etc, seismic, mqtt=login | {"password_file": "secrets/mqtt-password"})
        with service:
            assert 0 not in psutil.Process(service.process.pid).uids()
            listener = listen(broker)
            wait_for(lambda: any(b'"online"' in payload for payload in listener.user_data_get()), "status online")
            for waveform in recorder.record(2):
                listener.publish(f"minewatch/test/in/waveform/{waveform.sensor}", b"".join(encode(waveform)), qos=1)
            wait_for(lambda: any(b'"final":true' in payload for payload in listener.user_data_get()), "the event")
            listener.disconnect()
            listener.loop_stop()
            service.process.terminate()
            service.hear("STOPPING=1")
            assert service.process.wait(20) == 0
    assert (service.state / "minewatch.db").exists()
    assert damaged
    assert [path for path in cached if path.stat().st_mtime_ns != cached[path]] == damaged
    assert all(path.stat().st_size > 1000 for path in damaged)
    assert not list(service.install.rglob("*.kernel"))
    assert '"warning"' not in service.log
    # OpenBLAS asks for memory near its core, and does without.
    assert set(re.findall(r"(\w+)\(", service.forbidden.read_text())) <= {"mbind"}


def listen(broker):
    listener = paho.Client(paho.CallbackAPIVersion.VERSION2, userdata=[])
    listener.username_pw_set("minewatch", PASSWORD)
    listener.on_message = lambda _, heard, message: heard.append(message.payload)
    listener.connect("127.0.0.1", broker.plain_port)
    listener.subscribe([("minewatch/test/status", 1), ("minewatch/test/event", 1)])
    listener.loop_start()
    return listener
