"""Checks on readings, units, gateways' messages, and the alerts that follow from them."""

import json
import time
from contextlib import closing

import pytest
import yaml

import minewatch
from minewatch import InputError
from minewatch.adapters.files.tables.water_readings import read_readings
from minewatch.adapters.inputs.decoder import Decoder
from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.inputs.validation import Validator
from minewatch.adapters.store.database import Database
from minewatch.records import Alert, Plan, Reading
from minewatch.records.times import SECOND, format_time, parse_time
from minewatch.settings.site import Site
from tests.support.engines import Bench
from tests.support.plants import MIDNIGHT, small
from tests.support.servers import ROOT, Service, wait_for
from tests.support.sites import cli, pipeline_of

QUARTER = 900 * SECOND
CALM = [10, 10.2, 9.9, 10.1, 10, 9.8, 10.1, 10.2]
STORE = {"max_m3": 1000, "min_m3": 100, "level_m3": 400, "area_m2": 200, "quality": {"ss": 10, "ph": 7}}


def site_of(tank=STORE, **plant):
    return Site.model_validate({"site": "test", "water": small(tank, **plant), "mqtt": {}})


def run(name, values, site=None, source="clear"):
    """The results of each reading, a quarter of an hour apart."""
    pipeline, results = pipeline_of(site or site_of()), []
    for i, value in enumerate(values):
        pipeline.take(Reading(source, now_ns := MIDNIGHT + i * QUARTER, {name: value}), now_ns)
        results.append(pipeline.advance(now_ns))
    return results


def only(kind, results):
    return [result for result in results if isinstance(result, kind)]


def verdicts(name, values, **options):
    readings = [only(Reading, results)[0] for results in run(name, values, **options)]
    return [reading.faults[name].check if reading.faults else None for reading in readings]


def alerts(results, kind=None):
    return [(a.kind, a.state) for a in only(Alert, results) if kind in (None, a.kind)]


@pytest.mark.parametrize(
    ("name", "value", "check"),
    [
        ("ss", -9999, "sentinel"),
        ("ss", 7999, "sentinel"),
        ("ss", -1e10, "sentinel"),
        ("ph", 0, "sentinel"),
        ("ph", 14.7, "range"),
        ("ss", -3, "range"),
        ("level_m3", 5000, "range"),
        ("inflow_m3_h", -5, "range"),
    ],
)
def test_impossible_value_is_not_believed_and_names_its_probe(name, value, check):
    bad, good = run(name, [value, 7])
    (reading,), (alert,) = only(Reading, bad), [a for a in only(Alert, bad) if a.kind.endswith("probe")]
    assert (reading.values, reading.faults[name][:2]) == ({name: None}, (check, value))
    assert (alert.kind, alert.level, alert.figures["faults"][0]["parameter"]) == ("faulty_probe", "warning", name)
    assert alerts(good, "faulty_probe") == [("faulty_probe", "cleared")]


def test_faulty_quality_closes_the_tank_only_to_those_who_limit_it_and_the_plan_says_so():
    users = [*small()["users"], {"id": "washery", "demand_m3_h": 20}]
    (plan,) = only(Plan, run("ss", [-9999], site_of(users=users))[0])
    assert ([flow.user for flow in plan.flows], plan.barred) == (["washery"], (("clear", ("dust",), "ss is unknown"),))
    assert plan.notes == (
        'the ss reading from "clear" is faulty (-9999 is a logger\'s code for no measurement), so the value is unknown',
    )


def test_jump_is_believed_only_if_the_next_reading_bears_it_out():
    assert verdicts("ss", [*CALM, 500, 10, 80, 85, 84])[8:] == ["spike", None, "spike", None, None]
    assert verdicts("ss", [10, 16], site=site_of(checks={"ss": {"spike": 5}})) == [None, "spike"]
    assert not any(verdicts("ss", [*CALM, 500], site=site_of(checks={"ss": {"skip": ["spike"]}})))
    assert not any(verdicts("demand_m3_h", [*CALM, 500, *[0] * 60], source="dust"))


