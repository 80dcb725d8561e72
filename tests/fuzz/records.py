"""Fuzz the way from a SeedLink socket to picks. Nothing may crash, or raise anything but `InputError` or `FeedError`.

    python -m tests.fuzz.records [TARGET...] [-max_total_time=180] [other libFuzzer options]

An input's first byte chooses among the named targets. The kernels are compiled afresh, with every index checked.
`tests/fuzz/test_fuzzed_records.py` is the quick form.
"""

import asyncio
import logging
import os
import struct
import sys
import tempfile
from contextlib import aclosing, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from unittest import mock

from tests.fuzz.instrumenting import instrumented

if __name__ == "__main__":
    import atheris

    _KERNELS = tempfile.TemporaryDirectory()
    os.environ.update(NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=_KERNELS.name)


with instrumented("minewatch", "seedlink_client") if __name__ == "__main__" else nullcontext():
    import numpy as np

    from minewatch.adapters import miniseed
    from minewatch.adapters.seedlink.client import Feed, FeedError
    from minewatch.adapters.seedlink.packet_parser import MAX_PACKET_BYTES, MESSAGE_BYTES
    from minewatch.errors import InputError
    from minewatch.pipeline.seismic.sensor_health import HealthMonitor
    from minewatch.pipeline.seismic.waveform_buffer import WaveformBuffer
    from minewatch.records import Waveform
    from minewatch.records.node_messages import OnsetWindow
    from minewatch.records.times import HOUR, SECOND
    from minewatch.settings.connections import SeedLink
    from minewatch.settings.seismic import Picking
    from minewatch.simulator.mine import Mine
    from minewatch.simulator.seedlink_server import SeedLinkServer
    from minewatch.solvers.picking import sensor_picker
    from minewatch.solvers.source import channel_quality

