"""The sensors, the volume and the rock between them, as the arrays that kernels take."""

from itertools import product

import numpy as np

from minewatch.records import Phase, Pick
from minewatch.records.times import SECOND
from minewatch.settings.seismic import Seismic
from minewatch.settings.velocity import middle
from minewatch.solvers.jit import Floats, Ints
from minewatch.solvers.traveltime.lookup import DIRECT, FIRST, HEAD, SCALE, SLOWNESS, TABLE, WAVE, Medium, rays_from
from minewatch.solvers.traveltime.tables import Tables, build_tables

# Velocity models of mines are seldom right to better than a few per cent.
_TOLERANCE_OF_CROSSING = 0.08
_WAVES = {"": FIRST, "g": DIRECT, "n": HEAD}


class Network:
    """Sensor `i` has paths `2 i` for the first P and `2 i + 1` for the first S. In layers, the same
    again follow for direct waves and then for head waves. So an odd path is always an S.

    A trial source is (x, y, z, stretch), where stretch multiplies all travel times. It is 1 where
    the velocity is known. `bounds` holds the lower and the upper limits of all four.
    """

    def __init__(self, settings: Seismic, tables: Tables | None = None) -> None:
        volume = np.array(settings.volume.spans).T
        # float32 cannot hold grid offsets, so work from the volume's centre.
        self.origin: Floats = volume.mean(axis=0)
        self.index = {sensor.id: i for i, sensor in enumerate(settings.sensors)}
        self.positions: Floats = np.array([sensor.position for sensor in settings.sensors]) - self.origin

        velocity = settings.velocity
        waves = len(_WAVES) if velocity.layers else 1
        self._first_paths = {
            phase + name: 2 * (wave if velocity.layers else FIRST) * len(self.index) + (phase == "S")
            for phase, (name, wave) in product("PS", _WAVES.items())
        }
        stretch = [1.0, 1.0]
        if velocity.vp is None:
            self.tables: Tables | None = tables or build_tables(settings)
            model = self.tables
        else:
            self.tables, model = None, _uniform(velocity.vp, velocity.vs, len(self.index))
            if isinstance(velocity.vp, tuple):
                stretch = [middle(velocity.vp) / speed for speed in reversed(velocity.vp)]
        self.bounds: Floats = np.column_stack([volume - self.origin, stretch]).copy(order="C")
        self.knows_s = len(model.slowness) == 2
        self.vp_m_s = float(velocity.vp_factor / model.slowness[0, 0])

        # Where S is not given, its paths are those of P, slowed.
        phases = [0, 1] if self.knows_s else [0, 0]
        scale = 1 / np.array([velocity.vp_factor, velocity.vs_factor if self.knows_s else velocity.vp_factor / 3**0.5])
        paths = np.empty((waves, len(self.index), 2, 7))
        paths[..., :3] = self.positions[:, None]
        paths[..., SLOWNESS], paths[..., SCALE] = model.slowness[phases, 1] * scale, scale
        paths[..., TABLE], paths[..., WAVE] = model.of_sensor[:, phases], np.arange(waves)[:, None, None]
        self.medium = Medium(paths.reshape(-1, 7), model.values, model.heads, model.levels, model.frame)

        self.crossing_s = self._crossing_s()
        self.tolerance_s = settings.association.tolerance_s or _TOLERANCE_OF_CROSSING * self.crossing_s
        self.delays_s = {name: (delay.p_s, delay.s_s) for name, delay in settings.delays.items()}
        by_sensor = [self.delays_s.get(name, (0.0, 0.0)) for name in self.index]
        self.path_delays_s: Floats = np.tile(np.ravel(by_sensor), waves).astype(float)

    def path(self, sensor: str, phase: Phase) -> int:
        return 2 * self.index[sensor] + self._first_paths[phase]

    def sensors_of(self, paths: Ints) -> Floats:
        """The local position of each path's sensor."""
        return self.positions[paths // 2 % len(self.positions)]

    def seconds(self, pick: Pick, path: int, reference_ns: int) -> float:
        """The pick's time after the reference, less the delay that its sensor adds on this path."""
        return (pick.time_ns - reference_ns) / SECOND - self.delay_s(pick.sensor, path)

    def delay_s(self, sensor: str, path: int) -> float:
        delays = self.delays_s.get(sensor)
        return delays[path % 2] if delays else 0.0

    def rays(self, point: Floats) -> Floats:
        """From a local point, unstretched: seconds, and their derivatives by x, y and z, for each path (columns)."""
        return rays_from(*self.medium, point)

    def travel_times(self, point: Floats) -> Floats:
        return np.asarray(self.rays(point)[0])

    def vp_at(self, point: Floats) -> float:
        if self.tables is None:
            return self.vp_m_s
        return float(1 / np.median(np.linalg.norm(self.rays(point)[1:, ::2], axis=0)))

    def longest_moveout_s(self) -> float:
        """How long after its first pick an event in the volume can still be making picks."""
        axes = np.linspace(self.bounds[0, :3], self.bounds[1, :3], 3).T
        points = [*product(*axes), *np.clip(self.positions, self.bounds[0, :3], self.bounds[1, :3])]
        longest_s = max(np.ptp(self.travel_times(np.array(point))) for point in points) * self.bounds[1, 3]
        return float(longest_s + np.ptp([(0, 0), *self.delays_s.values()]))

    def _crossing_s(self) -> float:
        """The P time between a typical pair of sensors. A median, so that one far sensor does not set it."""
        places = np.unique(self.positions, axis=0)
        distances = np.linalg.norm(places[:, None] - places, axis=2)[np.triu_indices(len(places), 1)]
        return float(np.median(distances)) / self.vp_m_s


def _uniform(vp: float | tuple[float, float], vs: float | tuple[float, float] | None, sensors: int) -> Tables:
    slowness = np.array([[1 / middle(speed)] * 2 for speed in (vp, vs) if speed])
    nothing = np.empty((0, 0, 0, 0))
    return Tables(nothing.astype(np.float32), nothing, np.empty(0), np.empty(0), np.zeros((sensors, 2), int), slowness)
