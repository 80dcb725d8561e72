"""Picker nodes and the service that locates."""

import asyncio
import json
import tracemalloc
from contextlib import AsyncExitStack, ExitStack

import numpy as np
import pytest

import minewatch
from minewatch import InputError
from minewatch.adapters.files.seismic_model import load_seismic_model
from minewatch.adapters.inputs.decoder import Decoder
from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.miniseed import encode
from minewatch.pipeline.alerts.state import AlertState
from minewatch.pipeline.picker_node import NodePipeline
from minewatch.records import Waveform
from minewatch.records.times import SECOND
from minewatch.simulator.recorder import Recorder
from minewatch.simulator.seedlink_server import SeedLinkServer
from tests.support.engines import Bench, as_message
from tests.support.servers import Service, wait_for
from tests.support.shifts import CALIBRATED
from tests.support.sites import MINE, T0, make_site, recorded, sources_apart, write_miniseed, write_site

NAMES = list(MINE.sensors)
NODES = [{"id": "east", "sensors": NAMES[::2]}, {"id": "west", "sensors": NAMES[1::2]}]
SITE = make_site(CALIBRATED.section(), water=None, mqtt={}, nodes=NODES)


def recording(count):
    """Some of the events are too weak to trigger every sensor."""
    recorder = Recorder(CALIBRATED, T0, seed=5)
    sources = sources_apart(count, gap_s=0.8, seed=5, start_ns=T0 + SECOND // 2)
    recorder.add(MINE.brune(source, (-2.1, -0.5, -1.8)[i % 3]) for i, source in enumerate(sources))
    return list(recorded(recorder, 0.8 * count + 3, 0.25))


def comparable(events):
    """Only a node measures a pick's amplitude."""
    return [e | {"revision": 0, "picks": [pick | {"amplitude": None} for pick in e["picks"]]} for e in events]


@pytest.mark.usefixtures("compiled")
async def test_two_picker_processes_and_one_locator_give_the_events_of_one_process(tmp_path, broker, client):
    batches = recording(9)
    async with AsyncExitStack() as stack:
        servers = [await stack.enter_async_context(SeedLinkServer()) for _ in NODES]
        nodes = [node | {"seedlink": [{"port": server.port}]} for node, server in zip(NODES, servers, strict=True)]
        site = write_site(tmp_path / "site", CALIBRATED.section(), water=None, mqtt={"port": broker.port}, nodes=nodes)
        services = [stack.push(Service(site, node=name)) for name in (None, "east", "west")]
        await asyncio.gather(*(asyncio.to_thread(service.start) for service in services))
        await asyncio.to_thread(client.wait_online)
        for server in servers:
            await asyncio.wait_for(server.streaming.wait(), 30)
        for _, waveforms in batches:
            for waveform in waveforms:
                for record in encode(waveform):
                    servers[NAMES.index(waveform.sensor) % 2].add(f"MW_{waveform.sensor}", record)
            await asyncio.sleep(0.1)
        await asyncio.to_thread(wait_for, lambda: len(client.finals()) >= 9, "nine events")
    whole = write_miniseed(tmp_path / "all.mseed", (w for _, waveforms in batches for w in waveforms))
    alone = list(minewatch.replay(minewatch.load_site(write_site(tmp_path / "one", CALIBRATED.section())), whole))
    assert comparable(client.finals()) == comparable(alone)
    assert all(event["magnitude_type"] == "Mw" for event in alone[1::3])
    first = next(event for event in client.on("event") if event["id"] == alone[1]["id"])
    assert first["magnitude"] is not None
    assert any(pick["amplitude"] is None for event in client.finals() for pick in event["picks"]), "no weak onset"


class Wired(ExitStack):
    """The three engines, with their messages carried by hand."""

    def __init__(self, folder):
        super().__init__()
        self.service = self.enter_context(Bench(SITE, folder / "service", T0))
        self.nodes = {n["id"]: self.enter_context(Bench(SITE.on_node(n["id"]), folder / n["id"], T0)) for n in NODES}

    def step(self, now_ns, waveforms=(), cut_off=()):
        asks = [Message(p.topic, p.payload.encode(), now_ns) for p in self.service.sent()]
        for name, node in self.nodes.items():
            root = f"minewatch/test/node/{name}/in"
            own = [w for w in waveforms if w.sensor in SITE.on_node(name).own_sensors]
            inputs = [as_message(w, now_ns)._replace(source=f"{root}/waveform/{w.sensor}") for w in own]
            node.feed(inputs + [ask for ask in asks if ask.source.startswith(root) and name not in cut_off], now_ns)
            if name not in cut_off:
                self.service.feed([Message(p.topic, p.payload.encode(), now_ns) for p in node.sent()], now_ns)


def test_node_that_is_cut_off_is_an_alert_and_its_late_picks_double_no_event(tmp_path):
    with Wired(tmp_path) as mine:
        for now_ns, waveforms in recording(3):
            mine.step(now_ns, waveforms, cut_off=["west"])
        for second in range(1, 120, 2):
            mine.step(now_ns + second * SECOND, cut_off=["west"])
        before = mine.service.events()
        assert '"west" has stopped reporting' in mine.service.alerts()["node_fault", "west"].message
        for second in range(120, 130):
            mine.step(now_ns + second * SECOND)
        after = mine.service.events()
        assert ("node_fault", "west") not in mine.service.alerts()
    assert before
    assert all(event["final"] and event in after for event in before)
    assert len(after) == 3


def test_node_that_restarts_after_a_rush_of_data_holds_only_the_last_of_it():
    node, rng = (
        NodePipeline(SITE.seismic, load_seismic_model(SITE.seismic), SITE.nodes[0], AlertState()),
        np.random.default_rng(0),
    )
    rush = ((Waveform(NAMES[0], "GPZ", T0 + i * SECOND, 10_000.0, rng.normal(size=10_000)), T0) for i in range(1500))
    node.take(next(rush)[0], T0 - 10 * SECOND)
    tracemalloc.start()
    node.restore(rush, [], T0)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < 8 * 15_000_000 / 2


@pytest.mark.parametrize(
    ("topic", "payload", "reason"),
    [
        ("node/north/report", {}, "not a message from a node"),
        ("node/east/report", {"picks": [{"sensor": NAMES[1], "time_ns": T0}]}, "not one of node east"),
        ("node/east/report", {"picks": [{"sensor": NAMES[0], "time_ns": "soon"}]}, "picks.0.time_ns"),
        ("node/east/gossip", {}, "a node sends"),
        (f"waveform/{NAMES[0]}", {}, "picked on another computer"),
    ],
)
def test_message_that_no_node_should_send_is_refused(topic, payload, reason):
    with pytest.raises(InputError, match=reason):
        list(Decoder(SITE).decode(Message(f"minewatch/test/in/{topic}", json.dumps(payload).encode(), T0)))


@pytest.mark.parametrize(
    ("nodes", "reason"),
    [
        ([NODES[0], {"id": "west", "sensors": NAMES[:2]}], "listed twice"),
        ([{"id": "../up", "sensors": NAMES}], "use only letters"),
        ([NODES[0], NODES[0]], "listed 2 times"),
    ],
)
def test_mistake_in_the_nodes_is_named(tmp_path, nodes, reason):
    with pytest.raises(InputError, match=reason):
        minewatch.load_site(write_site(tmp_path, mqtt={"port": 1}, nodes=nodes))
