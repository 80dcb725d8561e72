"""A stretch of a simulated mine's records, played over and over in real time at little cost."""

import asyncio
import struct
import time
from functools import lru_cache
from itertools import count

import numpy as np

from minewatch.adapters.miniseed import encode
from minewatch.records import Waveform
from minewatch.records.times import SECOND, to_ns
from minewatch.simulator.recorder import Recorder

RATE = 6000
_DATE = slice(20, 27)
_SEND_EVERY_S = 0.005


class Loop:
    """Full 512-byte Steim-2 records, each sent when its last sample is due. Only their dates change between turns.

    The hum has whole cycles in a turn, and the events have died away by its end, so the join does not show.
    """

    def __init__(self, mine, channels, length_s, events):
        rng, self._length_s = np.random.default_rng(0), length_s
        times_s = (np.arange(events) + rng.uniform(0.2, 0.6, events)) * length_s / max(events, 1)
        self._sources = [mine.brune(mine.source(to_ns(at_s), rng), rng.uniform(-1, 0)) for at_s in times_s]
        recorder = Recorder(mine, 0, sampling_rate=RATE, hum_hz=50)
        recorder.add(self._sources)
        self._records = []
        for parts in list(zip(*(recorder.record(1) for _ in range(length_s)), strict=True))[:channels]:
            whole, done = Waveform.joined(parts), 0
            for record in encode(whole):
                hours, minutes, seconds = record[24:27]
                done += struct.unpack(">H", record[30:32])[0]
                second = 3600 * hours + 60 * minutes + seconds
                self._records.append(
                    (done / RATE, f"MW_{whole.sensor}", record[: _DATE.start], second, record[_DATE.stop :])
                )
        self._records.sort()
        self.bytes_s = 512 * len(self._records) / length_s

    def sources(self, start_ns, from_ns, to_ns):
        """The true events between two times, if the loop began at `start_ns`."""
        starts_ns = range(start_ns, to_ns, self._length_s * SECOND)
        every = (source._replace(time_ns=at_ns + source.time_ns) for at_ns in starts_ns for source in self._sources)
        return [source for source in every if from_ns <= source.time_ns < to_ns]

    async def play(self, server, start_ns):
        """`start_ns` is a whole second."""
        now_s = 0
        for first_s in count(start_ns // SECOND, self._length_s):
            for due_s, station, head, second, tail in self._records:
                while now_s < first_s + due_s:
                    await asyncio.sleep(_SEND_EVERY_S)
                    now_s = time.time()
                server.add(station, head + _date(first_s + second) + tail)


@lru_cache(maxsize=8)
def _date(second):
    moment = time.gmtime(second)
    return struct.pack(">HHBBB", moment.tm_year, moment.tm_yday, moment.tm_hour, moment.tm_min, moment.tm_sec)