T0 = 1_780_000_000 * SECOND
SETTINGS = Mine.scattered(5).settings()
PICKING = (Picking(), Picking(picker="baer"), Picking(band_hz=(5, 90), sta_s=0.001), Picking(sta_s=0.05, lta_s=0.01))
_NOISE = np.random.default_rng(0).normal(size=1 << 13)
_AFTER = np.maximum(np.arange(len(_NOISE)) % 1500 - 700.0, 0)
SHAPES = (
    np.rint(20 * _NOISE),
    np.rint(20 * _NOISE + 900 * np.sin(_AFTER / 2) * np.exp(-_AFTER / 40)),
    _NOISE + 1e4 * np.sin(_AFTER / 12) * np.exp(-_AFTER / 200),
    np.zeros(len(_NOISE)),
    np.where(_NOISE > 2, np.nan, _NOISE),
    np.where(_NOISE > 3, np.inf, _NOISE * 1e29),
    _NOISE * 1e-310,
    np.arange(len(_NOISE)) % 2.0,
    np.arange(len(_NOISE), dtype=float) ** 2,
    1e3 * (_NOISE > 2.5) + np.arange(len(_NOISE)) % 23 // 22,
    _NOISE * 10.0 ** (np.arange(len(_NOISE)) // 300 % 7 * 9 - 27),
)
RATES = (6000.0, 6000.0, 6000.0, 5999.7, 500.0, 20.0, 19.0, 111.0, 48_000.0, 9.9e6)
JUMPS_NS = (0, 0, 0, 0, 50_000, -50_000, 10**6, -(10**6), 10**8, -(10**8), 2 * SECOND, -2 * SECOND, 9000 * HOUR)


class Sensor:
    """All that the pipeline does with one sensor's waveforms."""

    def __init__(self, picking=PICKING[0]):
        self._picker, self._traces = sensor_picker.SensorPicker("S01", picking, SECOND), WaveformBuffer(SECOND)
        self._health, self._now_ns = HealthMonitor(SETTINGS, self._traces), T0

    def take(self, waveform, after_ns):
        self._now_ns += after_ns
        self._health.heard(waveform, self._now_ns)
        self._picker.extend(waveform, self._now_ns)
        self._traces.add(waveform, self._now_ns)
        due_ns = (waveform.start_ns + waveform.end_ns) // 2
        for triggered_ns in (None, due_ns):
            self._picker.final_onset(OnsetWindow("S01", due_ns, SECOND // 200, triggered_ns))
        self._traces.cut("S01", waveform.start_ns - SECOND, waveform.end_ns)
        self.advance()

    def advance(self, last=False):
        for pick in self._picker.picks(self._now_ns, last=last):
            assert 0 <= pick.sigma_s < 100
            assert 0 <= pick.period_s < 100
            assert 0 <= (pick.back_azimuth_deg or 0) <= 180
        self._health.review(self._now_ns)
        self._picker.forget(SECOND, self._picker.picked_to_ns, self._now_ns)
        self._traces.forget(None, self._now_ns)
        assert self._picker.unbroken_ns >= self._picker.alive


def records(data):
    """Bytes as a message's payload."""
    sensor = Sensor()
    with suppress(InputError):
        for waveform in miniseed.decode(data, "S01"):
            assert 0 < len(waveform.samples) <= 2 * len(data)
            sensor.take(waveform, SECOND)
    sensor.advance(last=True)


def packets(data):
    """Six bytes describe each packet, which reaches the picker far more often than damaged records do."""
    sensor, ends_ns = Sensor(PICKING[data[0] % len(PICKING) if data else 0]), {}
    for name, rate, jump, shape, length, wait in zip(*[iter(data[1:361])] * 6, strict=False):
        channel = "ZNE"[name % 3] if name < 200 else str(name)
        samples = SHAPES[shape % len(SHAPES)][shape * 7 :][: length if length < 64 else (length - 63) * 30]
        start_ns = ends_ns.get(channel, T0) + JUMPS_NS[jump % len(JUMPS_NS)]
        waveform = Waveform("S01", channel, start_ns, RATES[rate % len(RATES)], samples.copy())
        if jump < 200:
            ends_ns[channel] = waveform.end_ns
        sensor.take(waveform, wait**2 * 100_000 if wait < 250 else -HOUR)
    sensor.advance(last=True)


def server(data):
    """The first byte chooses the protocol, and how many commands are answered properly before the rest is sent."""
    asyncio.run(_follow(bool(data and data[0] & 1), data[0] >> 1 & 15 if data else 0, data[1:]))


async def _follow(v4, proper, garbage):
    async def serve(reader, writer):
        with suppress(OSError, EOFError):
            for _ in range(proper):
                command = (await reader.readuntil(b"\r")).strip()
                if command.startswith((b"END", b"INFO")) and (command == b"END" or proper < 8):
                    break
                hello = b"SeedLink :: SLPROTO:%d.0\r\nfuzz\r\n" % (3 + v4)
                writer.write(hello if command == b"HELLO" else b"ERROR\r\n" if command[:4] == b"INFO" else b"OK\r\n")
            writer.write(garbage)
            writer.write_eof()
            await reader.read()
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as listener:
        feed = Feed(SeedLink(port=listener.sockets[0].getsockname()[1], timeout_s=1), ["S01"])
        with suppress(FeedError), mock.patch("minewatch.adapters.seedlink.client.GATHER_S", 0):
            async with aclosing(feed.packets({})) as messages:
                async for message, checkpoints in messages:
                    assert len(message.payload) <= MESSAGE_BYTES + MAX_PACKET_BYTES
                    assert all(checkpoint.station.endswith("_S01") for checkpoint in checkpoints)
                    with suppress(InputError):
                        list(miniseed.decode(message.payload))


def _record_seeds():
    whole = Waveform("S01", "GPZ", T0 + 123_000, 6000.0, SHAPES[1][:1300])
    forms = [(whole, 2), (whole, 3), (replace(whole, sampling_rate=333.3331), 2)]
    forms += [(replace(whole, samples=SHAPES[2][600:900]), version) for version in (2, 3)]
    seeds = [b"".join(miniseed.encode(waveform, version=version, record_length=256)) for waveform, version in forms]
    # The same record, labelled with each other encoding and byte order.
    at = seeds[0].index(struct.pack(">H", 1000), 48) + 4
    short = seeds[0][:30] + struct.pack(">H", 20) + seeds[0][32:256]
    labels = (bytes([encoding, order]) for encoding in (1, 3, 5, 10, 12, 16, 30, 32) for order in (0, 1))
    return seeds + [short[:at] + label + short[at + 2 :] for label in labels]


def _server_seeds():
    found = [miniseed.encode(Waveform("S01", "GPZ", T0, 100.0, SHAPES[0][:50]), version=v)[0] for v in (2, 3)]
    v3 = b"".join(b"SL%06X" % number + record for number, record in enumerate(found * 2))
    v4 = b"".join(b"SE2D" + struct.pack("<IQB", len(record), 7, 6) + b"MW_S01" + record for record in found * 2)
    error = b"SEJE" + struct.pack("<IQB", 2, 0, 0) + b"{}"
    (lister := SeedLinkServer()).add("MW_S01", found[0])
    talk = b"SeedLink v4.0 :: SLPROTO:4.0 CAP\r\nfuzz\r\nOK\r\nOK\r\nERROR ARGUMENTS no\r\nOK\r\n"
    return [
        b"\x1e" + v3 + b"END",
        b"\x1f" + v4 + error,
        b"\x04" + lister._info(False) + b"OK\r\nOK\r\n" + v3,
        b"\0" + talk,
    ]


SEEDS = {
    records: _record_seeds(),
    packets: [bytes([k, *(n for i in range(24) for n in (i, 0, 0, k + 1, 100, 20))]) for k in range(4)],
    server: _server_seeds(),
}


def main():
    logging.disable()
    sensor_picker.compile_kernels()
    channel_quality.compile_kernels()
    named = [target for target in SEEDS if target.__name__ in sys.argv] or list(SEEDS)
    with tempfile.TemporaryDirectory() as corpus:
        for i, target in enumerate(named):
            for j, seed in enumerate(SEEDS[target]):
                target(seed)
                Path(corpus, f"{i}-{j}").write_bytes(bytes([i]) + seed)
        own = ["-timeout=20", "-max_total_time=180", f"-artifact_prefix={tempfile.gettempdir()}/"]
        arguments = [sys.argv[0], corpus, *own, *(argument for argument in sys.argv if argument.startswith("-"))]
        atheris.Setup(arguments, lambda data: named[data[0] % len(named) if data else 0](data[1:]))
        atheris.Fuzz()


if __name__ == "__main__":
    main()
