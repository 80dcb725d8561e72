"""The service with its HTTP port open, and what tests ask of it."""

import json
import urllib.error
import urllib.request
from dataclasses import replace
from typing import NamedTuple

import yaml

from minewatch.adapters.miniseed import encode
from minewatch.adapters.store.database import opened_for_changes
from minewatch.adapters.store.users import Users
from minewatch.simulator.recorder import Recorder
from tests.support.servers import DIRECT, Service, free_port
from tests.support.sites import T0, site_data

PASSWORD = "correct horse"


class Reply(NamedTuple):
    status: int
    headers: dict
    text: str

    @property
    def json(self):
        return json.loads(self.text)


def fetch(url, opener=DIRECT, **request):
    try:
        reply = opener.open(urllib.request.Request(url, **request), timeout=30)
    except urllib.error.HTTPError as refusal:
        reply = refusal
    with reply:
        return Reply(reply.status, dict(reply.headers), reply.read().decode())


class WebService(Service):
    """`sections` replace those of the usual site, and None takes one away."""

    def __init__(self, folder, broker, **sections):
        self.port, self.opener = free_port(), DIRECT
        self.url = f"http://127.0.0.1:{self.port}"
        site = site_data(mqtt={"port": broker.port}) | sections
        site["http"] = {"port": self.port} | site.get("http", {})
        super().__init__(folder / "site.yaml")
        (folder / "site.yaml").write_text(yaml.safe_dump(site))

    def get(self, path, **request):
        return fetch(self.url + path, self.opener, **request)

    def post(self, path, body, headers=()):
        headers = {"Content-Type": "application/json", **dict(headers)}
        return self.get(path, data=json.dumps(body).encode(), headers=headers)

    def add_user(self, name, password=PASSWORD):
        with opened_for_changes(self.folder / "state", creates=True) as database:
            Users(database).set_password(name, password)

    def log_in(self, name, password=PASSWORD):
        """The headers that a change needs."""
        reply = self.post("/login", {"name": name, "password": password})
        assert reply.status == 200, reply.text
        return {"Cookie": reply.headers["Set-Cookie"].partition(";")[0], "X-Minewatch-Token": reply.json["token"]}


def send_waveforms(client, mine, sources, duration_s):
    recorder = Recorder(mine, T0)
    recorder.add(sources)
    for _ in range(2 * duration_s):
        for waveform in recorder.record(0.5):
            # A record's station code cannot hold every name, and the topic's name counts.
            records = encode(replace(waveform, sensor="X"))
            client.send(f"waveform/{waveform.sensor}", b"".join(records), wait=False)
