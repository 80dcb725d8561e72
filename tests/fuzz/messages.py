"""Fuzz MQTT input, from the socket's bytes to stored results. It may be refused, and nothing else may go wrong.

    python -m tests.fuzz.messages [-max_total_time=180] [other libFuzzer options]

`tests/fuzz/test_fuzzed_messages.py` is the quick form.
"""

import json
import logging
import sys
import tempfile
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from tests.fuzz.instrumenting import instrumented

if __name__ == "__main__":
    import atheris


_OURS = ["minewatch.adapters", "minewatch.daemon", "minewatch.pipeline"]
with instrumented(*_OURS) if __name__ == "__main__" else nullcontext():
    import numpy as np

    from minewatch.adapters.inputs.raw_message import Message
    from minewatch.adapters.payloads.node_messages import to_text
    from minewatch.records import Waveform
    from minewatch.records.node_messages import NodeSamples
    from minewatch.records.times import SECOND
    from minewatch.simulator.example_plant import WATER
    from minewatch.simulator.mine import GEOPHONE
    from tests.support.engines import Bench
    from tests.support.shifts import GROUND
    from tests.support.sites import MINE, T0, make_site, sources_apart

ROOT = "minewatch/test"
GATEWAY = {
    "topic": "up/#",
    "id": "clear",
    "time": "t",
    "where": {"id": "7"},
    "values": {"ss": "v..ss", "ph": "v.ph[0]"},
}
SITE = make_site(
    replace(MINE, instrument=GEOPHONE).section() | GROUND,
    water=WATER | {"sources": [GATEWAY], "horizon_h": 1},
    timezone="Australia/Perth",
    mqtt={},
    influxdb={"url": "http://127.0.0.1:8086", "database": "mine"},
    nodes=[{"id": "east", "sensors": ["S01", "S02"]}],
)
# As JSON text, since Python would not write them all.
ODD_VALUES = [
    *("null", "true", "[]", "{}", '""', "0", "-0.0", "-1", "1e308", "-1e308", "1e-320", "1e999", "NaN", "-Infinity"),
    *("9" * 30, "9" * 5000, "1e" + "9" * 30, "0." + "0" * 400 + "1", str(2**63), str(-(2**63)), "7258118399", "-86399"),
    *('"\\ud800"', '"\\u0000"', '"a\\nb,c=d \\\\"', '"1e400 mg/L"', '"5 L/s"', '"NaN"', '"S"', '"Pn"', '"critical"'),
    *(
        '"0001-01-01T00:00:00Z"',
        '"2199-12-31T23:59:60+14"',
        '"2026-05-28 20:26:41"',
        '"٢٠٢٦"',
        '{"value": [], "unit": ""}',
    ),
    "[" * 60 + "]" * 60,
]


def _templates(now_ns):
    pick = {"sensor": "S01", "time_ns": now_ns, "sigma_s": 1e-4, "amplitude": 500, "period_s": 0.002}
    vitals = dict.fromkeys(("latency_s", "gap_share", "lost_s", "noise", "usual_noise", "hum"), 1)
    samples = json.loads(to_text(NodeSamples("east", Waveform("S01", "GPZ", now_ns, 6000.0, np.arange(50.0))))[1])
    report = {
        "picks": [pick],
        "progress": {"S01": {"picked_to_ns": now_ns, "alive": True, "unbroken_ns": 10}},
        "vitals": {"S02": vitals | {"flat": ["Z"], "faults": ["noisy", "late", "gaps"]}},
        "troubles": ["disk"],
    }
    return [
        (f"{ROOT}/in/water/clear", {"time": now_ns, "ph": 7, "ss": {"value": 9, "unit": "mg/L"}, "level_percent": 5}),
        (f"{ROOT}/in/water/dust", {"demand_m3_h": 40}),
        (f"{ROOT}/in/water/any", {"time": now_ns, "inflow_m3_h": 500}),
        (f"{ROOT}/in/water/sump", {"time": now_ns, "inflow_m3_h": 50}),
        ("up/7", {"id": 7, "t": now_ns, "v": {"ss": 3, "ph": [7]}}),
        ("up/7", {"id": 7, "t": now_ns, "v": [{"ss": "<3", "ts": now_ns}, {"ss": [4, 5]}]}),
        (f"{ROOT}/in/water/clear", {"data": [{"ts": now_ns, "values": {"tss": ["ND", -0.01], "ph": [7, ">9"]}}]}),
        (f"{ROOT}/in/test", {"level": "info", "duration_s": 5, "token": "a"}),
        (f"{ROOT}/in/ack/test/test", {"by": "me", "id": None}),
        (f"{ROOT}/in/node/east/report", report),
        (f"{ROOT}/in/node/east/answer", {"token": "a 1", "found": [pick, None]}),
        (f"{ROOT}/in/node/east/samples", samples),
    ]


