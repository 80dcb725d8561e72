"""TLS, logins and access rules, against real Mosquitto and InfluxDB."""

import asyncio
import base64
import json
import subprocess
import sys
import tempfile
import urllib.error
from contextlib import AsyncExitStack
from pathlib import Path

import numpy as np
import psutil
import pytest

from minewatch.adapters.files.site_file import load_site
from minewatch.adapters.influxdb.client import InfluxWriter, Unavailable
from minewatch.adapters.inputs.raw_message import MAX_PAYLOAD_BYTES
from minewatch.adapters.mqtt import Broker, BrokerError, Publication
from minewatch.adapters.security.secrets import read_secret
from minewatch.cli.app import main
from minewatch.cli.check import run_check
from minewatch.errors import InputError
from minewatch.offline.checks.connections import probe_links
from minewatch.records.times import format_time
from minewatch.settings.connections import InfluxDb, Mqtt
from tests.support.secure import LOGINS, PASSWORD, SECRET, SecureInfluxDb, SecureMosquitto, write_secrets
from tests.support.servers import DIRECT, Service, find_program, free_port, wait_for
from tests.support.sites import MINE, make_site, sources_apart, write_picks, write_site

pytestmark = pytest.mark.skipif(
    not (find_program("mosquitto") and find_program("influxd")), reason="apt install mosquitto influxdb"
)


@pytest.fixture(scope="module")
def secrets(tmp_path_factory):
    folder = write_secrets(tmp_path_factory.mktemp("secrets"))
    locking = ["openssl", "pkey", "-in", "client.key", "-out", "locked.key", "-aes128", "-passout", f"pass:{SECRET}"]
    subprocess.run(locking, cwd=folder, check=True)
    return folder


@pytest.fixture(scope="module")
def mosquitto(tmp_path_factory, secrets):
    with SecureMosquitto(tmp_path_factory.mktemp("mosquitto"), secrets, client_certificates=True) as server:
        yield server


@pytest.fixture(scope="module")
def influxdb(tmp_path_factory, secrets):
    with SecureInfluxDb(tmp_path_factory.mktemp("influxdb"), secrets) as server:
        yield server


@pytest.fixture
def links(secrets, mosquitto, influxdb):
    """The sections that work, or with some settings changed."""

    def section(right, changes):
        chosen = {"username": "minewatch", "password_file": "password", "ca_file": "ca.pem"} | right | (changes or {})
        return {key: str(secrets / value) if "_file" in key else value for key, value in chosen.items() if value}

    return lambda mqtt=None, influx=None: {
        "mqtt": section({"port": mosquitto.port, "cert_file": "client.pem", "key_file": "client.key"}, mqtt),
        "influxdb": section({"url": influxdb.url, "database": "mine"}, influx),
    }


def assert_holds_no_secret(text):
    """Nor its start as HTTP sends it."""
    assert SECRET not in text
    assert base64.b64encode(f"minewatch:{SECRET}".encode()).decode() not in text
    assert "PRIVATE KEY" not in text


NO_CERTIFICATES = {"ca_file": None, "cert_file": None, "key_file": None}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ca_file": "other-ca.pem"}, "not trusted"),
        ({"ca_file": None}, "not trusted"),
        ({"ca_file": "client.key"}, "holds no certificate"),
        ({"password_file": "wrong"}, "password_file"),
        ({"password_file": PASSWORD}, "password_file: there is no such file"),
        ({"password_file": "client.key"}, "on one line"),
        ({"cert_file": "client.pem", "key_file": "stranger.key"}, "is not the key of"),
        ({"cert_file": "client.pem", "key_file": "locked.key"}, "has a passphrase"),
        ({"cert_file": "client.pem", "key_file": "password"}, "holds no private key"),
        ({"cert_file": "client.pem", "key_file": "."}, "cannot be read: is a directory"),
        ({"cert_file": "client.pem", "key_file": "-----BEGIN PRIVATE KEY-----\n" + "A" * 300}, "no such file"),
    ],
)
async def test_each_link_names_its_fault_and_no_secret(links, change, message):
    probes = await probe_links(make_site(**links(change, change)))
    assert [(probe.ok, message in probe.detail) for probe in probes] == [(False, True)] * 2, probes
    assert_holds_no_secret(str(probes))


