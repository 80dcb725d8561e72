"""What a calibration may change in each kind of velocity model, beyond the overall speeds of P and S.

A shape is an array of (part, phase), and is 0 for the model as it stands.
"""

from typing import Any, Protocol

import numpy as np

from minewatch.settings.seismic import Seismic
from minewatch.settings.velocity import Velocity, middle
from minewatch.solvers.calibration.pick_table import PickTable
from minewatch.solvers.jit import Floats
from minewatch.solvers.traveltime.layered_rays import direct_times, head_waves
from minewatch.solvers.traveltime.lookup import DIRECT, HEAD, NO_HEAD_WAVE
from minewatch.solvers.traveltime.sensor_network import Network

_STEEPEST = 0.8


class Shape(Protocol):
    """`parts` names what can change. Positions are local, one for each source."""

    parts: list[str]

    def times_s(self, picks: PickTable, positions: Floats, shape: Floats) -> Floats: ...

    def velocity(self, factors: Floats, shape: Floats, has_s: bool) -> Velocity:
        """The model of this shape, with P and S faster by their `factors`."""


def shape_of(settings: Seismic, network: Network) -> Shape:
    """A grid, and a single layer, can only be scaled."""
    velocity = settings.velocity
    if velocity.layers and len(velocity.layers) > 1:
        return Layers(velocity, network)
    return Scaled(velocity, network) if velocity.grid or velocity.layers else Gradient(velocity, network)


def _speeds(vp: float, vs: float | None, velocity: Velocity) -> Floats:
    """With the model's factors. An S speed that is not given is that which the locator assumes."""
    vp *= velocity.vp_factor
    return np.array([vp, vs * velocity.vs_factor if vs else vp / 3**0.5])


def _entry(speeds: Floats, with_s: bool) -> dict[str, Any]:
    return {
        "vp": round(float(speeds[0]), 1),
        "vs": round(float(min(speeds[1], 0.9 * speeds[0])), 1) if with_s else None,
    }


class Scaled:
    def __init__(self, velocity: Velocity, network: Network) -> None:
        self._velocity, self._network = velocity, network
        self.parts: list[str] = []

    def times_s(self, picks: PickTable, positions: Floats, _shape: Floats) -> Floats:
        return np.array([self._network.travel_times(position) for position in positions])[picks.sources, picks.paths]

    def velocity(self, factors: Floats, _shape: Floats, has_s: bool) -> Velocity:
        own = self._velocity
        if own.vp is None:
            vp_factor, vs_factor = np.clip(factors * (own.vp_factor, own.vs_factor), 0.2, 5).round(5).tolist()
            return own.model_copy(update={"vp_factor": vp_factor, "vs_factor": vs_factor})
        speeds = _speeds(middle(own.vp), own.vs and middle(own.vs), own) * factors
        return Velocity(**_entry(speeds, has_s or own.vs is not None))


