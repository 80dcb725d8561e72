"""The sensors, the volume and the rock between them, as the arrays that kernels take."""

from itertools import product

import numpy as np

from minewatch.records import Phase
from minewatch.settings.seismic import Seismic
from minewatch.settings.velocity import middle
from minewatch.solvers.jit import Floats
from minewatch.solvers.traveltime.medium import Medium, times_from

# Velocity models of mines are seldom right to better than a few per cent.
_TOLERANCE_OF_CROSSING = 0.08


class Network:
    """Sensor `i` has paths `2 i` for P and `2 i + 1` for S.

    A trial source is (x, y, z, stretch), where stretch multiplies all travel times. It is 1 where
    the velocity is known. `bounds` holds the lower and the upper limits of all four.
    """

    def __init__(self, settings: Seismic) -> None:
        volume = np.array(settings.volume.spans).T
        # float32 cannot hold grid offsets, so work from the volume's centre.
        self.origin: Floats = volume.mean(axis=0)
        self.index = {sensor.id: i for i, sensor in enumerate(settings.sensors)}
        self.positions: Floats = np.array([sensor.position for sensor in settings.sensors]) - self.origin

        velocity = settings.velocity
        self.vp_m_s = middle(velocity.vp)
        self.knows_s = velocity.vs is not None
        vs_m_s = middle(velocity.vs) if velocity.vs else self.vp_m_s / 3**0.5
        slowness = np.tile([1 / self.vp_m_s, 1 / vs_m_s], len(self.positions))
        self.medium = Medium(np.column_stack([self.positions.repeat(2, axis=0), slowness]))

        slowest, fastest = velocity.vp if isinstance(velocity.vp, tuple) else (velocity.vp, velocity.vp)
        self.bounds: Floats = np.column_stack(
            [volume - self.origin, [self.vp_m_s / fastest, self.vp_m_s / slowest]]
        ).copy(order="C")
        self.tolerance_s = settings.association.tolerance_s or _TOLERANCE_OF_CROSSING * self._crossing_s()

    def path(self, sensor: str, phase: Phase) -> int:
        return 2 * self.index[sensor] + (phase == "S")

    def travel_times(self, point: Floats) -> Floats:
        """Seconds from a local point, unstretched, as (sensor, phase)."""
        return times_from(self.medium, point[0], point[1], point[2]).reshape(-1, 2)

    def longest_moveout_s(self) -> float:
        """How long after its first pick an event in the volume can still be making picks."""
        axes = np.linspace(self.bounds[0, :3], self.bounds[1, :3], 3).T
        points = [*product(*axes), *np.clip(self.positions, self.bounds[0, :3], self.bounds[1, :3])]
        return float(max(np.ptp(self.travel_times(np.array(point))) for point in points) * self.bounds[1, 3])

    def _crossing_s(self) -> float:
        """The P time between a typical pair of sensors. A median, so that one far sensor does not set it."""
        places = np.unique(self.positions, axis=0)
        distances = np.linalg.norm(places[:, None] - places, axis=2)[np.triu_indices(len(places), 1)]
        return float(np.median(distances)) / self.vp_m_s