async def test_certificate_for_another_host_is_refused(links, influxdb):
    named = links({"host": "localhost"}, {"url": influxdb.url.replace("127.0.0.1", "localhost")})
    assert ["for another host" in probe.detail for probe in await probe_links(make_site(**named))] == [True] * 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cert_file": None, "key_file": None}, "`cert_file`"),
        ({"cert_file": "stranger.pem", "key_file": "stranger.key"}, "`cert_file`"),
        ({"username": None, "password_file": None}, "refuses the login"),
        (NO_CERTIFICATES, "if this port is for TLS"),
    ],
)
async def test_brokers_refusal_is_explained_at_once(links, change, message):
    broker, database = await asyncio.wait_for(probe_links(make_site(**links(change))), 8)
    assert (broker.ok, database.ok) == (False, True)
    assert message in broker.detail


async def test_tls_to_a_plain_port_says_so(links, mosquitto):
    broker, _ = await probe_links(make_site(**links({"port": mosquitto.plain_port})))
    assert "does not answer in TLS" in broker.detail


def test_servers_of_the_tests_keep_to_loopback(mosquitto, influxdb):
    sockets = [
        each for server in (mosquitto, influxdb) for each in psutil.Process(server.process.pid).net_connections()
    ]
    assert [each.laddr.ip for each in sockets if each.status == "LISTEN"] == ["127.0.0.1"] * 4


async def test_plain_http_to_a_tls_port_sets_no_line_aside(links, influxdb):
    settings = links(influx=NO_CERTIFICATES | {"url": influxdb.url.replace("https", "http")})["influxdb"]
    async with InfluxWriter(InfluxDb(**settings)) as writer:
        with pytest.raises(Unavailable, match="should start with https") as caught:
            await writer.write(["m v=1 1"])
    assert caught.value.needs_person


@pytest.mark.usefixtures("compiled")
@pytest.mark.parametrize(
    ("command", "change", "code", "message"),
    [
        ("check", {"password_file": "absent"}, 1, "mqtt.password_file: there is no such file"),
        ("check --offline", {"password_file": "absent"}, 0, "site file"),
        ("check", {"password_file": "wrong"}, 1, "refuses the login"),
        ("test-alert", {"ca_file": "other-ca.pem"}, 1, "not trusted"),
        ("test-alert", {"key_file": "locked.key"}, 2, "has a passphrase"),
        ("replay --publish picks.csv", {"password_file": "wrong"}, 2, "refuses the login"),
        ("replay --publish picks.csv", {"host": "localhost"}, 2, "for another host"),
        ("run", {"key_file": "stranger.key"}, 2, "is not the key of"),
    ],
)
def test_command_explains_a_fault_of_its_link(tmp_path, monkeypatch, capfd, links, command, change, code, message):
    write_site(tmp_path, **links(change))
    write_picks(tmp_path / "picks.csv", {"a": MINE.picks(sources_apart(1)[0], np.random.default_rng(0))})
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["minewatch", *command.split()])
    monkeypatch.setattr("minewatch.logs.log_to_stderr", lambda _: None)
    with pytest.raises(SystemExit) as caught:
        main()
    printed = "".join(capfd.readouterr())
    assert (caught.value.code, message in printed) == (code, True), printed
    assert_holds_no_secret(printed)


