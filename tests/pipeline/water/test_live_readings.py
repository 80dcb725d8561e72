"""Readings as gateways and laboratories really send them, through the service's engine."""

import json

import pytest

from minewatch.adapters.inputs.raw_message import Message
from minewatch.records.times import DAY, HOUR, SECOND, format_time
from minewatch.settings.site import Site
from tests.support.engines import Bench
from tests.support.sites import T0

BATCH = {
    "topic": "gw/a",
    "id": "clear",
    "time": "$.values[?@.id=='AIT7'].t",
    "values": {"ss": "$.values[?@.id=='AIT7'].v"},
}


class Plant:
    def __init__(self, bench):
        self.bench, self.now_ns = bench, T0

    def send(self, topic, payload, retained=False):
        topic = topic if topic.startswith("gw") else f"minewatch/test/in/water/{topic}"
        self.now_ns += SECOND
        self.bench.feed([Message(topic, json.dumps(payload).encode(), self.now_ns, retained)], self.now_ns)

    def wait(self, seconds):
        self.now_ns += seconds * SECOND
        self.bench.step(self.now_ns)

    @property
    def plan(self):
        return self.bench.engine.pipeline.water.plan

    @property
    def supplied(self):
        self.wait(6)
        return sum(flow.m3_h for flow in self.plan.flows)

    def alert(self, kind, subject):
        alert = self.bench.alerts().get((kind, subject))
        return alert and alert.message


def site_of(*sources, limit=None, **tank):
    water = {
        "inflow_m3_h": 500,
        "period_s": 5,
        "tanks": [{"id": "clear", "rate_m3_h": 50, "quality": {"ss": 4}, **tank}],
        "users": [{"id": "dust", "demand_m3_h": 10, "limits": {"ss": limit or {"max": 30}}}],
        "sources": sources,
    }
    links = {"mqtt": {}, "influxdb": {"url": "http://127.0.0.1", "database": "d"}}
    return Site.model_validate({"site": "test", "timezone": "Australia/Perth", "water": water, **links})


@pytest.fixture
def plant(tmp_path, request):
    def opened(*sources, **options):
        bench = Bench(site_of(*sources, **options), tmp_path, T0)
        request.addfinalizer(bench.__exit__)
        return Plant(bench)

    return opened


def ago(seconds):
    return T0 // 10**6 - seconds * 1000


def recorded(plant):
    lines = (row.payload for row in plant.bench.sent(output="influxdb") if row.payload.startswith("water,"))
    return [float(line.split("ss=")[1].split(",")[0].split()[0]) for line in lines]


IN_ORDER = [{"id": "AIT7", "v": v, "t": ago(s)} for v, s in ((8, 20), (300, 10), (310, 1))]
ROWS = [{"ts": entry["t"], "ss": entry["v"]} for entry in IN_ORDER]


@pytest.mark.parametrize(
    ("source", "payload"),
    [
        (BATCH, {"values": IN_ORDER}),
        (BATCH, {"values": [{"id": "PT1", "v": 1, "t": ago(0)}, *IN_ORDER[::-1]]}),
        (BATCH | {"time": None}, {"values": [{"id": "AIT7", "v": v} for v in (8, 300, 310)]}),
        (BATCH | {"time": None, "values": {"ss": "$[*].ss"}}, ROWS[::-1]),
        (BATCH | {"time": "t[*]", "values": {"ss": "v[*]"}}, {"t": [ago(1), ago(10), ago(20)], "v": [310, 300, 8]}),
        (
            BATCH | {"where": {"$[*].id": "AIT7"}, "time": "$[*].t", "values": {"ss": "$[*].v"}},
            [*IN_ORDER, {"id": "AIT8", "v": 1, "t": ago(0)}],
        ),
        (None, ROWS[::-1]),
        (None, {"device": "a", "readings": ROWS}),
        (None, [{"ts": row["ts"], "values": {"TSS": row["ss"]}} for row in ROWS]),
        (None, {"time": [ago(20), ago(10), ago(1)], "ss": [8, 300, 310]}),
    ],
    ids=range(10),
)
def test_every_value_of_a_batch_counts(plant, source, payload):
    plant = plant(*filter(None, [source]))
    plant.send("gw/a" if source else "clear", payload)
    assert (recorded(plant), plant.supplied) == ([8, 300, 310], 0)


def test_breach_that_came_and_went_within_a_batch_is_told_of(plant):
    plant = plant()
    plant.send("clear", {"time": [ago(20), ago(10), ago(1)], "ss": [300, 300.5, 8]})
    topics = [row.topic for row in plant.bench.sent() if row.payload and "water_quality" in row.topic]
    assert (len(topics), plant.supplied) == (2, 10)


@pytest.mark.parametrize("name", ["timestamp", "TimeStamp", "ts", "datetime", "@timestamp", "measured_at", "time_utc"])
def test_usual_names_for_a_time_are_times(plant, name):
    plant = plant()
    plant.send("clear", {name: format_time(T0), "ss": 300})
    plant.send("clear", {name: format_time(T0 - DAY), "ss": 5})
    assert (plant.supplied, plant.alert("faulty_probe", "clear")) == (0, None)


def test_count_since_a_device_started_is_no_time(plant):
    plant = plant()
    plant.send("clear", {"ts": 86_000, "ss": 300})
    assert plant.supplied == 0