def test_spike_blames_the_probe_and_not_the_water_but_no_doubtful_water_is_sent():
    *_, small_spike, _, large_spike, after = run("ss", [*CALM, 25, 10, 500, 10])
    assert (alerts(small_spike), only(Plan, small_spike)[0].shortfall) == ([("faulty_probe", "raised")], ())
    assert alerts(large_spike) == [("faulty_probe", "raised"), ("shortfall", "raised")]
    assert "unconfirmed 500 is above 30" in only(Plan, large_spike)[0].shortfall[0].reason
    assert only(Plan, after)[0].shortfall == ()


def test_spike_that_is_delivered_twice_does_not_confirm_itself():
    pipeline = pipeline_of(site_of(checks={"ss": {"spike": 5}}))
    for i, value in ((0, 10), (1, 500), (1, 500)):
        pipeline.take(Reading("clear", MIDNIGHT + i * SECOND, {"ss": value}), MIDNIGHT + 2 * SECOND)
    assert alerts(pipeline.advance(MIDNIGHT + 2 * SECOND), "water_quality") == []


def test_probe_is_stuck_after_twelve_hours_unless_zero_is_its_honest_answer():
    assert verdicts("ss", [*CALM, *[11] * 50, 11.1])[-4:] == [None, "stuck", "stuck", None]
    assert verdicts("ss", [1, *[0] * 60])[-1] == "stuck"
    assert not any(verdicts("ss", [0] * 60) + verdicts("inflow_m3_h", [5, *[0] * 60]))


def test_level_may_pass_through_a_sentinel_value():
    assert not any(verdicts("level_m3", [9990, 9999, 10_004], site=site_of({"max_m3": 20_000})))


def test_laboratory_value_may_stay_fresh_for_longer_than_a_probes():
    pipeline = pipeline_of(site_of(checks={"ss": {"stale_after_s": 86_400}}))
    pipeline.take(Reading("clear", MIDNIGHT, {"ss": 12, "level_m3": 900}), MIDNIGHT + 8 * QUARTER)
    results = pipeline.advance(MIDNIGHT + 8 * QUARTER)
    assert (only(Reading, results)[0].values, only(Plan, results)[0].shortfall) == ({"ss": 12}, ())
    assert only(Plan, pipeline.advance(MIDNIGHT + 97 * QUARTER))[0].notes == (
        'the ss reading from "clear" is stale, so the value is unknown',
    )


def test_sudden_rise_of_inflow_alerts_but_a_spike_or_a_slow_rise_does_not():
    def surges(values):
        results = run("inflow_m3_h", [20 * value for value in values], source="sump")
        return [
            (i, a.level, a.state) for i, r in enumerate(results) for a in only(Alert, r) if a.kind == "inflow_surge"
        ]

    assert surges([*CALM, 15, 15.1, 25, 25.2, 10, 10.1]) == [
        (9, "warning", "raised"),
        (11, "critical", "raised"),
        (12, "critical", "cleared"),
    ]
    assert surges([*CALM, 40, 10]) == surges([10 * 1.01**i for i in range(80)]) == []


def test_foreseen_overflow_counts_down_and_clears():
    site = site_of(STORE | {"rate_m3_h": 900}, discharge={"max_m3_h": 100}, horizon_h=12)
    found = [a for r in run("level_m3", [750, 760, 900, 300], site) for a in only(Alert, r) if a.kind == "overflow"]
    assert [(a.subject, a.level, a.state, a.figures["hours_left"]) for a in found] == [
        ("clear", "warning", "raised", 5),
        ("clear", "critical", "raised", 2),
        ("clear", "critical", "cleared", 2),
    ]
    assert parse_time(found[0].figures["due"]) == MIDNIGHT + 20 * QUARTER


def test_overflow_at_the_edge_of_the_horizon_does_not_flicker_with_the_inflow():
    site = site_of(STORE | {"rate_m3_h": 900}, discharge={"max_m3_h": 125})
    results = run("inflow_m3_h", [201, 199, 202, 199, 201, *[198] * 5], site, "sump")
    assert [alerts(r, "overflow") for r in results] == [[("overflow", "raised")], *[[]] * 8, [("overflow", "cleared")]]


def decoded(payload, topic="minewatch/test/in/water/clear", site=None):
    return list(Decoder(site or site_of()).decode(Message(topic, json.dumps(payload).encode(), MIDNIGHT)))