@pytest.mark.parametrize(
    "line",
    [
        "mqtt: {password: %s}",
        "mqtt: mqtt://me:%s@broker",
        "mqtt: {host: 'me:%s@broker'}",
        "seedlink: [{host: 'me:%s@ring'}]",
        "influxdb: https://me:%s@db",
        "influxdb: {url: 'http://db', bucket: b, token: %s}",
        "influxdb: {url: 'http://me:%s@db', database: d}",
        "influxdb: {url: 'http://me:%s/x@db', database: d}",
        "influxdb: {url: 'http://me:%s', database: d}",
        "influxdb: {url: 'http://db/?u=me&p=%s', database: d}",
        "influxdb: {url: 'http://db/#%s', database: d}",
    ],
)
def test_secret_written_in_the_site_file_is_refused_and_not_repeated(tmp_path, line):
    site = write_site(tmp_path)
    site.write_text(f"{line % SECRET}\n{site.read_text()}")
    with pytest.raises(InputError, match=f"line 1: {line.partition(':')[0]}") as caught:
        load_site(site)
    assert_holds_no_secret(str(caught.value))


@pytest.mark.parametrize("value", ["*hush123", "!hush!123"])
def test_secret_that_yaml_takes_for_an_alias_or_a_tag_is_not_repeated(tmp_path, value):
    (site := tmp_path / "site.yaml").write_text(f"mqtt:\n  password: {value}\n")
    with pytest.raises(InputError, match="line 2: is not valid YAML") as caught:
        load_site(site)
    assert "hush" not in str(caught.value)


def test_check_warns_of_a_secret_that_is_exposed_or_unused(tmp_path, capsys):
    def warnings(**links):
        run_check(write_site(tmp_path, **links), None, (), offline=True, as_json=False)
        return [line for line in capsys.readouterr().out.splitlines() if "warning" in line]

    with tempfile.NamedTemporaryFile(dir="/tmp") as file:
        login = {"username": "me", "password_file": file.name}
        assert warnings(mqtt=login, influxdb={"url": "https://db.invalid", "database": "d"} | login) == []
        Path(file.name).chmod(0o644)
        found = warnings(mqtt=login | {"host": "broker.invalid"}, influxdb={"url": "http://db", "database": "d"})
    found += warnings(mqtt={"password_file": "absent"})
    assert all(word in line for word, line in zip(["unencrypted", "chmod", "not used"], found, strict=True))


def test_certificates_turn_tls_on_and_are_never_silently_unused():
    chosen = [Mqtt(), Mqtt(ca_file="ca.pem"), Mqtt(tls="yes"), Mqtt(tls="no"), Mqtt(tls=True, port=1)]
    assert [(mqtt.tls, mqtt.port) for mqtt in chosen] == [(0, 1883), (1, 8883), (1, 8883), (0, 1883), (1, 1)]
    with pytest.raises(ValueError, match="`tls` is off"):
        Mqtt(tls=False, ca_file="ca.pem")
    with pytest.raises(ValueError, match="should start with https"):
        InfluxDb(url="http://db", database="d", ca_file="ca.pem")


@pytest.mark.parametrize("name", ["secrets_token", "token"])
def test_credential_stands_in_for_a_file_out_of_reach(tmp_path, monkeypatch, name):
    (tmp_path / name).write_text("given\r\n", encoding="utf-16")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert read_secret(tmp_path / "secrets/token", "key") == "given"


@pytest.mark.usefixtures("compiled")
async def test_service_works_over_tls_and_shows_and_stores_no_secret(tmp_path, links, influxdb):
    """InfluxDB refuses the first run's password, which fills logs, status and alerts with its complaints."""
    port, seen = free_port(), []

    def site(**changes):
        return write_site(tmp_path, {"association": {"wait_s": 0.2}}, http={"port": port}, **links(**changes))

    async def hear(connection, *words):
        async with asyncio.timeout(30):
            async for message, acknowledge in connection.messages():
                acknowledge()
                seen.append(message.payload.decode())
                if all(word in "".join(seen) for word in words):
                    break

    async with Broker(Mqtt(**links()["mqtt"])).connect() as connection:
        await connection.subscribe("minewatch/test/#")
        with Service(site(influx={"password_file": "wrong"})) as service:
            await hear(connection, '"online"')
            await connection.publish(
                Publication(f"minewatch/test/in/trigger/{pick.sensor}", json.dumps({"time": format_time(pick.time_ns)}))
                for pick in MINE.picks(sources_apart(1)[0], np.random.default_rng(0))
            )
            await hear(connection, '"final":true', "HTTP 401", '"kind":"link_down"')
            seen.append(health(port))
    with Service(site()):
        wait_for(lambda: influxdb.query("SELECT * FROM event"), "the point that was kept")
    assert "HTTP 401" in seen[-1]
    assert "HTTP 401" in service.log
    stored = [path.read_bytes().decode("latin-1") for path in (tmp_path / "state").rglob("*") if path.is_file()]
    assert_holds_no_secret("".join([service.log, *seen, *stored]))


