"""What digitisers and servers do to records, judged by the picks and events that come out."""

import math
import tracemalloc
from collections import defaultdict

import numpy as np
import pytest

from minewatch.records import Waveform
from minewatch.records.times import HOUR, SECOND, to_ns
from tests.support.sites import T0, pipeline_of
from tests.support.streams import SITE, SMALL, SOURCES, clean, outcome, records

YEAR = 365 * 24 * HOUR


def by_channel(sent):
    channels = defaultdict(list)
    for record in sent:
        channels[record.waveform.sensor, record.waveform.channel].append(record)
    return channels.values()


def as_sent(sent):
    return sorted(sent, key=lambda record: record.sent_ns)


def lost_s(result):
    return [vitals.lost_s for vitals in result.pipeline.seismic.detector.health.vitals.values()]


def assert_finds(result, sources, step_s=lambda _: 0):
    """Each source once, in its place and time, on every sensor and at its size, and nothing else."""
    events = sorted(result.events, key=lambda event: event.origin.position[0])
    assert len(events) == len(sources)
    for event, source in zip(events, sources, strict=True):
        assert math.dist(event.origin.position, source.position) < 5
        assert abs(event.origin.time_ns - source.time_ns - to_ns(step_s(source))) < to_ns(0.001)
        assert {arrival.pick.sensor for arrival in event.origin.arrivals if arrival.used} == SMALL.sensors.keys()
        assert event.magnitude == pytest.approx(source.magnitude, abs=0.25)


def test_undisturbed_records_give_every_event():
    assert_finds(clean(), SOURCES)
    assert not any(lost_s(clean()))


@pytest.mark.parametrize("length", [256, 4096])
def test_record_length_does_not_change_the_picks(length):
    assert outcome(records(record_length=length)).picks == clean().picks


def test_delays_of_half_a_second_to_a_second_cost_no_pick():
    rng, sent = np.random.default_rng(0), []
    for channel in by_channel(records()):
        due_ns = np.maximum.accumulate([record.sent_ns + to_ns(rng.uniform(0.5, 1)) for record in channel])
        sent += [record._replace(sent_ns=int(at_ns)) for record, at_ns in zip(channel, due_ns, strict=True)]
    late = [record._replace(sent_ns=record.sent_ns - to_ns(0.5)) for record in sent if record.waveform.sensor < "S06"]
    assert outcome(as_sent(late + [r for r in sent if r.waveform.sensor >= "S06"])).found == clean().found


def test_five_records_sent_again_change_nothing():
    sent = []
    for channel in by_channel(records()):
        for i, record in enumerate(channel):
            sent += [record, *(old._replace(sent_ns=record.sent_ns) for old in channel[i - 4 : i + 1] if i % 7 == 6)]
    result = outcome(as_sent(sent))
    assert (result.picks, result.found) == (clean().picks, clean().found)


def test_whole_stream_sent_again_changes_nothing():
    again = [record._replace(sent_ns=records()[-1].sent_ns + i * 200_000) for i, record in enumerate(records())]
    assert outcome(records() + again).picks == clean().picks


@pytest.mark.parametrize("order", [(0, 2, 1, 3), (0, 3, 2, 1)])
def test_records_out_of_order_cost_no_pick_and_are_no_gap(order):
    sent = []
    for channel in by_channel(records()):
        for i, record in enumerate(channel):
            whole = i - i % 4 + 4 <= len(channel)
            sent.append(channel[i - i % 4 + order[i % 4] if whole else i]._replace(sent_ns=record.sent_ns))
    result = outcome(as_sent(sent))
    assert (result.picks, result.found) == (clean().picks, clean().found)
    assert not any(lost_s(result))


def test_stamps_good_to_50_microseconds_are_no_gap():
    result = outcome(record.changed(start_ns=round(record.waveform.start_ns, -5)) for record in records())
    assert result.picks == clean().picks
    assert not any(lost_s(result))


def test_rate_labelled_wrongly_is_followed_by_the_stamps():
    result = outcome(record.changed(sampling_rate=6000.0) for record in records(5999.7))
    assert_finds(result, SOURCES)
    # By the last event, counting samples would be 0.7 ms out.
    assert abs(result.events[-1].origin.time_ns - clean().events[-1].origin.time_ns) < to_ns(0.0002)
    assert not any(lost_s(result))


@pytest.mark.parametrize("step_s", [-2, -0.03, -3600, 2])
def test_events_right_after_a_step_of_the_clock_are_found(step_s):
    def stamped(record):
        return record.changed(start_ns=record.waveform.start_ns + to_ns(step_s)) if record.at_s > 6 else record

    result = outcome(map(stamped, records()))
    assert_finds(result, SOURCES, lambda source: step_s * (source.time_ns > T0 + 6 * SECOND))