@pytest.mark.parametrize(
    ("sent", "name", "value"),
    [
        ({"ss": "0.012 g/L"}, "ss", 12),
        ({"ss": "1.2e1"}, "ss", 12),
        ({"ss": {"value": 12000, "unit": "µg/l"}}, "ss", 12),
        ({"ss": "-9999 g/L"}, "ss", -9999),
        ({"inflow_m3_h": "50 L/s"}, "inflow_m3_h", 180),
        ({"inflow_m3_h": "2.4 ML/day"}, "inflow_m3_h", 100),
        ({"level_percent": 45}, "level_m3", 450),
        ({"level_m": 2.5}, "level_m3", 500),
        ({"level_m3": "250cm"}, "level_m3", 500),
        ({"temp": "68 °F"}, "temp", 20),
    ],
)
def test_value_is_brought_to_the_sites_unit(sent, name, value):
    (reading,) = decoded(sent, site=site_of(checks={"temp": {"unit": "°C"}}))
    assert reading.values[name] == value


def test_unit_is_not_guessed_at():
    (reading,) = decoded({"cond": "3 mS/cm", "ss": "12 ERR"}, site=site_of(checks={"cond": {}}))
    assert (reading.values, list(reading.faults)) == ({"cond": None, "ss": None}, ["cond"])
    assert "set `checks.cond.unit`" in reading.faults["cond"].reason


def test_value_in_a_unit_of_something_else_is_a_fault():
    pipeline = pipeline_of(site_of())
    pipeline.take(*decoded({"ss": "12 NTU", "ph": 7}), MIDNIGHT)
    (reading,), (plan,) = (only(kind, results) for results in [pipeline.advance(MIDNIGHT)] for kind in (Reading, Plan))
    assert (reading.values, reading.faults["ss"].check, plan.flows) == ({"ss": None, "ph": 7}, "unit", ())


@pytest.mark.parametrize("header", ["Time,SS (g/L),Level [m]", "time,ss,level\n,g/l,m", "time,ss（kg/m³）,level_m"])
def test_table_gives_its_units_in_headings_or_a_row(tmp_path, header):
    (path := tmp_path / "clear.csv").write_text(f"{header}\n0,0.012,2.5\n60,0.013,2.6")
    values = next(read_readings(path, Validator(site_of()))).values
    assert (values["ss"], values["level_m3"]) == (12, 500)
    path.write_text("time,ss (lb/gal)\n0,1")
    with pytest.raises(InputError, match='line 2: ss: "lb/gal" cannot be converted to mg/L'):
        list(read_readings(path, Validator(site_of())))


def test_chirpstack_and_things_stack_uplinks_become_readings(data):
    site, folder = minewatch.load_site(ROOT / "config/waterworks.yaml"), data / "gateway_messages"
    chirp = json.loads((folder / "DL-PHEHT_ChirpStack_payload.json").read_text())
    things = json.loads((folder / "EM500-UDL_ThingsStackCommunity_payload.json").read_text())
    topic = "application/32dafeb5/device/70b3d57ba0003bb8/event/up"
    with pytest.raises(InputError, match=r"nothing at object\.ph\.value: does the gateway decode"):
        decoded(chirp, topic, site)
    chirp["object"], things["uplink_message"]["decoded_payload"] = {"ph": {"value": 7.11}}, {"distance": 1700}
    assert decoded(chirp, topic, site) == [Reading("filtered", parse_time("2024-11-10T12:51:50Z"), {"ph": 7.11})]
    assert decoded(chirp | {"deviceInfo": {"devEui": "another"}}, topic, site) == []
    assert decoded(things, "v3/mine@ttn/devices/filtered-level/up", site) == [
        Reading("filtered", parse_time("2023-05-19T05:33:35.848446463Z"), {"level_m3": 3.5 * 400})
    ]


def test_source_may_be_a_bare_number_or_a_filter_and_never_takes_our_own_output():
    sources = [
        {"topic": "#", "id": "clear", "values": {"ss": "$.Tags[?@.name == 'AIT-7'].v"}},
        {"topic": "plc/flow", "values": {"inflow_m3_h": {"path": "$", "unit": "L/s"}}},
    ]
    site, tags = site_of(sources=sources), {"Tags": [{"name": "AIT-6", "v": 1}, {"name": "AIT-7", "v": "ERR"}]}
    assert decoded(50, "plc/flow", site) == [Reading("inflow", MIDNIGHT, {"inflow_m3_h": 180})]
    assert decoded(tags, "scada", site) == [Reading("clear", MIDNIGHT, {"ss": None})]
    assert decoded(tags, "minewatch/test/plan", site) == []
    assert decoded({"ss": 3}, site=site) == [Reading("clear", MIDNIGHT, {"ss": 3})]


