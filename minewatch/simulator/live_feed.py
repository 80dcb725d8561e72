"""The simulated mine in real time: waveforms to a SeedLink server, and readings to a broker."""

import asyncio
import json
import math
import time
from itertools import count
from typing import Any

import numpy as np

from minewatch.adapters.miniseed import encode
from minewatch.adapters.mqtt import Connection, Publication
from minewatch.adapters.payloads.topics import Topics
from minewatch.records.times import SECOND, format_time, to_ns
from minewatch.simulator.example_plant import WATER, readings
from minewatch.simulator.mine import Mine, Source
from minewatch.simulator.recorder import Recorder
from minewatch.simulator.seedlink_server import SeedLinkServer

_PACKET_S = 0.1
_READING_S = 2.0

STOPE = {"x": [350, 550], "y": [250, 450], "z": [-820, -680]}
# Not the last tank, whose stock would hide the shortfall that a failed filter causes.
_STORES = {"settled": {"max_m3": 1200, "min_m3": 100}, "clear": {"max_m3": 600, "min_m3": 50, "reserve_m3": 100}}
PLANT: dict[str, Any] = WATER | {"tanks": [tank | _STORES.get(tank["id"], {}) for tank in WATER["tanks"]]}


async def shake(mine: Mine, server: SeedLinkServer, sources: list[Source], seed: int) -> None:
    """An event every two seconds or so, for ever, with every fifth in the stope and every tenth large.

    Each is added to `sources`.
    """
    # The seed alone would repeat the draws that placed the sensors, and put events on top of them.
    rng = np.random.default_rng([seed, 1])
    start_ns = round(time.time_ns(), -6)
    recorder = Recorder(mine, start_ns, dead=["S03.GPN"], seed=seed)
    next_ns, made = start_ns + SECOND, 0
    for step in count(1):
        end_ns = start_ns + to_ns(step * _PACKET_S)
        if next_ns < end_ns:
            source = mine.source(next_ns, rng)
            if made % 5 == 1:
                x, y, z = (rng.uniform(low + 10, high - 10) for low, high in STOPE.values())
                source = source._replace(position=(x, y, z))
            source = mine.brune(source, 0.6 if made % 10 == 6 else min(rng.exponential(0.43) - 1.4, 0.2))
            recorder.add([source])
            sources[:] = [*sources[-100:], source]
            next_ns, made = next_ns + to_ns(0.5 + rng.exponential(1.5)), made + 1
        await asyncio.sleep(max(end_ns - time.time_ns(), 0) / SECOND)
        for waveform in recorder.record(_PACKET_S):
            for record in encode(waveform):
                server.add(f"MW_{waveform.sensor}", record)


async def sample_water(connection: Connection, topics: Topics, seed: int) -> None:
    rng = np.random.default_rng(seed)
    for step in count():
        stamp = {"time": format_time(time.time_ns())}
        await connection.publish(
            Publication(topics.input("water", tank), json.dumps(stamp | values | _level(tank, step)))
            for tank, values in readings(step * _READING_S, rng).items()
        )
        await asyncio.sleep(_READING_S)


def _level(tank: str, step: int) -> dict[str, float]:
    """A swing of an hour, whatever the plan says."""
    share = 0.6 + 0.1 * math.sin(math.tau * step * _READING_S / 3600)
    return {"level_m3": round(share * _STORES[tank]["max_m3"], 1)} if tank in _STORES else {}
