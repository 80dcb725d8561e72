"""The quick, seeded form of tests/fuzz/records.py."""

import random

import pytest

from tests.fuzz.records import SEEDS, packets, records, server


def mutated(seed, rng):
    data = bytearray(seed)
    for _ in range(rng.choice([1, 2, 4, 30])):
        at = rng.randrange(min(len(data), rng.choice([70, len(data)])) + 1)
        taken, put = rng.choice([(1, 1), (1, 1), (1, 1), (2, 2), (4, 4), (0, 6), (50, 0)])
        data[at : at + taken] = rng.choice([rng.randbytes(put), b"\xff" * put, bytes(put)])
    return bytes(data)


@pytest.mark.parametrize(("target", "count"), [(records, 700), (packets, 60), (server, 200)])
def test_no_input_raises_anything_but_a_refusal(target, count):
    rng = random.Random(0)
    for _ in range(count):
        target(mutated(rng.choice(SEEDS[target]), rng))