def test_stuck_probe_and_surge_outlive_a_restart(tmp_path):
    def send(bench, i, inflow):
        payload = json.dumps({"ss": 11, "inflow_m3_h": inflow}).encode()
        bench.feed([Message("minewatch/test/in/water/clear", payload, MIDNIGHT + i * QUARTER)], MIDNIGHT + i * QUARTER)
        return {key: alert.id for key, alert in bench.alerts().items()}

    with Bench(site_of(), tmp_path, MIDNIGHT) as bench:
        before = [send(bench, i, 200 + i % 3 + 200 * (i > 46)) for i in range(50)][-1]
    with Bench(site_of(), tmp_path, MIDNIGHT + 50 * QUARTER) as bench:
        assert send(bench, 50, 401) == before
    assert before.keys() == {("faulty_probe", "clear"), ("inflow_surge", "inflow")}


def test_store_from_before_the_checks_opens_whole_and_its_readings_are_checked(tmp_path):
    old_plan = '{"schema":1,"time":"1970-01-01T00:00:00.000000Z","flows":[],"shortfall":[],"solver":"exact","gap":0.0}'
    with closing(Database(tmp_path)) as database:
        database.rows("INSERT INTO plan VALUES (0, ?)", old_plan)
        database.rows(
            "INSERT INTO reading VALUES ('clear', 'ss', ?1, -9999, NULL), ('sump', 'inflow_m3_h', ?1, 70, NULL)",
            MIDNIGHT,
        )
    with Bench(site_of(), tmp_path, MIDNIGHT) as bench:
        bench.step(MIDNIGHT)
        old, new = (payload for (payload,) in bench.rows("SELECT payload FROM plan"))
        assert old == old_plan
    assert (json.loads(new)["flows"], json.loads(new)["inflow_m3_h"]) == ([], 70)


def test_service_plans_by_swarm_from_a_gateways_topic(tmp_path, broker, client, influx):
    source = {"topic": "lora/+/up", "id": "clear", "time": "at", "values": {"level_percent": "o.full", "ph": "o.pH"}}
    plant = small(STORE | {"rate_m3_h": 20}, solver="tsa-gapso", period_s=1, sources=[source])
    links = {"mqtt": {"port": broker.port}, "influxdb": {"url": influx.url, "database": "mine"}}
    (site := tmp_path / "site.yaml").write_text(yaml.safe_dump({"site": "test", "water": plant, **links}))
    with Service(site):
        client.wait_online()
        for payload in ("not JSON", json.dumps({"at": format_time(time.time_ns()), "o": {"full": 16, "pH": 99}})):
            client.paho.publish("lora/7/up", payload, qos=1)
        wait_for(lambda: any(a["level"] == "critical" for a in client.on("alert/tank_empty/clear")), "the alert")
        (fault,) = wait_for(lambda: influx.query("SELECT * FROM probe_fault"), "the fault")
        wait_for(lambda: influx.query("SELECT * FROM tank WHERE level_m3 < 161"), "the level")
        (stored,) = influx.query("SELECT * FROM water")
    assert client.on("alert/tank_empty")[-1]["hours_left"] == pytest.approx(2, abs=0.01)
    assert {plan["solver"] for plan in client.on("plan")} == {"tsa-gapso"}
    assert (fault["parameter"], fault["check"], fault["value"]) == ("ph", "range", 99)
    assert (stored["level_m3"], "ph" in stored) == (160, False)


def test_replay_prints_the_readings_that_it_refuses(tmp_path):
    (tmp_path / "in.csv").write_text("datetime,ph,turb\n2019-01-01 00:00,8.4,3\n2019-01-01 00:15,14.9,-9999")
    done = cli("replay", "-c", ROOT / "config/river.yaml", tmp_path / "in.csv", "--faults", "--json")
    faults = [line for line in map(json.loads, done.stdout.splitlines()) if "check" in line]
    assert [(f["parameter"], f["check"], f["value"]) for f in faults] == [
        ("ph", "range", 14.9),
        ("turb", "sentinel", -9999),
    ]
    assert "readings refused, by check: range 1, sentinel 1" in done.stderr
