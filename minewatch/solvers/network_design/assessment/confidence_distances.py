"""Confidence distances, after Wuestefeld et al. (2018), Geophysics 83(4):KS35."""

from typing import NamedTuple

import numpy as np

from minewatch.solvers.network_design.assessment.synthetic_locations import Mislocations


class Confidence(NamedTuple):
    """So many per cent of the located sources were put within these distances of the truth.

    `located` is a share of all the sources, and `mirrored` of those located. With none, the rest is None.
    """

    sources: int
    located: float
    mirrored: float | None = None
    mean_m: float | None = None
    distance_68_m: float | None = None
    distance_95_m: float | None = None
    depth_68_m: float | None = None
    depth_95_m: float | None = None


def confidence_of(trials: Mislocations) -> Confidence:
    """From the mislocations' own quantiles. The paper smooths them first, which matters only for few sources."""
    count, located = len(trials.mirrored), trials.of(trials.located)
    if not len(located.mirrored):
        return Confidence(count, 0.0)
    distances_m, depths_m = located.distances_m, np.abs(located.offsets_m[:, 2])
    quantiles_m = np.percentile([distances_m, depths_m], [68, 95], axis=1).T.ravel().tolist()
    return Confidence(
        count, len(distances_m) / count, float(located.mirrored.mean()), float(distances_m.mean()), *quantiles_m
    )
