"""The objective of Ferrolino et al. (2020): the earliest detection of the source that is detected last."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from minewatch.solvers.jit import Floats, kernel
from minewatch.solvers.network_design.placement.objective import NEVER_S
from minewatch.solvers.network_design.placement.representative_sources import spread_out
from minewatch.solvers.network_design.placement.travel_time_fields import Field


@dataclass(frozen=True)
class DetectionTime:
    """The latest time at which any source's wave reaches its `rank`-th sensor.

    For the first sensor, this is equation 2 of Ferrolino et al. (2020), PeerJ Comput. Sci. 6:e333.
    """

    field: Field
    rank: int = 1
    SOFTNESS: ClassVar[tuple[float, ...]] = (0.4, 0.2, 0.1, 0.05, 0.02, 0.006, 0.001)
    FEW: ClassVar[int] = 400

    @property
    def sources(self) -> Floats:
        return self.field.sources

    def readings(self, places: Floats) -> Floats:
        times = self.field.times(places)
        return np.minimum(times, NEVER_S, out=times)

    def tally(self, readings: Floats) -> Floats:
        """The earliest arrivals, and one more than is needed."""
        padding = np.full((self.rank + 1, readings.shape[1]), NEVER_S)
        return np.sort(np.concatenate([readings, padding]), axis=0)[: self.rank + 1]

    def by_source(self, tally: Floats, readings: Floats, width: float = 0.0) -> Floats:
        return _ranked(tally, np.ascontiguousarray(readings), width)

    def cost(self, results: Floats, width: float = 0.0) -> Floats:
        """Each source that goes unheard costs more than any delay."""
        return _worst(results, width)

    def thinned(self, count: int, results: Floats | None = None) -> Self:
        if len(self.sources) <= count:
            return self
        chosen = spread_out(self.sources, count if results is None else count // 3)[0]
        if results is not None:
            late = np.argsort(results)[-len(results) // 5 :]
            chosen = np.unique(np.r_[chosen, late[spread_out(self.sources[late], count // 2)[0]], late[-count // 6 :]])
        return replace(self, field=self.field.only(chosen))


@kernel
def _ranked(tally: Floats, readings: Floats, width: float) -> Floats:
    """The last but one of the earliest arrivals, once each layout's readings are sorted in."""
    layouts, sensors, sources = readings.shape
    results, earliest, times = np.empty((layouts, sources)), np.empty(tally.shape), np.empty(sources)
    rank = len(tally) - 1
    for layout in range(layouts):
        for i in range(rank + 1):
            for s in range(sources):
                earliest[i, s] = tally[i, s]
        for sensor in range(sensors):
            for s in range(sources):
                times[s] = readings[layout, sensor, s]
            for i in range(rank + 1):
                for s in range(sources):
                    earliest[i, s], times[s] = min(earliest[i, s], times[s]), max(earliest[i, s], times[s])
        # A sensor that nearly decides gets a share, so that one with time to spare moves over to help.
        share = 1 / (4 * width) if width else 0.0
        for s in range(sources):
            time = earliest[rank - 1, s]
            lead = max(width - (earliest[rank, s] - time), 0.0)
            lag = max(width - (time - earliest[max(rank - 2, 0), s]), 0.0) * (rank > 1)
            results[layout, s] = time + (lag * lag - lead * lead) * share * (time < NEVER_S)
    return results


@kernel
def _worst(results: Floats, width: float) -> Floats:
    costs = np.empty(len(results))
    for layout in range(len(results)):
        worst, unheard, near = 0.0, 0, 0.0
        for time in results[layout]:
            unheard += time >= NEVER_S
            worst = max(worst, time if time < NEVER_S else 0.0)
        if width:
            for time in results[layout]:
                if worst - 2 * width < time < NEVER_S:
                    near += math.exp(np.float32((time - worst) * (6 / width)))
        costs[layout] = worst + width / 6 * math.log(max(near, 1.0)) + NEVER_S * unheard
    return costs