class Gradient:
    """Tilts a uniform model or a profile. Where speed is linear in depth, rays are arcs and their times are exact."""

    def __init__(self, velocity: Velocity, network: Network) -> None:
        self._velocity, self._network, self._scaled = velocity, network, Scaled(velocity, network)
        self.parts = ["the change of speed with depth"]
        heights = np.r_[network.bounds[:, 2], network.positions[:, 2]]
        self._middle_m, self._half_m = (heights.max() + heights.min()) / 2, max(np.ptp(heights) / 2, 1)
        depths = np.linspace(-1, 1, 50)
        slope, level = np.polyfit(depths, self._present(depths), 1)
        self._tilt = slope / level

    def times_s(self, picks: PickTable, positions: Floats, shape: Floats) -> Floats:
        ends = positions[picks.sources], self._network.positions[picks.sensors]
        before, after = (self._slowness(*ends, tilts[picks.is_s]) for tilts in (self._tilt, self._tilts(shape)))
        return np.asarray(self._scaled.times_s(picks, positions, shape) * after / before)

    def velocity(self, factors: Floats, shape: Floats, has_s: bool) -> Velocity:
        own, tilts, top_m = self._velocity, self._tilts(shape), self._network.origin[2] + self._middle_m
        # Rays turn in the faster rock beyond their ends.
        ends = (-1, 1.5) if tilts[0] > 0 else (-1.5, 1)
        nodes = ((top_m - node.elevation) / self._half_m for node in own.profile or ())
        depths = np.array([ends[0], *(depth for depth in nodes if ends[0] + 0.01 < depth < ends[1] - 0.01), ends[1]])
        ratios = np.maximum(1 + depths[:, None] * tilts, 0.1) / np.maximum(1 + depths[:, None] * self._tilt, 0.1)
        with_s = has_s or self._network.knows_s
        profile = [
            {"z": round(float(top_m - depth * self._half_m), 2), **_entry(speeds, with_s)}
            for depth, speeds in zip(depths, self._present(depths) * ratios * factors, strict=True)
        ]
        return Velocity.model_validate({"profile": profile})

    def _tilts(self, shape: Floats) -> Floats:
        return np.asarray(np.clip(self._tilt + shape[0], -_STEEPEST, _STEEPEST))

    def _present(self, depths: Floats) -> Floats:
        """Speeds as (depth, phase). Depth runs from -1 to 1 over the sensors and the volume."""
        own = self._velocity
        if own.vp is not None:
            return np.tile(_speeds(middle(own.vp), own.vs and middle(own.vs), own), (len(depths), 1))
        nodes = (own.profile or ())[::-1]
        speeds = np.array([_speeds(node.vp, node.vs, own) for node in nodes])
        heights = self._network.origin[2] + self._middle_m - depths * self._half_m
        return np.column_stack([np.interp(heights, [node.elevation for node in nodes], each) for each in speeds.T])

    def _slowness(self, sources: Floats, sensors: Floats, tilts: Floats) -> Floats:
        """The mean along each arc, for a speed of 1 at the middle depth."""
        first, second = (1 + tilts * (self._middle_m - end[:, 2]) / self._half_m for end in (sources, sensors))
        speed = np.sqrt(np.maximum(first * second, 1e-4))
        bend = np.abs(tilts) / self._half_m * np.linalg.norm(sources - sensors, axis=1) / (2 * speed) + 1e-9
        return np.asarray(np.arcsinh(bend) / bend / speed)


class Layers:
    """Changes each layer's speed, and keeps its contacts."""

    def __init__(self, velocity: Velocity, network: Network) -> None:
        self._layers, self._network = velocity.layers or (), network
        self.parts = [f"the speed of the layer whose top is at {layer.elevation:g}" for layer in self._layers]
        self._tops = np.array([layer.elevation for layer in self._layers]) - network.origin[2]
        self._speeds = np.array([_speeds(layer.vp, layer.vs, velocity) for layer in self._layers])

    def times_s(self, picks: PickTable, positions: Floats, shape: Floats) -> Floats:
        times_s, speeds = np.empty(len(picks.paths)), self._speeds * np.exp(shape)
        for path in np.unique(picks.paths).tolist():
            rows, (wave, sensor) = picks.paths == path, divmod(path // 2, len(self._network.positions))
            sources, place = positions[picks.sources[rows]], self._network.positions[sensor]
            offsets = np.maximum(np.linalg.norm(sources[:, :2] - place[:2], axis=1), 1e-3)
            rock = self._tops, speeds[:, path % 2], place[2], sources[:, 2]
            direct, head = direct_times(*rock, offsets[:, None])[:, 0], np.full(len(offsets), NO_HEAD_WAVE)
            for intercept, critical, slowness in (each.T for each in (head_waves(*rock) if wave != DIRECT else ())):
                head = np.where(offsets >= critical, np.minimum(head, intercept + slowness * offsets), head)
            times_s[rows] = np.where((head < direct) | ((wave == HEAD) & (head < NO_HEAD_WAVE)), head, direct)
        return times_s

    def velocity(self, factors: Floats, shape: Floats, has_s: bool) -> Velocity:
        layers = [
            {"top": layer.elevation, **_entry(speeds, has_s or self._network.knows_s)}
            for layer, speeds in zip(self._layers, self._speeds * np.exp(shape) * factors, strict=True)
        ]
        return Velocity.model_validate({"layers": layers})
