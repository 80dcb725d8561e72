"""In overload, find the strongest shaking among the waveforms that wait, so that it can be picked out of turn."""

from collections import deque
from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from statistics import median_low

from minewatch.adapters.inputs.decoder import Decoder
from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.miniseed.decoding import decode_channels
from minewatch.adapters.store.journal import Journal, Progress
from minewatch.adapters.store.journal_entries import Stored, payload_bytes
from minewatch.errors import InputError
from minewatch.pipeline.seismic.out_of_turn import Excerpt
from minewatch.pipeline.seismic.shaking_level import ShakingLevel
from minewatch.records import Waveform
from minewatch.records.channels import ChannelId
from minewatch.records.times import SECOND

# Input that has waited this long is a backlog.
BEHIND_NS = 5 * SECOND
# It is measured in stretches that came within this time, and so many pages of the journal at each step.
_STRETCH_NS, _PAGES_A_STEP, _MOST_MESSAGES = SECOND // 2, 8, 2000
_STRONG = 3.0
# A picker learns the noise from the first part. Nearer than the second, the ordinary turn comes as soon.
_LEAD_NS, _NEAREST_NS = SECOND // 2, 2 * SECOND
# What is taken out of turn is taken again in its turn, so it is held to this share, unless it is far stronger.
# A larger share would use up the speed that a large network has in hand, and the backlog would never clear.
_SHARE, _FAR_STRONGER = 0.1, 2.0
_MOST_SENSORS = 10_000


@dataclass(eq=False)
class _Stretch:
    """So many messages from `before` on. The times are those of their samples, on a typical channel."""

    before: Progress
    messages: int
    start_ns: int
    end_ns: int
    level: float
    is_taken: bool = False


class LookAhead:
    """Nothing leaves the journal here. An event's waves last for `span_ns`, and shake at least so many `sensors`."""

    def __init__(self, journal: Journal, decoder: Decoder, span_ns: int, sensors: int) -> None:
        self._journal, self._decoder, self._span_ns = journal, decoder, max(span_ns, SECOND)
        self._level = ShakingLevel(sensors)
        self._components: dict[Hashable, str] = {}
        self._stretches: deque[_Stretch] = deque()
        self._measured_to: Progress | None = None
        self._owed_bytes = self._last_level = 0.0

    def took_in_turn(self, size_bytes: int) -> None:
        self._owed_bytes = max(self._owed_bytes - _SHARE * size_bytes, 0)

    def strongest(self, progress: Progress, now_ns: int) -> Excerpt | None:
        """The waveforms around the strongest shaking after `progress` that has not been given out yet, if it is due."""
        stretches = self._stretches
        while stretches and not stretches[0].before.has_reached(progress):
            stretches.popleft()
        is_measured = self._measure(progress, now_ns)
        best = max((each for each in stretches if not each.is_taken), key=lambda each: each.level, default=None)
        if best is None or best.level < max(_STRONG, _FAR_STRONGER * self._last_level if self._owed_bytes else 0):
            return None
        # A stronger one may lie further on, and this one's coda may have yet to come.
        if not is_measured or 0 <= stretches[-1].end_ns - best.end_ns < self._span_ns:
            return None
        around = self._around(best)
        for stretch in around[around.index(best) :]:
            stretch.is_taken = True
        if abs(around[0].start_ns - stretches[0].start_ns) < _NEAREST_NS:
            return None
        pages = [self._journal.look_ahead(stretch.before, stretch.messages) for stretch in around]
        self._owed_bytes, self._last_level = self._owed_bytes + sum(map(payload_bytes, pages)), best.level
        return Excerpt(self._waveforms(pages), around[0].start_ns + _LEAD_NS // 2, around[-1].end_ns - self._span_ns)

    def _around(self, best: _Stretch) -> list[_Stretch]:
        """With its neighbours that hold the first onsets and the coda."""
        stretches = list(self._stretches)
        first = last = stretches.index(best)
        start_ns, stop_ns = best.start_ns - self._span_ns // 2 - _LEAD_NS, best.end_ns + self._span_ns
        while first > 0 and start_ns < stretches[first - 1].end_ns < stop_ns:
            first -= 1
        while last + 1 < len(stretches) and start_ns < stretches[last + 1].start_ns < stop_ns:
            last += 1
        return stretches[first : last + 1]

    def _waveforms(self, pages: Iterable[list[Stored]]) -> Iterator[Waveform]:
        for page in pages:
            for message in self._decoder.joined(filter(self._decoder.is_miniseed, (entry.message for entry in page))):
                with suppress(InputError):
                    yield from (item for item in self._decoder.decode(message) if isinstance(item, Waveform))

    def _measure(self, progress: Progress, now_ns: int) -> bool:
        """Go on with the next stretches. Returns whether it has come to the end of what waits."""
        before = self._measured_to if self._measured_to and self._measured_to.has_reached(progress) else progress
        for _ in range(_PAGES_A_STEP):
            if not (stretches := self._journal.stretches_ahead(before, _MOST_MESSAGES, _STRETCH_NS)):
                return True
            # The last may have been cut short by the page's end, and then begins the next page.
            for entries, after in stretches[:-1] or stretches:
                if now_ns - entries[0].clock_ns < _STRETCH_NS:
                    return True
                if channels := self._one_channel_each(entry.message for entry in entries):
                    start_ns = median_low(runs[0].start_ns for runs in channels.values())
                    end_ns = median_low(runs[-1].end_ns for runs in channels.values())
                    self._stretches.append(_Stretch(before, len(entries), start_ns, end_ns, self._level.of(channels)))
                before = self._measured_to = after
        return False

    def _one_channel_each(self, messages: Iterable[Message]) -> dict[Hashable, list[Waveform]]:
        """What is wrong with a message is told in its turn."""
        payloads: dict[str, list[bytes]] = {}
        for message in filter(self._decoder.is_miniseed, messages):
            payloads.setdefault(message.source, []).append(message.payload)
        channels: dict[Hashable, list[Waveform]] = {}
        for source, parts in payloads.items():

            def is_chosen(channel: ChannelId, source: str = source) -> bool:
                if len(self._components) < _MOST_SENSORS:
                    self._components.setdefault((source, *channel[:3]), channel.code)
                return self._components.get((source, *channel[:3])) == channel.code

            with suppress(InputError):
                for channel, waveform in decode_channels(b"".join(parts), is_chosen):
                    channels.setdefault((source, channel), []).append(waveform)
        return channels
