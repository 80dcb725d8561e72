"""Travel times from fixed sources to sensors that are still on the move. Positions are metres from a local origin."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Protocol, Self

import numpy as np

from minewatch.solvers.jit import Floats, Ints, Singles, kernel
from minewatch.solvers.traveltime.lookup import Medium, time_and_gradient


class Field(Protocol):
    @property
    def sources(self) -> Floats: ...

    def times(self, places: Floats) -> Floats:
        """Of the first wave, as (place, source). Infinite where it never comes."""

    def only(self, sources: Ints) -> Self: ...


class RayField(Field, Protocol):
    def rays(self, places: Floats) -> Floats:
        """The time and its derivatives by the source's x, y and z, as (4, phase, place, source)."""


def _straight(sources: Floats, places: Floats) -> Floats:
    """The distance and its derivatives by the source's x, y and z, as (4, place, source)."""
    rays = np.empty((4, len(places), len(sources)))
    np.subtract(sources.T[:, None], places.T[..., None], out=rays[1:])
    np.sqrt(np.einsum("ijk,ijk->jk", rays[1:], rays[1:]) + 1e-12, out=rays[0])
    rays[1:] /= rays[0]
    return rays


def _distances(sources: Floats, places: Floats) -> Floats:
    from scipy.spatial.distance import cdist

    return np.asarray(cdist(places, sources))


@dataclass(frozen=True)
class Uniform:
    sources: Floats
    slowness: Floats  # by phase

    def times(self, places: Floats) -> Floats:
        return _distances(self.sources * self.slowness[0], places * self.slowness[0])

    def rays(self, places: Floats) -> Floats:
        return np.asarray(_straight(self.sources, places)[:, None] * self.slowness[:, None, None])

    def only(self, sources: Ints) -> Self:
        return replace(self, sources=self.sources[sources])


@dataclass(frozen=True)
class Stratified:
    """Layers or a profile. `medium` has the paths of a sensor at each of the rising `levels`, which slide sideways."""

    sources: Floats
    medium: Medium
    levels: Floats
    phases: int

    def times(self, places: Floats) -> Floats:
        return np.asarray(self._rays(places, 1)[0, 0])

    def rays(self, places: Floats) -> Floats:
        return self._rays(places, self.phases)

    def only(self, sources: Ints) -> Self:
        return replace(self, sources=self.sources[sources])

    def _rays(self, places: Floats, phases: int) -> Floats:
        rays = np.zeros((4, phases, len(places), len(self.sources)))
        below = np.clip(np.searchsorted(self.levels, places[:, 2]) - 1, 0, len(self.levels) - 2)
        _between_levels(*self.medium, np.ascontiguousarray(places), below, np.ascontiguousarray(self.sources), rays)
        return rays


@kernel
def _between_levels(
    paths: Floats,
    tables: Singles,
    heads: Floats,
    levels: Floats,
    frame: Floats,
    places: Floats,
    below: Ints,
    sources: Floats,
    rays: Floats,
) -> None:
    """Add up the rays. What is interpolated is time over distance, which stays smooth beside a source."""
    medium = Medium(paths, tables, heads, levels, frame)
    for p in range(len(places)):
        low, high = paths[2 * below[p], 2], paths[2 * below[p] + 2, 2]
        up = min(max((places[p, 2] - low) / (high - low), 0.0), 1.0)
        for corner in range(2 * rays.shape[1]):
            phase, path, share = corner // 2, 2 * (below[p] + corner % 2) + corner // 2, up if corner % 2 else 1 - up
            for s in range(len(sources)):
                x, y, z = sources[s, 0] - places[p, 0], sources[s, 1] - places[p, 1] + 1e-3, sources[s, 2]
                time, by_x, by_y, by_z = time_and_gradient(medium, path, paths[path, 0] + x, paths[path, 1] + y, z)
                tabled_z, true_z = z - paths[path, 2], z - places[p, 2]
                tabled2, true2 = x * x + y * y + tabled_z**2, x * x + y * y + true_z**2
                weight = share * np.sqrt(true2 / tabled2)
                turn = time / true2 - time / tabled2
                rays[0, phase, p, s] += weight * time
                rays[1, phase, p, s] += weight * (by_x + turn * x)
                rays[2, phase, p, s] += weight * (by_y + turn * y)
                rays[3, phase, p, s] += weight * (by_z + time * (true_z / true2 - tabled_z / tabled2))


@dataclass(frozen=True)
class Lattice:
    """`values` are (x, y, z, ...) at nodes that start from `first`."""

    values: Singles
    first: Floats
    steps: Floats

    def at(self, places: Floats) -> Floats:
        """Linear between nodes, and constant beyond them. Beside an infinite value, that of the nearest node."""
        last = np.array(self.values.shape[:3]) - 1
        index = np.clip((places - self.first) / self.steps, 0, last)
        low = np.minimum(index.astype(int), np.maximum(last - 1, 0))
        total = np.zeros((len(places), *self.values.shape[3:]), np.float32)
        with np.errstate(invalid="ignore"):
            for corner in product(*(range(1 + bool(nodes)) for nodes in last)):
                shares = np.prod(np.where(corner, index - low, 1 - index + low), axis=1).astype(np.float32)
                total += (self.values[tuple((low + corner).T)].T * shares).T
        return np.where(np.isfinite(total), total, self.values[tuple(np.rint(index).astype(int).T)]).astype(float)

    def only(self, sources: Ints) -> Self:
        return replace(self, values=np.ascontiguousarray(self.values[..., sources]))


@dataclass(frozen=True)
class Marched:
    """A 3D model. Each node holds time over distance as (1 or 4, phase, source), with its derivatives by the source."""

    sources: Floats
    lattice: Lattice

    def times(self, places: Floats) -> Floats:
        return np.asarray(self.lattice.at(places)[:, 0, 0] * _distances(self.sources, places))

    def rays(self, places: Floats) -> Floats:
        slowness, straight = np.moveaxis(self.lattice.at(places), 0, 2), _straight(self.sources, places)
        rays = straight[:, None] * slowness[0]
        rays[1:] += straight[0] * slowness[1:]
        return np.asarray(rays)

    def only(self, sources: Ints) -> Self:
        return replace(self, sources=self.sources[sources], lattice=self.lattice.only(sources))


@dataclass(frozen=True)
class Flooded:
    """A wave in water. Each node holds its arrival from each source."""

    sources: Floats
    lattice: Lattice

    def times(self, places: Floats) -> Floats:
        return self.lattice.at(places)

    def only(self, sources: Ints) -> Self:
        return replace(self, sources=self.sources[sources], lattice=self.lattice.only(sources))
