"""Found events against the truth."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from minewatch.records import Origin
from minewatch.simulator.mine import Source


class Score(NamedTuple):
    recall: float
    precision: float
    errors_m: list[float]


def score(sources: Sequence[Source], found: Sequence[Origin], within_m: float = 50, within_s: float = 0.02) -> Score:
    """Pair each source with at most one origin, nearest pairs first."""
    pairs = sorted(
        (distance, i, j)
        for i, source in enumerate(sources)
        for j, origin in enumerate(found)
        if abs(origin.time_ns - source.time_ns) <= within_s * 1e9
        and origin.position is not None
        and (distance := math.dist(origin.position, source.position)) <= within_m
    )
    errors, seen_sources, seen_origins = [], set(), set()
    for distance, i, j in pairs:
        if i not in seen_sources and j not in seen_origins:
            seen_sources.add(i)
            seen_origins.add(j)
            errors.append(distance)
    return Score(len(errors) / max(len(sources), 1), len(errors) / max(len(found), 1), errors)
