"""Make up the picks of a source, locate them, and see how far out the answer is."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from minewatch.settings.seismic import Location
from minewatch.solvers.jit import Bools, Floats
from minewatch.solvers.location.event_arrays import STRETCH
from minewatch.solvers.location.locator import Locator
from minewatch.solvers.network_design.assumed_errors import AssumedErrors
from minewatch.solvers.traveltime.sensor_network import Network

# Two waves that are closer than this are one wave under two names.
_SAME_WAVE_S = 1e-7


class Mislocations(NamedTuple):
    """For each source: the answer less the truth, which is NaN where there was none, and whether it had a twin."""

    offsets_m: Floats
    mirrored: Bools

    @classmethod
    def joined(cls, parts: Iterable["Mislocations"]) -> "Mislocations":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def located(self) -> Bools:
        return ~np.isnan(self.offsets_m[:, 0])

    @property
    def distances_m(self) -> Floats:
        return np.asarray(np.linalg.norm(self.offsets_m, axis=1))

    def of(self, which: Bools | slice) -> "Mislocations":
        return Mislocations(self.offsets_m[which], self.mirrored[which])


class Trials:
    """A sensor picks the sources within `reach_m`, and a source is located once `min_sensors` have.

    The errors depend on the seed, the source's number and the sensor's, and on nothing else. So two
    methods, or a network with and without a sensor, are compared on the very same picks.
    """

    def __init__(
        self, network: Network, assumed_errors: AssumedErrors, min_sensors: int, seed: int, reach_m: float = math.inf
    ) -> None:
        self._network, self._assumed_errors, self._seed = network, assumed_errors, seed
        self._min_sensors, self._reach_m = min_sensors, reach_m
        self._paths = np.array(
            [[network.path(name, phase) for phase in assumed_errors.phases] for name in network.index]
        )

    def run(self, method: Location, sources: Floats, first: int = 0, without: int | None = None) -> Mislocations:
        """`sources` are in the mine's grid, and are numbered from `first`. `without` is a sensor that is lost."""
        network = self._network
        locator, sources = Locator(network, method), sources - network.origin
        rays = sources[:, None] - network.positions
        threshold = np.linalg.norm(rays, axis=2) <= self._reach_m
        if without is not None:
            threshold[:, without] = False
        arrivals_s, is_own_wave, azimuths = self._observe(sources, rays, first)
        picked = threshold[..., None] & is_own_wave
        found = Mislocations(np.full(sources.shape, np.nan), np.zeros(len(sources), bool))
        for i in np.flatnonzero(threshold.sum(axis=1) >= self._min_sensors):
            times_s = arrivals_s[i][picked[i]]
            seen = azimuths[i, threshold[i] & (self._assumed_errors.azimuth_error_deg is not None)]
            solution = locator.solve(self._paths[picked[i]], times_s - times_s[0], np.zeros(len(times_s)), seen)
            found.offsets_m[i], found.mirrored[i] = solution.unknowns[:3] - sources[i], solution.has_twin
        return found

    def _observe(self, sources: Floats, rays: Floats, first: int) -> tuple[Floats, Bools, Floats]:
        """By source and sensor: each phase's arrival, whether there is such a wave, and the locator's azimuth row."""
        network, assumed_errors = self._network, self._assumed_errors
        sensors, phases = self._paths.shape
        generators = [np.random.default_rng([self._seed, first + i]) for i in range(len(sources))]
        # A velocity that the site gives as a range is anywhere in it.
        stretch = np.array([rng.uniform(*network.bounds[:, STRETCH]) for rng in generators])
        bias = np.array([rng.normal(0, assumed_errors.velocity_bias) for rng in generators])
        noise = np.array([rng.normal(size=(sensors, 2 + phases)) for rng in generators])

        travel_s = np.array([network.travel_times(source)[self._paths] for source in sources])
        same = np.abs(travel_s[..., :, None] - travel_s[..., None, :]) < _SAME_WAVE_S
        slowed = stretch[:, None] * np.exp(bias[:, None] + assumed_errors.velocity_error * noise[..., 0])
        arrivals_s = travel_s * slowed[..., None] + assumed_errors.pick_error_s * noise[..., 2:]

        angles = (
            np.arctan2(rays[..., 0], rays[..., 1]) + math.radians(assumed_errors.azimuth_error_deg or 0) * noise[..., 1]
        )
        columns = np.broadcast_arrays(*network.positions.T[:2], np.sin(angles), np.cos(angles), 0.0)
        return arrivals_s, ~np.tril(same, -1).any(axis=-1), np.stack(columns, axis=-1)
