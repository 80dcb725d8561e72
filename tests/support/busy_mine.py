"""Two hours of a simulated mine in which nearly everything happens, sent by the real service to real servers."""

import json
import math
import time
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import yaml

from minewatch.adapters.files.site_file import load_site
from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.payloads.topics import Topics, level
from minewatch.offline.catalogue_changes.review import review_event
from minewatch.records import Pick, Reading
from minewatch.records.reviews import Correction
from minewatch.records.times import SECOND, format_time, to_ns
from minewatch.simulator.mine import GEOPHONE, Source
from minewatch.simulator.recorder import Recorder
from tests.support.engines import Bench, as_message
from tests.support.servers import Client, InfluxDb, Mosquitto, Service, wait_for
from tests.support.sites import MINE, recorded, sources_apart

MINUTE = 60 * SECOND
MINUTES = 120
# Each would break a query, or match another's name, if it were not escaped.
SITE = """O'Neil "No. 2" (a/b) \\ [x]+ $5"""
WEST, DEEP, FACE = "9 west, it's /.*/", "9 west", 'face "a\\/b|c"\\'
TANK, PARAMETER = "clear (2/3)", "no3- (mg/l)"
ZONES = {
    WEST: {"x": [0, 450], "y": [0, 700], "z": [-1000, -500]},
    DEEP: {"x": [0, 900], "y": [0, 700], "z": [-1000, -800]},
    FACE: {"x": [700, 800], "y": [300, 400], "z": [-650, -550]},
}
_MINE = replace(MINE, instrument=GEOPHONE)
_BLAST_S, _MAINSHOCK_S = 15 * 60, 70 * 60

SEISMIC = _MINE.section() | {
    "zones": [{"id": name, "box": box, "any_event": name == FACE} for name, box in ZONES.items()],
    "workplaces": [{"id": "crusher", "x": 300, "y": 300, "z": -850}],
    "rules": {
        "large_event": [
            {"id": "mine", "magnitude": {"critical": 1.2}, "exclusion_radius_m": 200, "clear_after_s": 600}
        ],
        "activity": [{"id": "west", "zone": WEST, "background_per_h": 2}],
        "silence": [{"id": "events", "of": "events", "after_s": 1800}],
        "inrush": [{"id": "mine", "window_s": 1200, "factor": 1.5}],
    },
    "statistics": {"period_s": 300},
    "silent_after_s": 3000,
    "keep_waveforms_mb": 0,
}
WATER = {
    "inflow_m3_h": 200,
    "stale_after_s": 900,
    "tariff": {"price_per_kwh": 0.2},
    "discharge": {"max_m3_h": 60, "limits": {"ss": {"max": 200}}},
    "tanks": [
        {"id": "settled", "rate_m3_h": 260, "cost_per_m3": 0.3, "quality": {"ss": 110}, "max_m3": 900, "level_m3": 500},
        {
            "id": TANK,
            "rate_m3_h": 50,
            "energy_kwh_per_m3": 2,
            "quality": {"ss": 15, PARAMETER: 7},
            "limits": {"ss": {"max": 25}},
            "max_m3": 400,
            "reserve_m3": 50,
            "level_m3": 200,
        },
        {"id": "pit", "inflow_m3_h": 10, "max_m3": 100, "level_m3": 50},
    ],
    "pumps": [{"id": "pit pump", "from": "pit", "to": "settled", "m3_h": 20, "kw": 15}],
    "horizon_h": 12,
    "users": [
        {"id": "fire", "demand_m3_h": 45, "tanks": [TANK], "limits": {"ss": {"max": 30}, PARAMETER: {"min": 1}}},
        {"id": "dust", "demand_m3_h": 120, "priority": 2, "variation_percent": 20, "limits": {"ss": {"max": 150}}},
    ],
}


def _streams(start_ns, rng):
    """Enough events with a spectrum for an energy index."""
    recorder = Recorder(_MINE, start_ns, dead=["S03.GPN"])
    sources = sources_apart(46, gap_s=0.45, start_ns=start_ns)
    recorder.add(_MINE.brune(source, rng.uniform(-0.9, -0.3)) for source in sources)
    return recorded(recorder, 23, 1)


def _triggers(source, magnitude, rng):
    """With the amplitudes of that local magnitude. One sensor's clock is late."""
    picks = []
    for pick in MINE.picks(source, rng, noise_s=0.0002):
        distance_m = math.dist(source.position, MINE.sensors[pick.sensor])
        ppv_m_s = 10 ** ((magnitude + 0.5 - 1.74 * math.log10(distance_m)) / 1.1)
        late_ns = to_ns(0.004) * (pick.sensor == "S16")
        picks.append(pick._replace(time_ns=pick.time_ns + late_ns, amplitude=ppv_m_s * GEOPHONE["sensitivity"]))
    return picks


