"""Locate the picks of one event, and say how far to trust the result."""

import math
from collections.abc import Callable, Mapping, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from minewatch.records import Arrival, Origin, Phase, Pick
from minewatch.records.times import SECOND
from minewatch.settings.seismic import Location
from minewatch.solvers.jit import Floats, Ints
from minewatch.solvers.location.alternative_search import OBJECTIVES, search
from minewatch.solvers.location.event_arrays import GIVEN, ORIGIN, STRETCH, Problem
from minewatch.solvers.location.locate_kernel import solve
from minewatch.solvers.location.model_covariance import model_covariance
from minewatch.solvers.traveltime.sensor_network import Network

_NO_AZIMUTHS = np.empty((0, 5))
_NO_START = np.empty(0)
# A 95% interval is flagged beyond so many pick errors in plan, and beyond this share of the sensors' distance in depth.
_POOR_IN_PLAN, _POOR_IN_DEPTH = 30, 0.1
_Z_95 = 1.96


class Solution(NamedTuple):
    """In the network's local frame. A pick of weight 0 was rejected."""

    unknowns: Floats
    covariance: Floats
    residuals_s: Floats
    weights: Floats
    has_twin: bool


class Located(NamedTuple):
    """An origin, with the stretch of travel times that goes with it even where velocity is unresolved."""

    origin: Origin
    stretch: float


