"""A small mine's records, as a digitiser would send them, and what the pipeline makes of them."""

from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import groupby
from typing import NamedTuple

from minewatch.adapters.inputs.decoder import Decoder
from minewatch.adapters.inputs.raw_message import SEEDLINK, Message
from minewatch.adapters.miniseed import decode, encode
from minewatch.errors import InputError
from minewatch.pipeline.site_pipeline import Pipeline
from minewatch.records import Event, Pick, Waveform
from minewatch.records.times import SECOND, to_ns
from minewatch.simulator.mine import GEOPHONE, Mine, Source
from minewatch.simulator.recorder import Recorder
from tests.support.sites import T0, make_site, pipeline_of

SMALL = replace(Mine.scattered(7), instrument=GEOPHONE)
SITE = make_site(SMALL.section(), water=None)
DURATION_S = 16
SOURCES = [
    SMALL.brune(Source(T0 + to_ns(at_s), (300 + 20 * at_s, 350, -750)), -0.5) for at_s in (1.3, 4.3, 6.5, 8.3, 10.5, 14)
]
_TICK_NS = SECOND // 10


class Record(NamedTuple):
    """`sent_ns` is when its last sample was taken, unless a fault holds it up."""

    sent_ns: int
    waveform: Waveform
    payload: bytes

    @property
    def at_s(self):
        return (self.waveform.start_ns - T0) / SECOND

    def changed(self, **changes):
        waveform = replace(self.waveform, **changes)
        return Record(self.sent_ns, waveform, b"".join(encode(waveform)))


@cache
def records(rate=6000.0, **options):
    recorder = Recorder(SMALL, T0, sampling_rate=rate, components="ZN")
    recorder.add(SOURCES)
    payloads = [payload for waveform in recorder.record(DURATION_S) for payload in encode(waveform, **options)]
    made = (Record(waveform.end_ns, waveform, payload) for payload in payloads for waveform in decode(payload))
    return sorted(made, key=lambda record: record.sent_ns)


class Outcome(NamedTuple):
    picks: list[Pick]
    events: list[Event]
    refusals: list[str]
    pipeline: Pipeline

    @property
    def found(self):
        """What must not change: each event's place, picks and size."""
        return [(e.origin.position, [a.pick for a in e.origin.arrivals], round(e.magnitude, 2)) for e in self.events]


def outcome(sent):
    """Of records in the order given, gathered into messages as they come."""
    ticks = groupby(sent, lambda record: record.sent_ns // _TICK_NS + 1)
    return processed((tick * _TICK_NS, b"".join(record.payload for record in batch)) for tick, batch in ticks)


def processed(messages):
    pipeline, decoder, results, refusals, now_ns = pipeline_of(SITE), Decoder(SITE), [], [], 0
    for now_ns, payload in messages:
        try:
            for waveform in decoder.decode(Message(SEEDLINK + "test", payload, now_ns)):
                pipeline.take(waveform, now_ns)
        except InputError as error:
            refusals.append(str(error))
        results += pipeline.advance(now_ns)
    results += pipeline.advance(now_ns, last=True)
    picks = sorted((result for result in results if isinstance(result, Pick)), key=Pick.order)
    events = [r for r in results if isinstance(r, Event) and r.final and not r.retracted]
    return Outcome(picks, sorted(events, key=lambda event: event.origin.time_ns), refusals, pipeline)


@cache
def clean():
    return outcome(records())


def newest_ns(payload):
    """When a message would have come, had its records been live."""
    ends_ns = [T0]
    with suppress(InputError):
        ends_ns.extend(waveform.end_ns for waveform in decode(payload))
    return max(ends_ns)
