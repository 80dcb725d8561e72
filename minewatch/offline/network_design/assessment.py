"""How well a site's network locates and detects, found by putting made-up events through its locator."""

import math
import time
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple, get_args

import numpy as np

from minewatch.offline.network_design.assumptions import Stages, positions_of
from minewatch.settings.seismic import Location, Minimiser, Objective, Seismic
from minewatch.solvers.jit import Floats
from minewatch.solvers.network_design.assessment.confidence_distances import Confidence, confidence_of
from minewatch.solvers.network_design.assessment.detection_threshold import DetectionThreshold
from minewatch.solvers.network_design.assessment.synthetic_locations import Mislocations, Trials
from minewatch.solvers.network_design.assumed_errors import AssumedErrors
from minewatch.solvers.traveltime.sensor_network import Network

NOISE_M_S = 1e-7
_LEAST_IN_ZONE = 20
_EVENTS_FOR_LOSSES, _LEAST_FOR_LOSS = 4000, 20
_MAP_CELLS = 4000


class Loss(NamedTuple):
    """The network without one sensor, against the whole one on the same picks. Changes of distance are shares."""

    sensor: str
    mean_change: float | None
    distance_95_change: float | None
    magnitude_change: float | None
    located: float


class Method(NamedTuple):
    objective: str
    minimiser: str
    trials: Mislocations
    time_per_event_s: float | None


class Slice(NamedTuple):
    """A plane through the volume, along two of its `axes`. Values are (row, column), between the `edges`."""

    axes: tuple[int, int]
    edges: tuple[Floats, Floats]
    errors_m: Floats
    magnitudes: Floats


class Assessment:
    """With a `magnitude`, only the sensors that would notice such an event give picks. Without, all do."""

    def __init__(
        self,
        settings: Seismic,
        network: Network,
        assumed_errors: AssumedErrors,
        stages: Stages,
        *,
        seed: int = 0,
        noise_m_s: float = NOISE_M_S,
        magnitude: float | None = None,
    ) -> None:
        self._settings, self._stages, self._seed = settings, stages, seed
        self._sensors = positions_of(settings.sensors)
        self._min_sensors = min(settings.association.min_sensors, len(self._sensors))
        self._threshold = DetectionThreshold(settings, network.vp_m_s, noise_m_s)
        reach_m = math.inf if magnitude is None else self._threshold.reach_m(magnitude)
        self._trials = Trials(network, assumed_errors, self._min_sensors, seed, reach_m)
        self._all_hear = Trials(network, assumed_errors, self._min_sensors, seed)

    def locate(self, sources: Floats, stage: str = "Locating") -> Mislocations:
        return self._run(stage, sources, [(self._settings.location, None)])[0][0]

    def detectable(self, points: Floats, without: int | None = None) -> Floats:
        sensors = self._sensors if without is None else np.delete(self._sensors, without, axis=0)
        return self._threshold.detectable(sensors, points, self._min_sensors)

    def zones(self, sources: Floats, trials: Mislocations) -> Iterator[tuple[str, Confidence]]:
        """Those that hold enough of the sources to speak of."""
        for zone in self._settings.zones:
            inside = np.array([zone.holds(source) for source in sources.tolist()])
            if inside.sum() >= _LEAST_IN_ZONE:
                yield zone.id, confidence_of(trials.of(inside))

    def losses(self, sources: Floats, trials: Mislocations) -> list[Loss]:
        """The dearest first. All of them together take about as long as the `trials` did."""
        settings = self._settings
        sources = sources[: max(max(len(sources), _EVENTS_FOR_LOSSES) // len(self._sensors), _LEAST_FOR_LOSS)]
        whole, magnitudes = trials.of(slice(len(sources))), self.detectable(sources)
        runs = self._run("Losing each sensor", sources, [(settings.location, i) for i in range(len(self._sensors))])
        losses = []
        for i, (sensor, (fewer, _)) in enumerate(zip(settings.sensors, runs, strict=True)):
            before, after = confidence_of(whole.of(fewer.located)), confidence_of(fewer)
            rise = float(np.mean(self.detectable(sources, i) - magnitudes))
            changes = _change(before.mean_m, after.mean_m), _change(before.distance_95_m, after.distance_95_m)
            losses.append(Loss(sensor.id, *changes, rise if math.isfinite(rise) else None, after.located))
        return sorted(losses, key=lambda loss: (loss.located, -(loss.mean_change or 0)))

    def compare(self, sources: Floats) -> list[Method]:
        """Every objective with every minimiser."""
        methods = [Location(objective=o, minimiser=m) for o, m in product(get_args(Objective), get_args(Minimiser))]
        runs = self._run("Comparing", sources, [(method, None) for method in methods])
        # Every method gets the same picks, and so locates the same events.
        located = int(runs[0][0].located.sum())
        return [
            Method(method.objective, method.minimiser, trials, seconds / located if located else None)
            for method, (trials, seconds) in zip(methods, runs, strict=True)
        ]

    def slice(self, axes: tuple[int, int], through: Floats, count: int) -> Slice:
        """The error is the mean mislocation of so many sources in the plane, each spread over its neighbourhood."""
        from scipy.ndimage import gaussian_filter

        spans = np.array(self._settings.volume.spans)[list(axes)]
        cell_m = math.sqrt(np.prod(np.ptp(spans, axis=1)) / _MAP_CELLS)
        across, up = (np.linspace(low, high, min(max(round((high - low) / cell_m), 8), 400) + 1) for low, high in spans)
        centres = np.tile(through, ((len(across) - 1) * (len(up) - 1), 1))
        centres[:, axes] = np.reshape(np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in (across, up))), (2, -1)).T
        cells = np.resize(np.random.default_rng(self._seed).permutation(len(centres)), max(count, len(centres)))
        stage = f"Mapping {' and '.join('xyz'[axis] for axis in axes)}"
        trials, shape = self.locate(centres[cells], stage), (len(up) - 1, len(across) - 1)
        tried, located, summed_m = (
            gaussian_filter(np.bincount(cells, weights).reshape(shape), 1.6)
            for weights in (np.ones(len(cells)), trials.located, np.nan_to_num(trials.distances_m))
        )
        errors_m = np.where(located > tried / 2, summed_m / np.maximum(located, 1e-9), np.nan)
        return Slice(axes, (across, up), errors_m, self.detectable(centres).reshape(shape))

    def _run(
        self, stage: str, sources: Floats, cases: Sequence[tuple[Location, int | None]]
    ) -> list[tuple[Mislocations, float]]:
        """For each method and lost sensor: the mislocations, and the processor's seconds that they took."""
        # Compiled and loaded here, once and off the clock, for all the workers.
        methods = {method for method, _ in cases}
        for method in {m for m in methods if len(methods) == 1 or m.minimiser in ("pso", "differential-evolution")}:
            self._all_hear.run(method, sources[:1])

        size = min(max(len(sources) * len(cases) // 200, 10), 250)
        firsts = range(0, len(sources), size)

        def work(task: tuple[tuple[Location, int | None], int]) -> tuple[Mislocations, float]:
            (method, without), first = task
            began_s = time.process_time()
            found = self._trials.run(method, sources[first : first + size], first, without)
            return found, time.process_time() - began_s

        parts = list(self._stages(stage)(work, list(product(cases, firsts))))
        by_case = (parts[i : i + len(firsts)] for i in range(0, len(parts), len(firsts)))
        return [(Mislocations.joined(part for part, _ in own), sum(s for _, s in own)) for own in by_case]


def _change(before: float | None, after: float | None) -> float | None:
    return after / before - 1 if before and after is not None else None
