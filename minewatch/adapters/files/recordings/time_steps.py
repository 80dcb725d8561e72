"""Blocks of waveforms and rows of tables, cut into steps of time."""

import heapq
import math
from collections.abc import Iterable, Iterator
from itertools import count
from typing import TypeAlias

from minewatch.adapters.files.recordings.miniseed_blocks import RecordBlock
from minewatch.adapters.files.recordings.obspy_formats import WholeFile
from minewatch.records import Input, Waveform

Block: TypeAlias = RecordBlock | WholeFile
Step: TypeAlias = tuple[int, list[Input]]


def start_ns_of(item: Input) -> int:
    return item.start_ns if isinstance(item, Waveform) else item.time_ns


def steps(
    blocks: Iterable[tuple[int, Block]],
    items: Iterable[Input],
    step_ns: int,
    damaged: set[str],
    from_ns: int | None = None,
) -> Iterator[Step]:
    """The end of each step of time that holds data, and that data. Waveforms are cut at the steps.

    Both inputs are in order of time. A block is read only when its time comes. A step's data is the
    same whatever came before it, so long as `from_ns` is the start of a step.
    """
    blocks, items = iter(blocks), iter(items)
    block, item = next(blocks, None), next(items, None)
    queue: list[tuple[int, int, Waveform]] = []
    order = count()

    def push(waveform: Waveform | None) -> None:
        if waveform and len(waveform.samples):
            heapq.heappush(queue, (waveform.start_ns, next(order), waveform))

    while block or item or queue:
        heads_ns = block and block[0], item and start_ns_of(item), queue[0][0] if queue else None
        end_ns = (min(time_ns for time_ns in heads_ns if isinstance(time_ns, int)) // step_ns + 1) * step_ns
        while block and block[0] < end_ns:
            for waveform in block[1].read(damaged):
                push(waveform if from_ns is None or waveform.start_ns >= from_ns else _split(waveform, from_ns)[1])
            block = next(blocks, None)
        rows: list[Input] = []
        while item and start_ns_of(item) < end_ns:
            if isinstance(item, Waveform):
                push(item)
            else:
                rows.append(item)
            item = next(items, None)
        parts = []
        while queue and queue[0][0] < end_ns:
            part, rest = _split(heapq.heappop(queue)[2], end_ns)
            parts.append(part)
            push(rest)
        if parts or rows:
            yield end_ns, [*_joined(parts), *rows]


def _split(waveform: Waveform, at_ns: int) -> tuple[Waveform, Waveform | None]:
    """By the count of samples where there is one, so that rounding does not depend on earlier cuts."""
    rate, samples, counted_from_ns = waveform.sampling_rate, waveform.samples, waveform.counted_from_ns
    from_ns = waveform.start_ns if counted_from_ns is None else counted_from_ns
    counted = round((waveform.start_ns - from_ns) * rate / 1e9)
    cut = max(math.ceil((at_ns - from_ns) * rate / 1e9) - counted, 1)
    if cut >= len(samples):
        return waveform, None
    sensor, channel, rest_ns = waveform.sensor, waveform.channel, from_ns + round((counted + cut) * 1e9 / rate)
    return (
        Waveform(sensor, channel, waveform.start_ns, rate, samples[:cut], counted_from_ns),
        Waveform(sensor, channel, rest_ns, rate, samples[cut:], counted_from_ns),
    )


def _joined(parts: list[Waveform]) -> Iterator[Waveform]:
    """Consecutive parts of a channel as one waveform, because each call into the picker has a fixed cost."""
    chains: dict[tuple[str, str], list[list[Waveform]]] = {}
    for part in parts:
        runs = chains.setdefault((part.sensor, part.channel), [])
        if runs and _follows(part, runs[-1][-1]):
            runs[-1].append(part)
        else:
            runs.append([part])
    return (Waveform.joined(run) for name in sorted(chains) for run in chains[name])


def _follows(part: Waveform, last: Waveform) -> bool:
    alike = (last.sampling_rate, last.counted_from_ns) == (part.sampling_rate, part.counted_from_ns)
    return alike and abs(last.end_ns - part.start_ns) <= 1000
