"""The quick form of `python -m tests.fuzz.messages`, and the limits on a message."""

import numpy as np
import pytest

from minewatch import InputError
from minewatch.adapters.inputs.decoder import Decoder
from minewatch.adapters.inputs.raw_message import Message
from tests.fuzz.messages import SITE, Target
from tests.support.sites import T0


def test_odd_values_in_any_message_are_used_or_refused(tmp_path):
    rng, target = np.random.default_rng(0), Target(tmp_path)
    with target.bench as bench:
        for _ in range(400):
            target(rng.bytes(12))
        assert bench.engine.counts["events"] > 50
        assert bench.engine.counts["rejected"] > 50


@pytest.mark.parametrize(
    ("topic", "payload", "reason"),
    [
        ("waveform/S03", b"0" * (2**24 + 1), "over 16 MiB"),
        ("water/clear", b" " * (2**20 + 1), "JSON may have 1048576"),
        ("water/clear", b'{"a":' * 65 + b"1" + b"}" * 65, "64 levels"),
        ("node/east/report", b"[" * 2**20, "64 levels"),
        ("water/clear", b"[]" * 99 + b'"\\' * 400_000, "not JSON"),
    ],
    ids=lambda value: value[:16],
)
def test_payload_over_a_limit_is_refused_with_the_limit(topic, payload, reason):
    with pytest.raises(InputError, match=reason):
        list(Decoder(SITE).decode(Message(f"minewatch/test/in/{topic}", payload, T0)))


def test_brackets_in_text_are_no_nesting():
    payload = b'{"ph": 7, "note": "' + b'[{\\"' * 99 + b'"}'
    assert next(Decoder(SITE).decode(Message("minewatch/test/in/water/clear", payload, T0))).values == {"ph": 7}
