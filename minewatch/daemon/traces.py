"""The last seconds of every channel, as they came."""

from collections import deque
from collections.abc import Iterator

from minewatch.records import Waveform
from minewatch.solvers.picking.picker import MAX_CHANNELS, MIN_SAMPLING_RATE
from minewatch.solvers.picking.segment import STAMP_ERROR_NS
from minewatch.times import SECOND

_MOST_NS = 30 * SECOND


class Traces:
    def __init__(self, kept_ns: int) -> None:
        self._kept_ns = kept_ns
        self._packets: dict[str, dict[str, deque[tuple[int, int, Waveform]]]] = {}
        self._forgot_ns = 0

    def __bool__(self) -> bool:
        return bool(self._packets)

    def add(self, waveform: Waveform, now_ns: int) -> None:
        channels = self._packets.setdefault(waveform.sensor, {})
        if waveform.sampling_rate >= MIN_SAMPLING_RATE and (
            waveform.channel in channels or len(channels) < MAX_CHANNELS
        ):
            channels.setdefault(waveform.channel, deque()).append((now_ns, waveform.end_ns, waveform))

    def newest(self, sensor: str) -> list[Waveform]:
        """Each channel's last packet."""
        return [packets[-1][2] for packets in self._packets.get(sensor, {}).values()]

    def cut(self, sensor: str, start_ns: int, stop_ns: int) -> list[Waveform]:
        """Each unbroken run of each channel within the span."""
        runs: list[Waveform] = []
        for _, packets in sorted(self._packets.get(sensor, {}).items()):
            inside = [packet for _, end_ns, packet in packets if end_ns > start_ns and packet.start_ns < stop_ns]
            runs += (run.between(start_ns, stop_ns) for run in _joined(sorted(inside, key=lambda p: p.start_ns)))
        return [run for run in runs if len(run.samples)]

    def forget(self, needed_from_ns: int | None, now_ns: int) -> None:
        """Drop what came long ago, unless an open event needs it, and what a burst of old data has buried."""
        if abs(now_ns - self._forgot_ns) < SECOND // 2:
            return
        self._forgot_ns = now_ns
        for channels in self._packets.values():
            for name, packets in list(channels.items()):
                while packets:
                    came_ns, end_ns, _ = packets[0]
                    needed = needed_from_ns is not None and end_ns >= needed_from_ns
                    buried = len(packets) > 1 and packets[-2][1] - end_ns > self._kept_ns + _MOST_NS
                    if not buried and abs(now_ns - came_ns) <= self._kept_ns + needed * _MOST_NS:
                        break
                    packets.popleft()
                if not packets:
                    del channels[name]


def _joined(packets: list[Waveform]) -> Iterator[Waveform]:
    """Samples that came twice are taken once."""
    run: list[Waveform] = []
    for packet in packets:
        if run:
            last, rate = run[-1], packet.sampling_rate
            if rate != last.sampling_rate or packet.start_ns - last.end_ns > 0.75e9 / rate + STAMP_ERROR_NS:
                yield Waveform.joined(run)
                run = []
            elif last.end_ns - packet.start_ns > 0.75e9 / rate + STAMP_ERROR_NS:
                packet = packet.between(last.end_ns, packet.end_ns)
        if len(packet.samples):
            run.append(packet)
    if run:
        yield Waveform.joined(run)
