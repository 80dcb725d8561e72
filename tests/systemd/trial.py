"""What a technician does with the units, run as root by the systemd that `run.py` boots."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import yaml

from minewatch.adapters.miniseed import encode
from minewatch.simulator.drawn_mine import draw_workings
from minewatch.simulator.mine import Source
from minewatch.simulator.recorder import Recorder
from tests.support.notify_targets import Webhook
from tests.support.servers import Client, wait_for
from tests.support.sites import write_picks
from tests.support.streams import SMALL
from tests.support.web import fetch

ETC, EXPORTS = Path("/etc/minewatch"), Path("/srv/exports")
HOOK = Webhook()
SERVICE, NODE = "minewatch.service", "minewatch-node@deep.service"
# The service must log in. The subscriber here need not.
_BROKER = """per_listener_settings true
user root
listener 1883 127.0.0.1
password_file /etc/passwords
listener 1884 127.0.0.1
allow_anonymous true
"""


def run(*command):
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.strip()


def shown(name, unit=SERVICE):
    return run("systemctl", "show", "--value", "--property", name, unit)


def write_site(**more):
    site = {
        "site": "test",
        "seismic": SMALL.section() | {"plans": ["workings.dxf"]},
        "state_dir": "/var/lib/minewatch",
        "http": {"port": 8750},
        "notify": [{"url_file": "secrets/hook", "kinds": ["test"], "level": "info"}],
        "mqtt": {"username": "minewatch", "password_file": "secrets/mqtt"},
        "folders": [str(EXPORTS)],
        "nodes": [{"id": "deep", "sensors": list(SMALL.sensors)}],
    }
    (ETC / "site.yaml").write_text(yaml.safe_dump(site | more))


def install():
    run("systemd-sysusers", "minewatch.conf")
    run("systemd-tmpfiles", "--create", "minewatch.conf")
    (ETC / "secrets/mqtt").write_text("s3cret\n")
    (ETC / "secrets/hook").write_text(HOOK.url)
    draw_workings(ETC / "workings.dxf")
    EXPORTS.mkdir(parents=True)
    write_site()
    run("mosquitto_passwd", "-b", "-c", "/etc/passwords", "minewatch", "s3cret")
    Path("/etc/mosquitto.conf").write_text(_BROKER)
    Path("/etc/systemd/system/mosquitto.service").write_text("[Service]\nExecStart=mosquitto -c /etc/mosquitto.conf\n")
    run("systemctl", "daemon-reload")
    run("systemctl", "start", "mosquitto")


def shot(client, send):
    """Returns once it is located."""
    before, source = len(client.finals()), Source(time.time_ns(), (400, 300, -700))
    send(source)
    event = wait_for(lambda: client.finals()[before:], "the event")[0]
    assert np.allclose([event[axis] for axis in "xyz"], source.position, atol=5), event


def picks(source):
    return SMALL.picks(source, np.random.default_rng(0), 0)


def through_the_node(client, source):
    recorder = Recorder(SMALL, source.time_ns - 10**9)
    recorder.add([SMALL.brune(source, -0.5)])
    for waveform in recorder.record(3):
        client.paho.publish(f"{client.root}/node/deep/in/waveform/{waveform.sensor}", b"".join(encode(waveform)), qos=1)


def restarts_after(number, client):
    """Returns the seconds that it took."""
    began_s, process = time.monotonic(), shown("MainPID")
    os.kill(int(process), number)
    wait_for(lambda: shown("MainPID") not in (process, "0") and shown("SubState") == "running", "a restart", 150)
    took_s = time.monotonic() - began_s
    shot(client, lambda source: client.send_triggers(picks(source)))
    return took_s


def main():
    print(run("systemctl", "--version").splitlines()[0])
    install()
    began_s = time.monotonic()
    run("systemctl", "start", SERVICE)
    print(f"ok: the first start compiled the kernels, and was ready in {time.monotonic() - began_s:.0f} s")
    status = Path(f"/proc/{shown('MainPID')}/status").read_text()
    assert all(line in status for line in ("CapEff:\t0000000000000000", "NoNewPrivs:\t1", "Seccomp:\t2")), status
    assert "Uid:\t0\t" not in status
    print("ok: it runs as its own user, with no capabilities and under the filter of system calls")

    with Client(1884) as client:
        client.wait_online()
        shot(client, lambda source: client.send_triggers(picks(source)))
        print("ok: it logged in with a secret that only root can read, and located triggers")
        shot(client, lambda source: write_picks(EXPORTS / "picks.csv", {"a": picks(source)}))
        print("ok: it located a table in a watched folder")
        with HOOK:
            client.send("test", {})
            wait_for(lambda: HOOK.received, "the notification")
        assert wait_for(lambda: fetch("http://127.0.0.1:8750/plans").json, "the plan")["layers"]
        command = sys.executable, "-m", "minewatch", "review", "-c", ETC / "site.yaml", client.finals()[0]["id"]
        run("setpriv", "--reuid=minewatch", "--regid=minewatch", "--clear-groups", *command, "--by", "technician")
        wait_for(lambda: any("review" in event for event in client.finals()), "the review")
        print("ok: it sent a notification, read a plan, and followed a review from a shell")
        run("systemctl", "start", NODE)
        wait_for(lambda: '"link": "mqtt"' in run("journalctl", "--unit", NODE), "the node's link")
        shot(client, lambda source: through_the_node(client, source))
        print("ok: the node's unit picked waveforms for it")

        write_site(timezone="Nowhere/Land")
        run("systemctl", "reload", SERVICE)
        wait_for(lambda: client.on("alert/bad_settings"), "the refusal")
        write_site(timezone="UTC")
        run("systemctl", "reload", SERVICE)
        wait_for(lambda: client.on("alert/bad_settings")[-1]["state"] == "cleared", "the reload")
        assert shown("NRestarts") == "0"
        print("ok: a bad site file was refused and a good one was taken, with no restart")

        print(f"ok: it was back {restarts_after(signal.SIGKILL, client):.0f} s after a kill")
        print(f"ok: the watchdog had it back {restarts_after(signal.SIGSTOP, client):.0f} s after it froze")
        assert "Watchdog timeout" in run("journalctl", "--unit", SERVICE)
        run("systemctl", "stop", SERVICE, NODE)
        wait_for(lambda: client.on("status")[-1]["state"] == "offline", "status offline")
    assert [shown("Result", unit) for unit in (SERVICE, NODE)] == ["success"] * 2
    entries = map(
        json.loads, run("journalctl", "--unit", SERVICE, "--priority", "err", "--output", "json").splitlines()
    )
    assert any("not reloaded" in entry["MESSAGE"] for entry in entries)
    print("ok: both stopped cleanly, and the journal has the log at its priorities")
    Path("/out/passed").touch()


if __name__ == "__main__":
    try:
        main()
    except BaseException:
        print(run("journalctl", "--lines", "60", "--no-pager"))
        raise