def _with_odd_value(document, place, value):
    """The JSON text, with `value` in the place of one of its parts."""
    parts = []

    def walk(container):
        for key in list(container) if isinstance(container, dict) else range(len(container)):
            parts.append((container, key))
            if isinstance(container[key], dict | list):
                walk(container[key])

    walk(document := json.loads(json.dumps(document)))
    container, key = parts[place % len(parts)]
    container[key] = "@odd@"
    return json.dumps(document).replace('"@odd@"', value).encode(errors="replace")


class Target:
    """One engine takes all inputs, so that what one leaves behind meets the next."""

    def __init__(self, folder):
        self.bench, self.now_ns, self.errors = Bench(SITE, folder, T0), T0, []

    def __call__(self, data):
        """Four bytes choose a message and an odd value in it, or in its place the bytes that follow."""
        kind, place, odd, how = data[:4].ljust(4, b"\0")
        self.now_ns += 4 * SECOND
        value = ODD_VALUES[odd % len(ODD_VALUES)] if how % 4 else data[4:].decode(errors="replace")
        templates = _templates(self.now_ns)
        if kind % 16 < len(templates):
            documents, count = [templates[kind % 16]], 1
        else:
            # A whole event, so that the odd value gets as far as the solvers.
            picks = MINE.picks(sources_apart(1, seed=how, start_ns=self.now_ns)[0], np.random.default_rng(0))[:8]
            extras = {"phase": "P", "sigma_s": 0.001, "back_azimuth_deg": None, "amplitude": 1e4}
            documents = [(f"{ROOT}/in/trigger/{pick.sensor}", {"time": pick.time_ns} | extras) for pick in picks]
            count = 8 if kind % 2 else 1
        messages = [
            Message(
                topic, _with_odd_value(fields, place, value) if i < count else json.dumps(fields).encode(), self.now_ns
            )
            for i, (topic, fields) in enumerate(documents)
        ]
        if how % 32 == 4:
            messages[0] = messages[0]._replace(payload=data[4:], retained=odd % 2 == 1)
        elif how % 32 == 8:
            messages[0] = messages[0]._replace(source=f"{ROOT}/in/{value}")
        self._feed(messages)

    def _feed(self, messages):
        handler = logging.Handler(logging.ERROR)
        handler.emit = self.errors.append
        logging.getLogger("minewatch").addHandler(handler)
        try:
            self.bench.feed(messages, self.now_ns)
            self.bench.step(self.now_ns + 3 * SECOND)
        finally:
            logging.getLogger("minewatch").removeHandler(handler)
        assert not self.errors, (messages[:1], vars(self.errors.pop()))
        for publication in self.bench.sent():
            assert not publication.payload or json.loads(publication.payload.encode())["schema"] == 1
        assert all("\n" not in line.payload for line in self.bench.sent(output="influxdb"))


def main():
    logging.getLogger("minewatch").propagate = False
    with tempfile.TemporaryDirectory() as state, tempfile.TemporaryDirectory() as corpus:
        target = Target(Path(state))
        for i, (_, fields) in enumerate(_templates(T0)):
            payload = json.dumps(fields).encode()
            Path(corpus, f"raw-{i}").write_bytes(bytes([i, 0, 0, 4]) + payload)
        target(bytes([15, 0, 0, 1]))
        own = ["-timeout=60", "-max_total_time=180", f"-artifact_prefix={tempfile.gettempdir()}/"]
        atheris.Setup([sys.argv[0], corpus, *own, *sys.argv[1:]], target)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
