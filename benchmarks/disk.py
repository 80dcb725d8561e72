"""What the service writes to disk for each byte of waveforms, as the kernel counts it for the process.

Each link is played with no events, and with one every 5 s. A quiet day is worked out from the two.
"""

from benchmarks.figure import Figure
from tests.support.live_streams import LOOP_S, play

DURATION_S, EVENTS_A_LOOP, QUIET_DAY_EVENTS = 60, 4, 200
BUSY_DAY_EVENTS = 86_400 * EVENTS_A_LOOP / LOOP_S
LINKS = (("seedlink", 300, 0.05), ("mqtt", 32, 1.5), ("seedlink", 30, 0.05), ("journalled seedlink", 300, 1.5))


def run():
    for link, channels, target in LINKS:
        calm, busy = (play(channels, DURATION_S, events, link) for events in (0, EVENTS_A_LOOP))
        none, many = (played.rate(3) / played.input_bytes_s for played in (calm, busy))
        quiet = none + (many - none) * QUIET_DAY_EVENTS / BUSY_DAY_EVENTS
        yield Figure(f"{channels} channels over {link}: input in a day", 86_400 * calm.input_bytes_s / 1e9, "GB")
        yield Figure("  bytes written for each byte, with no event", none)
        yield Figure("  with an event every 5 s", many)
        yield Figure(f"  on a day of {QUIET_DAY_EVENTS} events", quiet, at_most=target)


def headlines():
    for link, channels, target in LINKS[:2]:
        calm = play(channels, 20, 0, link)
        name = f"{channels} channels over {link}, with no event: bytes written for each byte"
        yield Figure(name, calm.rate(3) / calm.input_bytes_s, at_most=target)
