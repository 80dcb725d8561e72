"""The last seconds of every channel, as they came."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from minewatch.records import STAMP_ERROR_NS, Waveform, stamp_slack_ns
from minewatch.records.channels import MIN_SAMPLING_RATE
from minewatch.records.times import SECOND
from minewatch.solvers.jit import Floats, Singles
from minewatch.solvers.picking.packet_ordering import MOST_KEPT_NS, MOST_KEPT_SAMPLES
from minewatch.solvers.picking.sensor_picker import MAX_CHANNELS
from minewatch.solvers.source.float32_samples import narrowed

_BLOCK_SAMPLES = 1 << 12
_FORGET_AFTER_SAMPLES = 1 << 22


@dataclass(slots=True)
class _Block:
    """Packets that follow on. The first `count` samples are in use."""

    start_ns: int
    end_ns: int
    came_ns: int
    sampling_rate: float
    samples: Floats | Singles
    count: int


_Piece = TypeVar("_Piece", _Block, Waveform)


class _Trace:
    def __init__(self, newest: Waveform) -> None:
        self.newest = newest
        self.blocks: deque[_Block] = deque()
        self.room = 0

    def add(self, waveform: Waveform, now_ns: int) -> None:
        self.newest, samples, rate = waveform, waveform.samples, waveform.sampling_rate
        count, last = len(samples), self.blocks[-1] if self.blocks else None
        kept = narrowed(samples)
        is_short = count < rate / 4 and count < _BLOCK_SAMPLES / 4 and kept.itemsize == 4
        # Short packets share a block, because each would cost more to keep and to cut than its samples do.
        if is_short and last and rate == last.sampling_rate and abs(waveform.start_ns - last.end_ns) <= STAMP_ERROR_NS:
            if last.count + count <= len(last.samples):
                last.samples[last.count : last.count + count] = kept
                last.count += count
                last.end_ns, last.came_ns = last.start_ns + round(last.count * 1e9 / rate), now_ns
                return
            packet, kept = kept, np.empty(min(round(rate), _BLOCK_SAMPLES), np.float32)
            kept[:count] = packet
        self.blocks.append(_Block(waveform.start_ns, waveform.end_ns, now_ns, rate, kept, count))
        self.room += len(kept)


class WaveformBuffer:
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
        trace.add(waveform, now_ns)
        self._unforgotten += len(samples)

    def newest(self, sensor: str) -> list[Waveform]:
        """Each channel's last packet."""
        return [trace.newest for trace in self._traces.get(sensor, {}).values()]

    def cut(self, sensor: str, start_ns: int, stop_ns: int, *, compact: bool = False) -> list[Waveform]:
        """Each unbroken run of each channel within the span. If `compact`, in float32 where that loses nothing."""
        runs: list[Waveform] = []
        for channel, trace in sorted(self._traces.get(sensor, {}).items()):
            inside = [block for block in trace.blocks if block.end_ns > start_ns and block.start_ns < stop_ns]
            pieces = [_cut(sensor, channel, chain, start_ns, stop_ns, compact) for chain in _chains(inside)]
            runs += _untangled(pieces) if len(pieces) > 1 else pieces
        return [run for run in runs if len(run.samples)]

    def forget(self, needed_from_ns: int | None, now_ns: int, *, picked_before_ns: int | None = None) -> None:
        """Drop what came long ago, unless an open event needs it, and what a burst of data has buried.

        Only the caller's clock and counts decide, so a wild stamp neither pins samples nor flushes them. What came
        before the clock `picked_before_ns` also goes if it lies just before the needed samples.
        """
        if abs(now_ns - self._forgot_ns) < SECOND // 2 and self._unforgotten < _FORGET_AFTER_SAMPLES:
            return
        self._forgot_ns, self._unforgotten = now_ns, 0
        longest_ns = self._kept_ns + MOST_KEPT_NS
        needed_ns = -math.inf if needed_from_ns is None else needed_from_ns
        picked_ns = -math.inf if picked_before_ns is None else picked_before_ns
        for channels in self._traces.values():
            for name, trace in list(channels.items()):
                blocks = trace.blocks
                while blocks:
                    block = blocks[0]
                    ahead_ns, room = block.end_ns - needed_ns, trace.room - len(block.samples)
                    is_spent = block.came_ns < picked_ns and -longest_ns <= ahead_ns < 0
                    if not is_spent and room <= MOST_KEPT_SAMPLES and room * SECOND <= longest_ns * block.sampling_rate:
                        is_needed = 0 <= ahead_ns <= longest_ns
                        if abs(now_ns - block.came_ns) <= (longest_ns if is_needed else self._kept_ns):
                            break
                    blocks.popleft()
                    trace.room = room
                if not blocks:
                    del channels[name]


def _follows(last: _Block | Waveform, following: _Block | Waveform) -> bool:
    rate = following.sampling_rate
    return rate == last.sampling_rate and abs(following.start_ns - last.end_ns) <= stamp_slack_ns(rate)


def _chains(pieces: Iterable[_Piece]) -> Iterator[list[_Piece]]:
    chain: list[_Piece] = []
    for piece in pieces:
        if chain and not _follows(chain[-1], piece):
            yield chain
            chain = []
        chain.append(piece)
    if chain:
        yield chain


def _cut(sensor: str, channel: str, chain: list[_Block], start_ns: int, stop_ns: int, compact: bool) -> Waveform:
    """To the nearest samples."""
    first_ns, rate = chain[0].start_ns, chain[0].sampling_rate
    start, stop = max(round((start_ns - first_ns) * rate / 1e9), 0), round((stop_ns - first_ns) * rate / 1e9)
    parts, passed = [], 0
    for block in chain:
        parts.append(block.samples[max(start - passed, 0) : min(max(stop - passed, 0), block.count)])
        passed += block.count
    samples = np.concatenate(parts, dtype=None if compact else float)
    return Waveform(sensor, channel, first_ns + round(start * 1e9 / rate), rate, samples)


def _untangled(pieces: list[Waveform]) -> Iterator[Waveform]:
    """In order and joined. Where pieces overlap, the one that came last holds: the clock may have stepped back."""
    kept: list[Waveform] = []
    for piece in filter(lambda piece: len(piece.samples), pieces):
        kept = [*(part for old in kept for part in _beside(old, piece) if len(part.samples)), piece]
    return map(Waveform.joined, _chains(sorted(kept, key=lambda piece: piece.start_ns)))


def _beside(old: Waveform, new: Waveform) -> list[Waveform]:
    if min(old.end_ns - new.start_ns, new.end_ns - old.start_ns) <= stamp_slack_ns(old.sampling_rate):
        return [old]
    return [old.between(old.start_ns, new.start_ns), old.between(new.end_ns, old.end_ns)]
