"""The last seconds of every channel, as they came."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from minewatch.records import Waveform
from minewatch.solvers.jit import Floats, Singles
from minewatch.solvers.picking.channel import MOST_KEPT_NS, MOST_KEPT_SAMPLES
from minewatch.solvers.picking.picker import MAX_CHANNELS, MIN_SAMPLING_RATE
from minewatch.solvers.picking.segment import STAMP_ERROR_NS
from minewatch.solvers.source.samples import compact
from minewatch.times import SECOND

_FORGET_AFTER_SAMPLES = 1 << 22


class _Packet(NamedTuple):
    start_ns: int
    end_ns: int
    came_ns: int
    sampling_rate: float
    samples: Floats | Singles


class _Trace:
    def __init__(self, newest: Waveform) -> None:
        self.newest = newest
        self.packets: deque[_Packet] = deque()
        self.count = 0


class Traces:
    def __init__(self, kept_ns: int) -> None:
        self._kept_ns = kept_ns
        self._traces: dict[str, dict[str, _Trace]] = {}
        self._forgot_ns = self._unforgotten = 0

    def __bool__(self) -> bool:
        return bool(self._traces)

    def add(self, waveform: Waveform, now_ns: int) -> None:
        channels = self._traces.setdefault(waveform.sensor, {})
        trace, rate, samples = channels.get(waveform.channel), waveform.sampling_rate, waveform.samples
        if rate < MIN_SAMPLING_RATE or not len(samples) or (trace is None and len(channels) >= MAX_CHANNELS):
            return
        if trace is None:
            trace = channels[waveform.channel] = _Trace(waveform)
        trace.newest = waveform
        trace.packets.append(_Packet(waveform.start_ns, waveform.end_ns, now_ns, rate, compact(samples)))
        trace.count += len(samples)
        self._unforgotten += len(samples)

    def newest(self, sensor: str) -> list[Waveform]:
        """Each channel's last packet."""
        return [trace.newest for trace in self._traces.get(sensor, {}).values()]

    def cut(self, sensor: str, start_ns: int, stop_ns: int) -> list[Waveform]:
        """Each unbroken run of each channel within the span."""
        runs: list[Waveform] = []
        for channel, trace in sorted(self._traces.get(sensor, {}).items()):
            inside = (packet for packet in trace.packets if packet.end_ns > start_ns and packet.start_ns < stop_ns)
            pieces = [_cut(sensor, channel, chain, start_ns, stop_ns) for chain in _chains(inside)]
            runs += _untangled(pieces) if len(pieces) > 1 else pieces
        return [run for run in runs if len(run.samples)]

    def forget(self, needed_from_ns: int | None, now_ns: int) -> None:
        """Drop what came long ago, unless an open event needs it, and what a burst of data has buried.

        Only the caller's clock and counts decide, so a wild stamp neither pins samples nor flushes them.
        """
        if abs(now_ns - self._forgot_ns) < SECOND // 2 and self._unforgotten < _FORGET_AFTER_SAMPLES:
            return
        self._forgot_ns, self._unforgotten = now_ns, 0
        longest_ns = self._kept_ns + MOST_KEPT_NS
        for channels in self._traces.values():
            for name, trace in list(channels.items()):
                packets = trace.packets
                while packets:
                    _, end_ns, came_ns, rate, samples = packets[0]
                    needed = needed_from_ns is not None and 0 <= end_ns - needed_from_ns <= longest_ns
                    buried = trace.count - len(samples) > min(longest_ns * rate / SECOND, MOST_KEPT_SAMPLES)
                    if not buried and abs(now_ns - came_ns) <= (longest_ns if needed else self._kept_ns):
                        break
                    trace.count -= len(packets.popleft().samples)
                if not packets:
                    del channels[name]


def _follows(last: _Packet | Waveform, packet: _Packet | Waveform) -> bool:
    rate = packet.sampling_rate
    return rate == last.sampling_rate and abs(packet.start_ns - last.end_ns) <= 0.75e9 / rate + STAMP_ERROR_NS


def _chains(packets: Iterable[_Packet]) -> Iterator[list[_Packet]]:
    chain: list[_Packet] = []
    for packet in packets:
        if chain and not _follows(chain[-1], packet):
            yield chain
            chain = []
        chain.append(packet)
    if chain:
        yield chain


def _cut(sensor: str, channel: str, chain: list[_Packet], start_ns: int, stop_ns: int) -> Waveform:
    samples = np.concatenate([packet.samples for packet in chain], dtype=float)
    return Waveform(sensor, channel, chain[0].start_ns, chain[0].sampling_rate, samples).between(start_ns, stop_ns)


def _untangled(pieces: list[Waveform]) -> Iterator[Waveform]:
    """In order and joined. Where pieces overlap, the one that came last holds: the clock may have stepped back."""
    kept: list[Waveform] = []
    for piece in filter(lambda piece: len(piece.samples), pieces):
        kept = [*(part for old in kept for part in _beside(old, piece) if len(part.samples)), piece]
    run: list[Waveform] = []
    for piece in sorted(kept, key=lambda piece: piece.start_ns):
        if run and not _follows(run[-1], piece):
            yield Waveform.joined(run)
            run = []
        run.append(piece)
    if run:
        yield Waveform.joined(run)


def _beside(old: Waveform, new: Waveform) -> list[Waveform]:
    slack_ns = 0.75e9 / old.sampling_rate + STAMP_ERROR_NS
    if min(old.end_ns - new.start_ns, new.end_ns - old.start_ns) <= slack_ns:
        return [old]
    return [old.between(old.start_ns, new.start_ns), old.between(new.end_ns, old.end_ns)]
