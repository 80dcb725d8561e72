"""The service and `check`, with a real server at the other end of each kind of PLC link."""

import json
import sqlite3
from contextlib import closing

import pytest
import yaml
from asyncua import ua

from minewatch.offline.checks.site_check import check_site
from minewatch.settings.site import Site
from tests.support.plants import small
from tests.support.plcs import EdgeNode, ModbusPlc, OpcPlc, plc_of, words
from tests.support.servers import Service, free_port, wait_for


def write(folder, broker, section):
    (path := folder / "site.yaml").write_text(
        yaml.safe_dump({"site": "test", "water": small(), "mqtt": {"port": broker.port}, **section})
    )
    return path


def wait_until_barred(client, reason):
    """`reason` is None for a tank that serves again."""

    def holds():
        plans = client.on("plan")
        return plans and [entry["reason"] for entry in plans[-1]["barred"]] == [reason] * bool(reason)

    wait_for(holds, f"a plan that bars the tank for: {reason}")


def journalled(folder):
    with closing(sqlite3.connect(folder / "state/minewatch.db")) as store:
        rows = store.execute("SELECT payload FROM journal WHERE source LIKE 'plc:%' ORDER BY id").fetchall()
    return [sample[2] for (payload,) in rows for sample in json.loads(payload)["samples"]]


@pytest.mark.parametrize("kind", ["modbus", "opcua", "sparkplug"])
def test_dirty_water_bars_the_tank_also_after_the_plc_restarts_and_a_lost_link_makes_it_unknown(
    tmp_path, broker, client, kind
):
    with plc_of(kind, tmp_path, broker) as plc, Service(write(tmp_path, broker, plc.section(0.2))) as service:
        client.wait_online()
        if kind == "sparkplug":
            plc.birth()
        plc.set(64)
        wait_until_barred(client, "ss 64 is above 30")
        plc.set(12)
        wait_until_barred(client, None)
        plc.stop()
        wait_until_barred(client, "ss is unknown")
        told = wait_for(lambda: [a for a in client.on("alert/faulty_probe") if a["level"] == "warning"], "the alert")
        assert ("gone offline" if kind == "sparkplug" else f"link to {kind}") in told[-1]["message"]
        plc.set(71.3)
        plc.start()
        wait_until_barred(client, "ss 71.3 is above 30")
    assert {64, 12, None, 71.3} <= set(journalled(tmp_path))
    assert "Traceback" not in service.log
    # Nothing but reading was asked of it.
    assert (getattr(plc, "functions", {3}), getattr(plc, "commands", [])) == ({3}, [])


def test_aliases_outlive_a_restart_of_the_service_and_bad_quality_is_unknown(tmp_path, broker, client):
    with EdgeNode(broker) as node:
        site = write(tmp_path, broker, node.section(None))
        with Service(site):
            client.wait_online()
            node.set(11)
            wait_for(
                lambda: any("no birth message has come" in a["message"] for a in client.on("alert/faulty_probe")),
                "the alert",
            )
            wait_until_barred(client, "ss is unknown")
            node.birth()
            wait_until_barred(client, None)
        wait_for(lambda: client.on("status")[-1]["state"] == "offline", "the stop")
        with Service(site):
            client.wait_online()
            node.set(64)
            wait_until_barred(client, "ss 64 is above 30")
            node.set(12, quality=0)
            wait_until_barred(client, "ss is unknown")


def checked(section, **plant):
    site = Site.model_validate({"site": "test", "water": small({"max_m3": 1000, "level_m3": 1}, **plant), **section})
    return [row[1:] for row in check_site(site, offline=False) if row[0].startswith(("modbus", "opcua", "sparkplug"))]


def test_check_prints_each_register_as_the_service_would_take_it():
    holding = [
        *words("f", 7.1)[::-1],
        *words("h", -25),
        *words("I", 70_000),
        0b100,
        *words("f", -999.9),
        *words("f", float("nan")),
    ]
    registers = [
        {"parameter": "ph", "address": 2, "type": "float32", "word_order": "little"},
        {"parameter": "temp", "address": 4, "type": "int16", "scale": 0.1},
        {"parameter": "inflow_m3_h", "address": 5, "type": "uint32", "unit": "L/min"},
        {"parameter": "level_percent", "address": 0, "table": "input", "byte_order": "little"},
        {"id": "p", "parameter": "running", "address": 7, "bit": 2},
        {"id": "p", "parameter": "in_service", "address": 1, "table": "coil"},
        {"parameter": "ss", "address": 8, "type": "float32"},
        {"parameter": "ss", "address": 10, "type": "float32"},
        {"parameter": "ss", "address": 900},
    ]
    pumps = [{"id": "p", "from": "clear", "to": "discharge", "m3_h": 10, "kw": 1}]
    with ModbusPlc(holding, inputs=[45 << 8], coils=[False, True]) as plc:
        link = {"port": plc.port, "registers": [{"id": "clear"} | register for register in registers]}
        rows = checked({"modbus": [link]}, pumps=pumps)
    assert [detail for result, detail in rows if result == "ok"] == [
        "clear ph = 7.1",
        "clear temp = -2.5",
        "clear inflow_m3_h = 4200 m3/h",
        "clear level_m3 = 450 m3",
        "p running = 1",
        "p in_service = 1",
    ]
    failures = [detail for result, detail in rows if result == "failed"]
    assert all(
        cause in detail
        for cause, detail in zip(("logger's code", "no number", "no such address"), failures, strict=True)
    )
    assert plc.functions <= {1, 2, 3, 4}
    assert checked({"modbus": [link | {"port": free_port()}]}, pumps=pumps) == [
        ("failed", "no connection can be made: check the host and the port")
    ]


def test_check_of_opc_ua_names_a_bad_value_a_wrong_login_and_a_server_that_is_not_the_one_trusted(tmp_path):
    with OpcPlc(tmp_path) as plc:
        (link,) = plc.section(1)["opcua"]

        def outcome(**changes):
            ((result, detail),) = checked({"opcua": [link | {"timeout_s": 3} | changes]})
            return f"{result}: {detail}"

        assert outcome() == "ok: clear ss = 10 mg/L"
        assert "check `username` and `password_file`" in outcome(username="writer")
        assert "`server_cert_file` is its own" in outcome(server_cert_file=str(tmp_path / "stranger.pem"))
        assert outcome(cert_file=None, key_file=None, server_cert_file=None).startswith("failed")
        assert "holds no private key" in outcome(key_file=link["cert_file"])
        for node, cause in (("nsu=urn:plant;s=AIT8", "BadNodeIdUnknown"), ("nsu=urn:absent;i=1", "no namespace")):
            assert cause in outcome(nodes=[link["nodes"][0] | {"node": node}])
        plc.set(10, ua.StatusCodes.UncertainSensorNotAccurate)
        assert "UncertainSensorNotAccurate" in outcome()


def test_check_asks_an_edge_node_for_its_birth_only_where_that_is_allowed(broker, monkeypatch):
    with EdgeNode(broker) as node:
        assert checked(node.section(None, request_rebirth=True) | {"mqtt": {"port": broker.port}}) == [
            ("ok", "clear ss = 10 mg/L")
        ]
        monkeypatch.setattr("minewatch.offline.checks.plc_values._LISTEN_S", 0.3)
        ((result, detail),) = checked(node.section(None) | {"mqtt": {"port": broker.port}})
    assert (result, "no value came in" in detail, len(node.commands)) == ("warning", True, 1)
