"""Waveforms that come faster than they can be picked, and picking that goes on beside association."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.miniseed import encode
from minewatch.records.times import SECOND, parse_time
from minewatch.simulator.mine import GEOPHONE, Mine
from minewatch.simulator.recorder import Recorder
from minewatch.solvers.association.associator import Associator
from tests.support.engines import Bench
from tests.support.servers import wait_for
from tests.support.sites import T0, make_site, place, recorded

pytestmark = pytest.mark.usefixtures("compiled")
ROCK = replace(Mine.scattered(12).realistic(slow_every=0), instrument=GEOPHONE)
SITE = make_site(ROCK.section() | {"rules": {"large_event": [{"id": "mine", "magnitude": 0.7}]}}, water=None, mqtt={})
MAGNITUDES = {3: -1, 12: -0.8, 21: -1, 30: 0.2, 39: -1, 48.6: 1.2, 56: -1}


@pytest.fixture(scope="module")
def recording():
    rng, recorder = np.random.default_rng(1), Recorder(ROCK, T0)
    sources = [ROCK.brune(ROCK.source(T0 + round(at_s * SECOND), rng), mw) for at_s, mw in MAGNITUDES.items()]
    recorder.add(sources)
    return sources, list(recorded(recorder, 62, 0.25))


def queue(bench, batches, lane):
    for now_ns, waveforms in batches:
        if lane == "mqtt":
            bench.store(waveforms, now_ns)
        else:
            records = b"".join(record for waveform in waveforms for record in encode(waveform))
            bench.engine.journal.held.append(Message("seedlink:server", records, now_ns), [], now_ns)


def assert_each_once(bench, sources):
    events = bench.events()
    assert [event["final"] for event in events] == [True] * len(sources)
    assert max(math.dist(place(e), source.position) for e, source in zip(events, sources, strict=True)) < 100
    assert [e["magnitude"] for e in events] == pytest.approx(list(MAGNITUDES.values()), abs=0.5)


@pytest.mark.parametrize("lane", ["seedlink", "mqtt"])
def test_out_of_a_backlog_the_strongest_event_and_its_alert_come_first_and_none_is_lost(tmp_path, recording, lane):
    sources, batches = recording
    now_ns, order, alerted_after = batches[-1][0] + SECOND, [], None
    with Bench(SITE, tmp_path, T0) as bench:
        queue(bench, batches, lane)
        while bench.engine.journal.waiting:
            bench.step(now_ns)
            times_s = [round((parse_time(event["time"]) - T0) / SECOND) for event in bench.events()]
            order += [time_s for time_s in times_s if time_s not in order]
            if alerted_after is None and ("large_event", "mine") in bench.alerts():
                alerted_after = list(order)
        for later_s in (5, 10, 15):
            bench.step(now_ns + later_s * SECOND)
        assert_each_once(bench, sources)
        assert all(vitals.lost_s == 0 for vitals in bench.engine.pipeline.seismic.detector.health.vitals.values())
    assert 49 in alerted_after
    assert not {30, 39} & set(alerted_after)
    assert order.index(49) < order.index(30)


def test_picking_goes_on_during_a_long_search_and_a_stop_then_loses_nothing(tmp_path, recording, monkeypatch):
    sources, batches = recording
    coming, taken = iter(batches), threading.Event()

    def slow_add(self, picks, *arguments, add=Associator.add, **options):
        if threading.current_thread() is not threading.main_thread() and any(pick.snr > 1000 for pick in picks):
            later = [next(coming) for _ in range(12)]
            bench.store([waveform for _, waveforms in later for waveform in waveforms], later[-1][0])
            wait_for(lambda: not bench.engine.journal.waiting, "picking to go on")
            taken.set()
        return add(self, picks, *arguments, **options)

    with monkeypatch.context() as patch, Bench(SITE, tmp_path, T0) as bench, ThreadPoolExecutor(1) as thread:
        patch.setattr(Associator, "add", slow_add)
        bench.engine.use_threads(thread, thread)
        while not taken.is_set():
            now_ns, waveforms = next(coming)
            bench.store(waveforms, now_ns)
            bench.step(now_ns)
    with Bench(SITE, tmp_path, now_ns) as bench:
        assert bench.engine.journal.waiting >= 12 * 36
        for now_ns, waveforms in coming:
            bench.feed(waveforms, now_ns)
        bench.step(now_ns + 5 * SECOND)
        assert_each_once(bench, sources)
