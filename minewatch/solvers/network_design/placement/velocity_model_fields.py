"""Fields of travel times for each kind of velocity model."""

import math

import numpy as np

from minewatch.records import VelocityGrid
from minewatch.settings.seismic import Seismic
from minewatch.settings.sensors import Sensor
from minewatch.settings.velocity import Velocity, middle
from minewatch.settings.zones import Box
from minewatch.solvers.jit import Floats, Singles
from minewatch.solvers.network_design.placement.allowed_region import Region
from minewatch.solvers.network_design.placement.travel_time_fields import Lattice, Marched, Stratified, Uniform
from minewatch.solvers.traveltime.eikonal import mean_slowness
from minewatch.solvers.traveltime.sensor_network import Network
from minewatch.solvers.traveltime.tables import Each, build_tables, resampled

_LEVELS = 17
_NODES = 40_000


def uniform(velocity: Velocity, sources: Floats, phases: int) -> Uniform:
    speeds = [middle(speed) for speed in (velocity.vp, velocity.vs) if speed]
    return Uniform(sources, 1 / (np.array(speeds) * _factors(velocity)[: len(speeds)])[:phases])


def stratified(
    settings: Seismic, origin: Floats, sources: Floats, region: Region, installed: Floats, phases: int, each: Each
) -> Stratified:
    """The locator's own tables, for imagined sensors at a ladder of levels and on each side of every contact."""
    velocity = settings.velocity
    if phases == 1:
        model = "layers" if velocity.layers else "profile"
        nodes = tuple(node.model_copy(update={"vs": None}) for node in getattr(velocity, model))
        velocity = velocity.model_copy(update={model: nodes})
    contacts = np.array([layer.elevation - origin[2] for layer in (velocity.layers or ())[1:]])
    contacts = contacts[(region.low[2] <= contacts) & (contacts <= region.high[2])]
    ladder = np.linspace(region.low[2] - 0.01, region.high[2] + 0.01, _LEVELS if region.high[2] > region.low[2] else 2)
    levels = np.unique(np.r_[ladder, contacts - 1e-3, contacts + 1e-3, installed[:, 2]].round(4))

    low, high = sources.min(axis=0) - 1, sources.max(axis=0) + 1
    centre = (low + high) / 2
    # As far to the side as any sensor can be, so that the tables reach every source.
    x, y, _ = origin + centre + np.abs(np.vstack([region.low, region.high, installed]) - centre).max(axis=0)
    sensors = tuple(Sensor(id=str(i), x=x, y=y, z=z) for i, z in enumerate(levels + origin[2]))
    volume = Box(**dict(zip("xyz", zip(low + origin, high + origin, strict=True), strict=True)))
    imagined = settings.model_copy(update={"sensors": sensors, "volume": volume, "velocity": velocity, "delays": {}})
    medium = Network(imagined, build_tables(imagined, each=each)).medium
    medium.paths[:, 2] += centre[2]
    return Stratified(sources, medium._replace(levels=medium.levels + centre[2]), levels, phases)


def marched(
    grid: VelocityGrid,
    velocity: Velocity,
    origin: Floats,
    sources: Floats,
    places: Floats,
    phases: int,
    each: Each,
    *,
    slopes: bool,
) -> Marched:
    """Outwards from each source, far enough to cover the `places`. For `slopes`, also from one step beside it."""
    low, high = np.vstack([sources, places]).min(axis=0), np.vstack([sources, places]).max(axis=0)
    margin = max(0.08 * float(np.max(high - low)), 1.0)
    low, high = low - margin, high + margin
    step = math.cbrt(np.prod(high - low) / _NODES)
    axes = [np.arange(start, stop + step, step) for start, stop in zip(low, high, strict=True)]
    old_axes = [axis - offset for axis, offset in zip(grid.axes, origin, strict=True)]
    given = [speeds for speeds in (grid.vp, grid.vs) if speeds is not None][:phases]
    models = [resampled(1 / (v * f), old_axes, axes, step) for v, f in zip(given, _factors(velocity), strict=False)]
    steps, shifts = np.full(3, step), step * np.eye(4, 3, -1)[: 4 if slopes else 1]

    def march(source: Floats) -> Singles:
        slowness = np.array(
            [[mean_slowness(model, steps, source + shift - low) for model in models] for shift in shifts]
        )
        slowness[1:] = (slowness[1:] - slowness[0]) / step
        return np.moveaxis(slowness, (0, 1), (3, 4)).astype(np.float32)

    return Marched(sources, Lattice(np.stack(list(each(march, list(sources))), axis=-1), low, steps))


def _factors(velocity: Velocity) -> Floats:
    return np.array([velocity.vp_factor, velocity.vs_factor])
