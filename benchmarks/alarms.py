"""Alerts on two real records, the checks beside pecos, and how soon dirty water at a PLC bars a tank."""

import json
import os
import subprocess
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import yaml

from benchmarks.figure import Figure
from tests.support import alarms
from tests.support.plants import small
from tests.support.plcs import plc_of
from tests.support.servers import DATA, NO_DATA, Client, Mosquitto, Service, wait_for

PERIOD_S, TURNS = 1.0, 3


def works():
    record = alarms.works(DATA)
    aside_ns = record.readings[2 * len(record.readings) // 3].time_ns
    raised = [alert for alert in record.alerts if alert.state == "raised"]
    yield Figure(
        f"works, {record.days:.0f} days: alerts raised or sent again, a day", len(raised) / record.days, at_most=1
    )
    yield Figure(
        "  in the last third, which was kept aside",
        3 * sum(a.time_ns >= aside_ns for a in raised) / record.days,
        at_most=1,
    )
    reasons = [plan.shortfall[0].reason for plan in record.plans if plan.shortfall]
    yield Figure("  plans with a shortfall", len(reasons))
    yield Figure(
        "    of which for anything but a measured breach",
        sum("in doubt" in each or "unknown" in each for each in reasons),
        at_most=0,
    )


def _scored(name, flags, labels, days, least_share=-np.inf):
    counts, aside = (
        alarms.score(flags, labels, part) for part in (slice(None), slice(2 * len(labels["ph"]) // 3, None))
    )
    periods = counts["found"] + counts["missed"]
    yield Figure(
        f"  {name}: of {periods} labelled periods, found",
        counts["found"],
        at_least=least_share * periods,
    )
    yield Figure(f"    of the {aside['found'] + aside['missed']} in the last third", aside["found"])
    yield Figure("    runs of refused readings away from the labels, a day", counts["false alarms"] / days)
    yield Figure("    unlabelled readings refused", 100 * counts["good refused"] / counts["good"], "%")


def river():
    record, labels = alarms.river(DATA)
    for title, part, share in (
        ("", slice(None), 1),
        (", in the last third", slice(2 * len(record.readings) // 3, None), 3),
    ):
        outside = alarms.messages_outside(record, labels, part)
        yield Figure(
            f"river, {record.days:.0f} days: alerts away from the labels, a day{title}",
            share * len(outside) / record.days,
            at_most=1,
        )
    stood = alarms.alerted(record)
    yield Figure("  labelled periods in which an alert stood", alarms.score(stood, labels)["found"])
    yield Figure("  share of all the time in which one stood", 100 * stood["ph"].mean(), "%")
    yield from _scored("our checks", alarms.refused(record), labels, record.days, least_share=0.5)
    if not (python := os.environ.get("PECOS_PYTHON")):
        print("  skipped pecos: `make bench` sets it up")
        return
    peer = [python, Path(__file__).with_name("pecos_peer.py"), DATA / "river_quality/MainStreet2019.csv"]
    for sigmas, flags in json.loads(subprocess.run(peer, capture_output=True, check=True).stdout).items():
        yield from _scored(
            f"pecos at {sigmas} standard deviations",
            {name: np.array(own) for name, own in flags.items()},
            labels,
            record.days,
        )


def periods_until(client, wanted, change):
    """From a change at the PLC to a plan at a subscriber."""
    change()
    started_s = time.monotonic()
    wait_for(
        lambda: (plans := client.on("plan")) and wanted([entry["reason"] for entry in plans[-1]["barred"]]), "the plan"
    )
    return (time.monotonic() - started_s) / PERIOD_S


def plc(kind, folder):
    rng, plain, restarted = np.random.default_rng(0), [], []

    def is_dirty(reasons):
        return any("above 30" in reason for reason in reasons)

    with Mosquitto(folder / "broker") as broker, Client(broker.port) as client, plc_of(kind, folder, broker) as server:
        site = {"site": "test", "water": small(), "mqtt": {"port": broker.port}, **server.section(PERIOD_S)}
        (folder / "site.yaml").write_text(yaml.safe_dump(site))
        with Service(folder / "site.yaml"):
            client.wait_online()
            server.stop()
            server.start()
            for turn in range(2 * TURNS):
                periods_until(client, lambda reasons: not reasons, lambda: server.set(10))
                time.sleep(PERIOD_S * rng.uniform(1, 2))
                if turn % 2:
                    server.stop()
                    server.set(64)
                (restarted if turn % 2 else plain).append(
                    periods_until(client, is_dirty, server.start if turn % 2 else lambda: server.set(64))
                )
    yield Figure(
        f"{kind}: periods of {PERIOD_S:g} s until dirty water bars its tank, worst of {TURNS}", max(plain), at_most=2
    )
    yield Figure("  from when a server that restarted is up again", max(restarted), at_most=2)


def run():
    for kind in ("modbus", "opcua", "sparkplug"):
        with TemporaryDirectory() as name:
            yield from plc(kind, Path(name))
    if DATA.is_dir():
        yield from (*works(), *river())
    else:
        print(f"  skipped: {NO_DATA}")