def test_probe_whose_readings_are_all_stale_is_named_and_its_water_is_unknown(plant):
    plant = plant()
    for second in range(5):
        # UTC with no offset, at a site that is eight hours ahead.
        plant.send("clear", {"time": format_time(T0 + second * SECOND)[:19], "ss": 5})
    assert plant.supplied == 0
    assert "8 hours old, so check the sender's clock and time zone" in plant.alert("faulty_probe", "clear")
    plant.send("clear", {"ss": 5})
    assert (plant.supplied, plant.bench.alerts()) == (10, {})


def test_backlog_that_ends_in_a_fresh_reading_raises_nothing(plant):
    plant = plant()
    plant.send("clear", [{"time": format_time(T0 - hours * HOUR), "ss": 5} for hours in range(9)])
    assert (plant.supplied, [row for row in plant.bench.sent() if "/alert/" in row.topic]) == (10, [])


def test_probe_whose_clock_is_set_back_is_soon_believed_again(plant):
    plant = plant()
    plant.send("clear", {"ss": 5})
    for _ in range(4):
        plant.wait(29)
        plant.send("clear", {"time": format_time(plant.now_ns - 1800 * SECOND), "ss": 300})
    assert "ss 300 is above 30" in plant.alert("water_quality", "clear")


@pytest.mark.parametrize(
    ("topic", "payload", "reason"),
    [
        ("clear", {"time": "yesterday", "ss": 300}, 'time "yesterday" is not understood'),
        ("claer", {"ss": 300}, 'did you mean "clear"'),
        ("clear", {"solids": 300}, "it gives only solids"),
        ("gw/a", {"data": "AQI="}, "does the gateway decode"),
    ],
)
def test_probe_whose_messages_are_of_no_use_raises_an_alert_that_says_why(plant, topic, payload, reason):
    plant = plant(BATCH)
    plant.send(topic, payload)
    plant.wait(6)
    assert reason in plant.alert("input_refused", topic if topic == "gw/a" else f"water/{topic}")


def test_one_bad_message_among_good_ones_raises_nothing(plant):
    plant = plant()
    for payload in ("garbage", {"ss": 5}):
        plant.send("clear", payload)
    assert (plant.supplied, plant.bench.alerts()) == (10, {})


@pytest.mark.parametrize(
    ("sent", "limit", "supplied"),
    [
        *(("<2", {"max": 5}, 10), ("ND", {"max": 5}, 10), ("<0.002 g/L", {"max": 5}, 10), (">2", {"min": 1}, 10)),
        *(("<10", {"max": 5}, 0), (">1000", {"max": 5}, 0), (">1000", {"max": 2000}, 0), ("<2", {"min": 1}, 0)),
    ],
    ids=str,
)
def test_bound_meets_only_a_limit_that_it_proves_and_does_so_after_a_restart(tmp_path, sent, limit, supplied):
    for run in range(2):
        with Bench(site_of(limit=limit), tmp_path, T0) as bench:
            plant = Plant(bench)
            plant.send("clear", {"ss": sent}) if run == 0 else plant.wait(10)
            assert (plant.supplied, bool(plant.alert("water_quality", "clear"))) == (supplied, not supplied)


def test_not_detected_for_days_is_not_stuck(plant):
    plant = plant()
    for _ in range(30):
        plant.wait(3000)
        plant.send("clear", {"ss": "<2"})
    assert plant.supplied == 10


def test_value_a_little_below_zero_is_zero(plant):
    plant = plant(max_m3=2000, min_m3=100, level_m3=900)
    plant.send("clear", {"level_m3": -6, "ss": -0.02})
    plant.send("dust", {"demand_m3_h": -0.03})
    assert (plant.supplied, set(plant.bench.alerts())) == (0, {("tank_empty", "clear")})
    plant.send("clear", {"level_m3": -600, "ss": -1})
    assert plant.alert("faulty_probe", "clear").count("below the lowest possible value") == 2


@pytest.mark.parametrize("through_gateways", [False, True])
def test_two_inflow_meters_add_up_and_raise_nothing(plant, through_gateways):
    topics = ("gw/east", "gw/west") if through_gateways else ("east", "west")
    plant = plant(*({"topic": topic, "values": {"inflow_m3_h": "inflow_m3_h"}} for topic in topics if through_gateways))
    for turn in range(10):
        for topic, m3_h in zip(topics, (450, 150), strict=True):
            plant.send(topic, {"inflow_m3_h": m3_h + turn % 2})
    plant.wait(6)
    assert plant.plan.steps[0].inflow_m3_h == 602
    assert [row for row in plant.bench.sent() if "/alert/" in row.topic] == []


def test_meter_that_stops_is_named_and_in_a_day_forgotten(plant):
    plant = plant()
    plant.send("west", {"inflow_m3_h": 150})
    for hour in range(26):
        plant.wait(3000 if hour else 0)
        plant.wait(600)
        plant.send("east", {"inflow_m3_h": 450 + hour % 2})
        if hour == 2:
            plant.wait(6)
            assert plant.plan.steps[0].inflow_m3_h == 500
            assert 'inflow_m3_h from "west". ' in plant.alert("silent_probe", "inflow")
    plant.wait(6)
    assert (plant.plan.steps[0].inflow_m3_h, plant.bench.alerts()) == (451, {})