def _ground(start_ns, rng):
    def at(seconds):
        return start_ns + to_ns(seconds)

    # The sensors' first health is taken while they stream.
    yield from _streams(at(280), rng)
    # Five picks make an event, until those before them show that the network is only noisy.
    yield at(601), MINE.picks(Source(at(600), (400, 300, -700)), rng)[:5]
    yield at(602), [Pick(name, "P", at(600 - early_s)) for name in MINE.sensors for early_s in rng.uniform(0, 2, 4)]
    yield at(700), [Pick(name, "P", at(699)) for name in MINE.sensors]
    yield at(_BLAST_S + 1), _triggers(Source(at(_BLAST_S), (750, 350, -600)), 0.2, rng)
    # Its later picks revise it.
    mainshock = _triggers(Source(at(_MAINSHOCK_S), (300, 350, -850)), 1.5, rng)
    yield at(_MAINSHOCK_S + 1), mainshock[:6]
    yield at(_MAINSHOCK_S + 2), mainshock[6:]
    for after_s in np.geomspace(100, 2700, 90) - 90:
        source = MINE.source(at(_MAINSHOCK_S + after_s), rng)
        yield source.time_ns + SECOND, _triggers(source, min(rng.exponential(0.43) - 0.9, 0.4), rng)


def _plant(start_ns, rng):
    for minute in range(1, MINUTES, 2):
        now_ns, wobble = start_ns + minute * MINUTE, rng.normal(1, 0.01)
        clear = {"ss": (64 if 20 < minute < 30 else 15) * wobble, PARAMETER: -9999 if minute == 41 else 7 * wobble}
        readings = {
            TANK: clear | {"level_m3": (40 if 50 < minute < 60 else 200) * wobble},
            "inflow": {"inflow_m3_h": (500 if minute > 74 else 200) * wobble},
        } | ({"settled": {"ss": 110 * wobble}} if minute < 90 else {})
        yield now_ns, [Reading(source, now_ns, values) for source, values in readings.items()]


def _commands(start_ns):
    for minute, topic, payload in (
        (5, "test", {"level": "critical", "token": "drill"}),
        (72, "ack/large_event/mine", {"by": "control room"}),
    ):
        now_ns = start_ns + minute * MINUTE + SECOND
        yield now_ns, [Message(f"minewatch/test/in/{topic}", json.dumps(payload).encode(), now_ns)]


def _live_through(site, start_ns):
    """Leaves the results in the outbox. Returns the messages that went in."""
    rng, root, inputs = np.random.default_rng(1), Topics(site.site).root, []
    batches = sorted(
        [*_ground(start_ns, rng), *_plant(start_ns, rng), *_commands(start_ns)], key=lambda batch: batch[0]
    )
    with Bench(site, site.state_dir, start_ns) as bench:
        bench.step(start_ns)
        for now_ns, items in batches:
            messages = [as_message(item, now_ns) for item in items]
            messages = [each._replace(source=each.source.replace("minewatch/test", root)) for each in messages]
            bench.feed(messages, now_ns)
            inputs += messages
        reviewed = bench.events()[0]["id"]
        review_event(site, bench.database, reviewed, Correction("Ana", comment="Seen"), None, dry_run=False)
        # The last events become final, and each zone's statistics take a step of their own.
        for seconds in (0, 10, 310, *range(311, 312 + len(ZONES))):
            bench.step(start_ns + MINUTES * MINUTE + seconds * SECOND)
    return inputs


class Outcome(NamedTuple):
    """`inputs` and `outputs` are topics below the site's root, each with its payload."""

    inputs: list[tuple[str, bytes]]
    outputs: list[tuple[str, bytes]]
    influx: InfluxDb
    end_ns: int


@contextmanager
def served(folder):
    """The engine lives through the last two hours at once. The service then starts on its store, and sends it all."""
    start_ns = (time.time_ns() // MINUTE - MINUTES - 6) * MINUTE
    opens, closes = (format_time(start_ns + to_ns(_BLAST_S + s))[11:16] for s in (-60, 60))
    seismic = SEISMIC | {"blasting": [{"from": opens, "to": closes, "zones": [FACE], "max_magnitude": 0.5}]}
    with InfluxDb(folder / "influxdb") as influx:
        with Mosquitto(folder / "mosquitto") as broker, Client(broker.port, level(SITE)) as client:
            links = {"mqtt": {"port": broker.port}, "influxdb": {"url": influx.url, "database": "mine"}}
            site_file = folder / "site.yaml"
            site_file.write_text(
                yaml.safe_dump({"site": SITE, "timezone": "UTC", "seismic": seismic, "water": WATER, **links})
            )
            inputs = _live_through(load_site(site_file), start_ns)
            with Service(site_file):
                # The status is the last in the outbox, and so the last to be sent.
                wait_for(lambda: influx.query("SELECT * FROM status"), "the status in InfluxDB")
                wait_for(lambda: len(client.on("statistics/all")) >= _summaries(influx), "the statistics")
                end_ns = time.time_ns()
            wait_for(lambda: client.on("status")[-1]["state"] == "offline", "status offline")
        below = len(client.root) + 1
        outputs = [(message.topic[below:], message.payload) for message in client.received]
        yield Outcome([(message.source[below:], message.payload) for message in inputs], outputs, influx, end_ns)


def _summaries(influx):
    return len(influx.query("SELECT events FROM statistics WHERE zone = 'all'"))