def health(port):
    try:
        return DIRECT.open(f"http://127.0.0.1:{port}/healthz").read().decode()
    except urllib.error.HTTPError as unhealthy:
        return unhealthy.read().decode()


OUTPUTS = {"event", "plan", "status", "alert/large_event/mine", "health/S01", "statistics/mine", "node/level-9/status"}
MAY_WRITE = {
    "S01": {"in/trigger/S01", "in/waveform/S01"},
    "clear": {"in/water/clear"},
    "control-room": {"in/ack", "in/ack/large_event/mine", "in/test"},
    "level-9": {"in/node/level-9/picks", "node/level-9/status"},
}
MAY_READ = {"S01": set(), "clear": set(), "control-room": OUTPUTS, "level-9": {"node/level-9/in/request"}}
OTHERS = {"in/trigger/S02", "in/trigger/control-room", "in/water/S01", "in/node/S01/picks", "node/level-8/in/request"}
TOPICS = OTHERS.union(*MAY_WRITE.values(), *MAY_READ.values())


async def test_each_login_writes_and_reads_its_own_topics_and_no_others(links):
    async with AsyncExitStack() as stack:
        connections = {}
        for name in LOGINS:
            broker = Broker(Mqtt(**links({"username": name})["mqtt"]))
            connections[name] = await stack.enter_async_context(broker.connect())
            await connections[name].subscribe("minewatch/rules/#")
        for name, connection in connections.items():
            await connection.publish(Publication(f"minewatch/rules/{topic}", name) for topic in TOPICS)
        heard = {}
        for name, connection in connections.items():
            # Its reply comes behind every message that the broker has passed on.
            await connection.subscribe("nothing")
            messages = [(await anext(connection.messages()))[0] for _ in range(connection.waiting)]
            heard[name] = [(m.payload.decode(), m.source.removeprefix("minewatch/rules/")) for m in messages]
    written = {name: {topic for sender, topic in heard["minewatch"] if sender == name} for name in LOGINS}
    assert written == MAY_WRITE | {"minewatch": TOPICS}
    assert {name: {topic for _, topic in heard[name]} for name in LOGINS} == MAY_READ | {"minewatch": TOPICS}


async def test_broker_turns_away_a_packet_larger_than_the_service_takes(links):
    async with Broker(Mqtt(**links()["mqtt"])).connect() as connection:
        await connection.publish([Publication("minewatch/size/in", "x" * (MAX_PAYLOAD_BYTES - 100))])
        with pytest.raises(BrokerError):
            await connection.publish([Publication("minewatch/size/in", "x" * MAX_PAYLOAD_BYTES)])


async def test_deep_queue_outlives_a_restart_of_the_broker(tmp_path, secrets):
    with SecureMosquitto(tmp_path, secrets) as server:
        login = {"username": "minewatch", "password_file": secrets / "password", "ca_file": secrets / "ca.pem"}
        broker = Broker(Mqtt(port=server.port, **login))
        async with broker.connect("away") as connection:
            await connection.subscribe("minewatch/queue/in")
        async with broker.connect() as connection:
            await connection.publish(Publication("minewatch/queue/in", str(i)) for i in range(3000))
        server.stop()
        server.start()
        async with asyncio.timeout(20), broker.connect("away") as connection:
            for i in range(3000):
                message, acknowledge = await anext(connection.messages())
                acknowledge()
                assert int(message.payload) == i
