import json
from contextlib import suppress
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from minewatch import InputError
from minewatch.adapters.inputs.decoder import Decoder
from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.miniseed import encode
from minewatch.adapters.payloads.topics import Topics
from minewatch.records import Pick, Reading, Waveform
from minewatch.records.times import SECOND, format_time, parse_time
from tests.support.sites import T0, make_site

DECODER = Decoder(make_site())
RECORDS = encode(Waveform("OTHER", "GPZ", T0, 6000.0, np.arange(2000.0) ** 2 % 977))


def decode(topic, payload, retained=False):
    payload = payload if isinstance(payload, bytes) else payload.encode()
    return DECODER.decode(Message(f"minewatch/test/in/{topic}", payload, T0, retained))


@pytest.mark.parametrize(
    "text",
    [
        "2026-05-28T20:26:40.25Z",
        "2026-05-29 04:26:40,250+08:00",
        "20260528T162640.25-0400",
        "2026/05/28 22:26:40.25",
        "1780000000.25",
        1780000000250,
        1780000000250000000,
    ],
)
def test_spellings_of_one_time_agree(text):
    assert parse_time(text, ZoneInfo("Europe/Berlin")) == T0 + SECOND // 4


@given(st.integers(0, 4 * 10**18))
def test_time_survives_being_written_and_read(time_ns):
    assert parse_time(format_time(time_ns)) == time_ns


def test_trigger_is_p_unless_it_says_otherwise_and_keeps_its_nanoseconds():
    assert list(decode("trigger/S01", '{"time": 1780000000.000000001}')) == [Pick("S01", "P", T0 + 1)]
    full = '{"time": 1780000000, "phase": "s", "sigma_s": 0.001, "back_azimuth_deg": -10, "amplitude": 2, "x": []}'
    assert list(decode("trigger/S01", full)) == [Pick("S01", "S", T0, 0.001, 350, 2)]


@pytest.mark.parametrize(
    ("sent", "value"), [("7.2", 7.2), ("7", 7), ('"7.1"', 7.1), ("NaN", None), ("null", None), ('"ERR"', None)]
)
def test_reading_is_a_number_or_unknown(sent, value):
    assert list(decode("water/clear", f'{{"pH": {sent}, "maker": "x"}}')) == [Reading("clear", T0, {"ph": value})]


@pytest.mark.parametrize(
    ("topic", "payload", "reason"),
    [
        ("trigger/s01", '{"time": 1}', 'did you mean "S01"'),
        ("trigger/S1", '{"time": 1}', 'did you mean "S01"'),
        ("trigger/S01", "{}", 'needs a "time"'),
        ("trigger/S01", '{"time": "2026-01-01T00:00:00"}', "no time zone"),
        ("trigger/S01", '{"time": "2026-02-30T00:00:00Z"}', "does not exist"),
        ("trigger/S01", '{"time": 1e30}', "not between the years"),
        ("trigger/S01", '{"time": 1, "phase": "Love"}', "neither P nor S"),
        ("trigger/S01", "[" * 100_000, "nested too deeply"),
        ("water/lake", '{"ph": 7}', "not a tank or user"),
        ("water/clear", '{"ph": 7}', "retained reading needs"),
        ("waveform/S01", "", "empty"),
        ("weather/S01", "{}", "inputs go to"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_message_is_refused_with_its_reason(topic, payload, reason):
    with pytest.raises(InputError, match=reason):
        list(decode(topic, payload, retained="retained" in reason))


def test_records_before_a_truncated_one_are_kept_and_the_topic_names_the_sensor():
    decoded = decode("waveform/S01", RECORDS[0] + RECORDS[1][:300])
    assert next(decoded).sensor == "S01"
    with pytest.raises(InputError, match="byte 512"):
        next(decoded)


json_values = st.recursive(st.none() | st.booleans() | st.integers() | st.floats() | st.text(), st.lists, max_leaves=3)


@given(
    st.sampled_from(["trigger/S01", "water/clear"]),
    st.dictionaries(st.sampled_from(["time", "phase", "sigma_s", "ph", "inflow_m3_h"]), json_values),
)
def test_any_json_is_decoded_or_refused(topic, fields):
    with suppress(InputError):
        batch = max([1, *(len(value) for value in fields.values() if isinstance(value, list))])
        assert 1 <= len(list(decode(topic, json.dumps(fields)))) <= batch


@given(st.text(min_size=1))
def test_any_name_stays_one_topic_level(name):
    topics = Topics("a/b")
    assert topics.split_input(topics.input("water", name)) == ("water", name)
    assert topics.alert("kind", name).count("/") == 4
    assert not set(topics.alert("kind", name)) & set("+#")
