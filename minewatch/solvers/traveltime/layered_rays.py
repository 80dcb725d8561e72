"""Exact direct rays and head waves through flat layers of constant velocity, by Snell's law.

`tops` fall, and the outer layers have no end.
"""

from collections.abc import Iterator

import numpy as np

from minewatch.solvers.jit import Floats
from minewatch.solvers.traveltime.lookup import NO_HEAD_WAVE


def layer_at(tops: Floats, z: Floats | float) -> np.ndarray:
    return np.asarray(np.sum(np.asarray(z)[..., None] <= tops[1:], axis=-1))


def _thicknesses(tops: Floats, z_from: Floats, z_to: float) -> Floats:
    """How much of each layer (columns) lies between each `z_from` and `z_to`."""
    upper, lower = np.r_[np.inf, tops[1:]], np.r_[tops[1:], -np.inf]
    high, low = np.maximum(z_from, z_to)[:, None], np.minimum(z_from, z_to)[:, None]
    return np.asarray(np.maximum(np.minimum(high, upper) - np.maximum(low, lower), 0))


def direct_times(tops: Floats, speeds: Floats, sensor_z: float, levels: Floats, offsets: Floats) -> Floats:
    """(level, offset), for the ray that is transmitted through the layers between its ends.

    `offsets` are the same for every level, or have a row for each.

    Offset is a concave function of the ray's slope in the fastest of them, so Newton's method
    converges from a vertical ray, however thin that layer is.
    """
    thickness = _thicknesses(tops, levels, sensor_z)
    thickness[np.arange(len(levels)), layer_at(tops, levels)] += 1e-9
    fastest = np.max(np.where(thickness > 0, speeds, 0), axis=1, keepdims=True)
    ratio = np.where(thickness > 0, speeds / fastest, 0)[:, None]
    thickness = thickness[:, None]
    slope = np.zeros((len(levels), offsets.shape[-1], 1))
    for _ in range(50):
        spread = np.sqrt(1 + slope**2 * (1 - ratio**2))
        missing = offsets - np.sum(thickness * ratio * slope / spread, axis=2)
        if np.abs(missing).max() < 1e-4:
            break
        slope[..., 0] += missing / np.sum(thickness * ratio / spread**3, axis=2)
    spread = np.sqrt(1 + slope**2 * (1 - ratio**2))
    return np.asarray(np.sum(thickness / speeds * np.sqrt(1 + slope**2) / spread, axis=2))


def head_waves(tops: Floats, speeds: Floats, sensor_z: float, levels: Floats) -> Iterator[Floats]:
    """For each side of a contact that can carry one: intercept time, critical offset and slowness by level."""
    for below, contact in enumerate(tops[1:], start=1):
        for refractor, side in ((below, 1), (below - 1, -1)):
            legs = _thicknesses(tops, levels, contact) + _thicknesses(tops, np.array([sensor_z]), contact)
            slower = speeds < speeds[refractor]
            exists = (side * (levels - contact) >= 0) & (side * (sensor_z - contact) >= 0)
            exists &= ~np.any((legs > 0) & ~slower, axis=1)
            if exists.any():
                sines = np.where(slower, speeds / speeds[refractor], 0)
                cosines = np.sqrt(1 - sines**2)
                intercept = np.where(exists, legs @ (cosines / speeds), NO_HEAD_WAVE)
                slowness = np.full(len(levels), 1 / speeds[refractor])
                yield np.column_stack([intercept, legs @ (sines / cosines), slowness])
