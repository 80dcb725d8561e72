"""Who may read and who may change, over the real port."""

import base64
import ssl
import time
import urllib.request

import pytest

from minewatch.records.times import SECOND
from tests.support.reviewed_mine import WATCHED, send_event
from tests.support.secure import write_secrets
from tests.support.servers import wait_for
from tests.support.sites import MINE, cli
from tests.support.web import PASSWORD, WebService

pytestmark = pytest.mark.usefixtures("compiled")


def test_each_changing_route_refuses_without_a_login_its_token_or_its_own_page(tmp_path, broker, client):
    with WebService(tmp_path, broker, seismic=MINE.section() | WATCHED, water=None) as service:
        client.wait_online()
        send_event(client, time.time_ns() - SECOND, 1.6)
        (event,) = wait_for(client.finals, "the event")
        change = {"revision": event["revision"], "kind": "blast"}
        # The alert comes first, since the review clears it.
        routes = {"/ack": {"id": client.on("alert/large_event")[0]["id"]}}
        routes |= {f"/events/{event['id']}/{name}": change for name in ("preview", "review")} | {"/logout": {}}

        def statuses(headers):
            return {service.post(path, body, headers).status for path, body in routes.items()}

        assert statuses({}) == {403}
        assert "minewatch user add" in service.post("/login", {"name": "", "password": ""}).json["error"]
        site = tmp_path / "site.yaml"
        assert cli("user", "add", "-c", site, "Ana", input="short\n").returncode == 2
        assert cli("user", "add", "-c", site, "Ana", input=f"{PASSWORD}\n").returncode == 0
        wait_for(lambda: service.get("/session").json["has_users"], "the user")
        own = service.log_in("Ana")
        assert statuses({}) == statuses({"X-Minewatch-Token": own["X-Minewatch-Token"]}) == {401}
        assert statuses({"Cookie": own["Cookie"]}) == statuses(own | {"X-Minewatch-Token": "é"}) == {403}
        for foreign in (
            {"Origin": "http://example.com"},
            {"Origin": "http://127.0.0.1:1"},
            {"Sec-Fetch-Site": "same-site"},
        ):
            assert statuses(own | foreign) == {403}
        path = f"/events/{event['id']}/review"
        assert service.post(path, change, own | {"Content-Type": "text/plain"}).status == 415
        assert service.post(path, change | {"picks": [{"sensor": "S99", "phase": "P", "at_s": 0}]}, own).status == 400
        assert service.get(f"/events/{event['id']}").json == event
        assert service.get(f"/events/{event['id']}/traces?start_s=0").json["error"].startswith("stop_s")

        assert [service.post(*route, own).status for route in routes.items()] == [202, 200, 200, 200]
        assert statuses(own) == {401}
        own = service.log_in("Ana")
        assert service.post(path, change, own).status == 409
        cli("user", "add", "-c", site, "Ana", input="another password\n")
        wait_for(lambda: service.post(path, change, own).status == 401, "the new password to end the login")
    stored = b"".join(file.read_bytes() for file in (tmp_path / "state").iterdir())
    assert (b"$argon2id$" in stored, PASSWORD.encode() in stored, PASSWORD in service.log) == (True, False, False)


def test_attempts_are_limited_and_a_locked_name_does_not_lock_the_others(tmp_path, broker):
    service = WebService(tmp_path, broker, water=None)
    service.add_user("Ana")
    service.add_user("Bo")
    with service:
        tries = [service.post("/login", {"name": "Ana", "password": word}) for word in [*"abcde", PASSWORD]]
        assert [reply.status for reply in tries] == [401] * 5 + [429]
        assert 0 < int(tries[-1].headers["Retry-After"]) <= 300
        assert service.post("/login", {"name": "nobody", "password": "a"}).json == tries[0].json
        cookie = service.post("/login", {"name": "Bo", "password": PASSWORD}).headers["Set-Cookie"]
    assert all(part in cookie for part in ("HttpOnly", "SameSite=Strict"))


def test_reading_can_need_a_login_and_the_port_can_serve_tls(tmp_path, broker):
    secrets = write_secrets(tmp_path / "secrets")
    http = {"login_to_read": True, "cert_file": str(secrets / "broker.pem"), "key_file": str(secrets / "broker.key")}
    service = WebService(tmp_path, broker, water=None, http=http)
    service.add_user("Ana")
    service.url = service.url.replace("http", "https")
    tls = urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=secrets / "ca.pem"))
    service.opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), tls)
    closed = (
        "/live",
        "/events",
        "/selection",
        "/selection.csv",
        "/plans",
        "/metrics",
        "/events/a/review",
        "/events/a/traces",
    )
    with service:
        assert {service.get(path).status for path in closed} == {401}
        assert (service.get("/").status, service.get("/healthz").json.keys()) == (200, {"schema", "state"})
        assert "Secure" in service.post("/login", {"name": "Ana", "password": PASSWORD}).headers["Set-Cookie"]
        assert service.get("/live", headers=service.log_in("Ana")).status == 200
        basic = [
            {"Authorization": f"Basic {base64.b64encode(f'Ana:{word}'.encode()).decode()}"} for word in (PASSWORD, "x")
        ]
        assert [service.get("/metrics", headers=own).status for own in basic] == [200, 401]
        assert service.post("/ack", {"id": "a"}, basic[0]).status == 401