class Locator:
    def __init__(self, network: Network, settings: Location) -> None:
        self._network = network
        self._settings = settings
        self._refinement = OBJECTIVES[settings.objective][1]
        self._stretch_range = float(np.ptp(network.bounds[:, STRETCH]))
        self._unknowns = 5 if self._stretch_range else 4

    def solve(self, paths: Ints, times_s: Floats, sigmas_s: Floats, azimuths: Floats = _NO_AZIMUTHS) -> Solution:
        """The array form. Times count from a moment near the event; a sigma of 0 is an unstated one."""
        network, settings = self._network, self._settings
        event = network.bounds, paths, times_s, sigmas_s, azimuths, network.tolerance_s, self._refinement
        start = _NO_START
        # The default swarm runs inside the compiled solver, where it costs microseconds.
        if settings.minimiser != "pso" or self._refinement == GIVEN:
            start = search(Problem(network.medium, *event), settings.objective, settings.minimiser)
        return Solution(*solve(*(*network.medium, *event, start)))

    def locate(
        self,
        picks: Sequence[tuple[Pick, Phase]],
        extra_errors_s: Mapping[str, float] | None = None,
        model_error_s: Callable[[int, bool], float] = lambda _, __: 0.0,
    ) -> Located:
        """Locate picks, each with the phase it is taken for. `extra_errors_s` sets a least error for some sensors.

        `model_error_s` gives what the velocity model adds to the error of an arrival at a time, and of S or not.
        Where no `vs` is known, S picks are used only if the P picks are too few, and then loosely.
        """
        network = self._network
        picks = sorted(picks, key=lambda entry: entry[0].order())
        p_count = sum(phase[0] == "P" for _, phase in picks)
        guess_s = not network.knows_s and p_count <= self._unknowns < len(picks)
        use_s = network.knows_s or guess_s
        s_sigma = 2 * network.tolerance_s if guess_s else 0.0
        usable = [(pick, network.path(pick.sensor, phase)) for pick, phase in picks if phase[0] == "P" or use_s]
        if len({path for _, path in usable}) < 4:
            arrivals = tuple(Arrival(pick, phase, None, False) for pick, phase in picks)
            nowhere = Origin(picks[0][0].time_ns, None, None, None, None, None, ("too_few_picks",), arrivals)
            return Located(nowhere, 1.0)

        extra_errors_s = extra_errors_s or {}
        reference_ns = usable[len(usable) // 2][0].time_ns
        paths = np.array([path for _, path in usable])
        solution = self.solve(
            paths,
            np.array([network.seconds(pick, path, reference_ns) for pick, path in usable]),
            np.array(
                [
                    max(
                        math.hypot(pick.sigma_s or 0.0, model_error_s(pick.time_ns, path % 2 == 1)),
                        s_sigma * (path % 2),
                        extra_errors_s.get(pick.sensor, 0.0),
                    )
                    for pick, path in usable
                ],
                dtype=float,
            ),
            self._azimuths(picks),
        )
        solution = self._with_model_error(solution, paths)
        fitted = zip(solution.residuals_s.tolist(), (solution.weights > 0).tolist(), strict=True)
        arrivals = tuple(
            Arrival(pick, phase, *(next(fitted) if phase[0] == "P" or use_s else (None, False)))
            for pick, phase in picks
        )
        used = solution.weights > 0
        flags = self._flags(solution, paths[used]) + ("vs_assumed",) * guess_s
        stretch = float(solution.unknowns[STRETCH])
        x, y, z = (solution.unknowns[:3] + network.origin).tolist()
        origin = Origin(
            time_ns=round(reference_ns + round(solution.unknowns[ORIGIN] * SECOND), -3),
            position=(x, y, z),
            vp_m_s=None if "velocity_unresolved" in flags else network.vp_at(solution.unknowns) / stretch,
            rms_s=math.sqrt(np.mean(solution.residuals_s[used] ** 2)),
            covariance_m2=tuple(map(tuple, solution.covariance[:3, :3].tolist())),
            time_error_s=math.sqrt(solution.covariance[ORIGIN, ORIGIN]),
            flags=flags,
            arrivals=arrivals,
        )
        return Located(origin, stretch)

    def travel_times(self, located: Located) -> Floats:
        """Along every path, at the event's own velocity."""
        return self._network.travel_times(np.array(located.origin.position) - self._network.origin) * located.stretch

    def recall(self, origin: Origin) -> Located:
        """An origin that was published, with the stretch that its velocity implies."""
        network = self._network
        vp_m_s = network.vp_at(np.array(origin.position) - network.origin)
        return Located(origin, vp_m_s / (origin.vp_m_s or network.vp_m_s))

    def unused(self, located: Located, picks: Sequence[tuple[Pick, Phase]]) -> list[Arrival]:
        """Picks that had no part in the location, with their residuals."""
        network, travel_s, arrivals = self._network, self.travel_times(located).tolist(), []
        for pick, phase in picks:
            path = network.path(pick.sensor, phase)
            residual_s = network.seconds(pick, path, located.origin.time_ns) - travel_s[path]
            arrivals.append(Arrival(pick, phase, residual_s if phase[0] == "P" or network.knows_s else None, False))
        return arrivals

    def _with_model_error(self, solution: Solution, paths: Ints) -> Solution:
        network, position = self._network, solution.unknowns[:3]
        rays = np.ascontiguousarray(network.rays(position)[:, paths]) * solution.unknowns[STRETCH]
        offsets = network.sensors_of(paths) - position
        evidence = solution.residuals_s, solution.weights, network.bounds, network.tolerance_s
        return solution._replace(covariance=solution.covariance + model_covariance(rays, offsets, paths, *evidence))

    def _azimuths(self, picks: Sequence[tuple[Pick, Phase]]) -> Floats:
        """One a sensor, since tables repeat it on each phase. Measured motion points at the source only in P."""
        rows = {}
        for pick, phase in reversed(picks):
            if pick.back_azimuth_deg is not None and (pick.phase is not None or phase == "P"):
                x, y, _ = self._network.positions[self._network.index[pick.sensor]]
                angle = math.radians(pick.back_azimuth_deg)
                rows[pick.sensor] = x, y, math.sin(angle), math.cos(angle), pick.phase is None
        return np.array(list(rows.values())) if rows else _NO_AZIMUTHS

    def _flags(self, solution: Solution, used: Ints) -> tuple[str, ...]:
        network = self._network
        position, bounds = solution.unknowns[:3], network.bounds[:, :3]
        distance_m = math.sqrt(median(np.square(network.sensors_of(used) - position).sum(axis=1).tolist()))
        # The error of one pick, as a distance. Sensors all around a source give an ellipsoid of about that.
        pick_error_m = network.vp_m_s / math.sqrt(median(solution.weights[solution.weights > 0].tolist()))
        (xx, xy, _), (_, yy, _), (_, _, zz) = solution.covariance[:3, :3].tolist()
        in_plan_m, in_depth_m = _Z_95 * math.sqrt((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy)), _Z_95 * math.sqrt(zz)
        # An interval as wide as the volume says no more than the volume does, however far the sensors are.
        half_x_m, half_y_m, half_z_m = ((bounds[1] - bounds[0]) / 2).tolist()
        stretch_error = math.sqrt(solution.covariance[STRETCH, STRETCH])
        unresolved = bool(self._stretch_range) and stretch_error > 0.2 * self._stretch_range
        at_limit = bool(self._stretch_range) and solution.unknowns[STRETCH] in network.bounds[:, STRETCH]
        raised = {
            "few_picks": len(used) <= self._unknowns,
            "mirror": solution.has_twin,
            "edge": bool(np.abs(position - bounds).min() < 1e-3),
            "poor_geometry": in_plan_m > min(_POOR_IN_PLAN * pick_error_m, max(half_x_m, half_y_m)),
            "depth_unresolved": in_depth_m > min(_POOR_IN_DEPTH * distance_m, half_z_m),
            "velocity_unresolved": unresolved,
            "origin_time_unresolved": unresolved,
            "velocity_at_limit": at_limit and not unresolved,
        }
        return tuple(flag for flag, applies in raised.items() if applies)