def test_clock_set_back_further_than_packets_are_remembered_blinds_a_channel_only_for_seconds():
    samples = np.random.default_rng(0).normal(size=6000 * 40)
    samples[6000 * 36 : 6000 * 36 + 300] += 50 * np.sin(np.arange(300) / 2) * np.exp(-np.arange(300) / 50)
    pipeline, picks, whole = pipeline_of(SITE), [], Waveform("S01", "GPZ", T0, 6000.0, samples)
    for i in range(0, len(samples), 600):
        part = whole.part(i, i + 600)
        stamp_ns = part.start_ns - 25 * SECOND * (i >= 6000 * 30)
        pipeline.take(Waveform("S01", "GPZ", stamp_ns, 6000.0, part.samples), part.end_ns)
        picks += pipeline.seismic.advance(part.end_ns)
    assert [(pick.time_ns - T0) / SECOND for pick in picks] == [pytest.approx(11, abs=0.001)]


@pytest.mark.parametrize("off_ns", [YEAR, 3 * SECOND, -YEAR])
def test_record_with_a_wild_date_on_every_channel_ends_no_event_early(off_ns):
    def stamped(record):
        # Two sensors are late, so the event at 4.3 s is open when the others' wild records come.
        late = record.waveform.sensor >= "S06"
        record = record._replace(sent_ns=record.sent_ns + to_ns(0.9) * late)
        wild = record.at_s <= 5 < (record.waveform.end_ns - T0) / SECOND
        return record.changed(start_ns=record.waveform.start_ns + off_ns) if wild else record

    result = outcome(as_sent(map(stamped, records())))
    assert_finds(result, SOURCES)
    assert max(lost_s(result)) < 0.2
    seismic, wild_ns = result.pipeline.seismic, T0 + 5 * SECOND + off_ns
    assert abs(off_ns) < YEAR or seismic.detector.waveforms.cut("S01", wild_ns - SECOND, wild_ns + SECOND) == []


def test_backfill_and_live_data_are_both_picked():
    def held_up(record):
        """The link is down from 3 s to 7.5 s, and what it missed then comes at twice its pace."""
        missed = 3 <= record.at_s < 7.5
        return record._replace(sent_ns=T0 + to_ns(7.7) + (record.sent_ns - T0 - 3 * SECOND) // 2) if missed else record

    result = outcome(as_sent(map(held_up, records())))
    assert_finds(result, SOURCES)
    assert not any(lost_s(result))


def test_lost_records_are_reported_from_the_record_times_and_make_no_event(caplog):
    result = outcome(record for record in records() if not 5.5 <= record.at_s < 7.5)
    assert_finds(result, SOURCES[:2] + SOURCES[3:])
    assert lost_s(result) == [pytest.approx(2, abs=0.1)] * len(SMALL.sensors)
    assert [entry.sensor for entry in caplog.records if entry.msg == "gap in the data"] == list(SMALL.sensors)


def test_truncated_record_costs_only_its_own_samples():
    sent = list(records())
    cut = next(i for i, record in enumerate(sent) if record.at_s > 3)
    sent[cut] = sent[cut]._replace(payload=sent[cut].payload[:200])
    result = outcome(sent)
    assert_finds(result, SOURCES)
    assert ["cut short" in refusal for refusal in result.refusals] == [True]


def test_endless_channel_names_are_refused_and_the_real_ones_go_on(caplog):
    sent = []
    for i, record in enumerate(records()):
        sent.append(record)
        if record.waveform.sensor == "S01" and record.at_s > 0.5:
            name = "".join(chr(65 + i // 26**k % 26) for k in range(3))
            name = name.replace("GP", "G0") if i % 2 else f"GP{'ABCDFGHIJKLMOPQRST0456789'[i // 2 % 25]}"
            sent.append(record.changed(channel=name, samples=np.arange(50.0) % 7))
    assert_finds(outcome(sent), SOURCES)
    assert caplog.text.count("a sensor may have 24 channels") == 1


ENDLESS = {
    "absurd rate": lambda i: {"sampling_rate": 9e6, "start_ns": T0 + round(i * 60_000 * SECOND / 9e6)},
    "a rate each": lambda i: {"sampling_rate": 6000.0 + i, "start_ns": T0 + i * SECOND},
    "a date each": lambda i: {"start_ns": T0 + (i * 7919 % 1000) * HOUR},
    "a name each": lambda i: {"channel": f"C{i}"},
}


@pytest.mark.parametrize("fault", ENDLESS)
def test_memory_stops_growing_whatever_a_digitiser_sends(fault):
    samples, pipeline, held = np.rint(np.random.default_rng(0).normal(0, 20, 60_000)), pipeline_of(SITE), []
    usual = {"sensor": "S01", "channel": "GPZ", "start_ns": T0, "sampling_rate": 6000.0, "samples": samples}
    tracemalloc.start()
    try:
        for i in range(120):
            pipeline.take(Waveform(**usual | ENDLESS[fault](i)), T0 + i * SECOND // 5)
            pipeline.advance(T0 + i * SECOND // 5)
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert max(held[80:]) < 1.1 * max(held[40:80]) + 1e6 < 50e6
