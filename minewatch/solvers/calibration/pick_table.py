"""The events of a calibration, and their picks as arrays."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from minewatch.records import Pick
from minewatch.records.times import SECOND
from minewatch.settings.zones import Point
from minewatch.solvers.jit import Floats, Ints
from minewatch.solvers.traveltime.sensor_network import Network


class Source(NamedTuple):
    """An ordinary event, whose `position` is a first guess, or a blast at a `surveyed` one.

    A blast that was timed has `fired_ns`, which is good to `fired_error_s`.
    """

    id: str
    picks: tuple[Pick, ...]
    position: Point
    surveyed: bool = False
    fired_ns: int | None = None
    fired_error_s: float = 0.0


class PickTable(NamedTuple):
    """A row for each pick, in the order of their sources. Times count from the firing, or else from the first pick."""

    sources: Ints
    paths: Ints
    sensors: Ints
    is_s: Ints
    times_s: Floats
    sigmas_s: Floats

    @classmethod
    def of(cls, sources: Sequence[Source], network: Network) -> Self:
        rows = []
        for number, source in enumerate(sources):
            zero_ns = min(pick.time_ns for pick in source.picks) if source.fired_ns is None else source.fired_ns
            for pick in source.picks:
                path, after_s = network.path(pick.sensor, pick.phase or "P"), (pick.time_ns - zero_ns) / SECOND
                rows.append((number, path, network.index[pick.sensor], path % 2, after_s, pick.sigma_s or 0.0))
        return cls(*map(np.array, zip(*rows, strict=True)))
