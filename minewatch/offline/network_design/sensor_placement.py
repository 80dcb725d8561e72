"""Where to put sensors, in rock or in water."""

from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from minewatch.adapters.files.seismic_model import load_grid
from minewatch.errors import InputError
from minewatch.offline.network_design.assessment import Assessment
from minewatch.offline.network_design.assumptions import Stages, in_volume, positions_of, repeated
from minewatch.settings.seismic import Location, Seismic
from minewatch.settings.sensors import Sensor
from minewatch.settings.velocity import middle
from minewatch.solvers.jit import Floats
from minewatch.solvers.network_design.assessment.confidence_distances import Confidence, confidence_of
from minewatch.solvers.network_design.assumed_errors import AssumedErrors
from minewatch.solvers.network_design.placement import velocity_model_fields
from minewatch.solvers.network_design.placement.allowed_region import Region
from minewatch.solvers.network_design.placement.detection_time import DetectionTime
from minewatch.solvers.network_design.placement.layouts_by_count import Layout, best_layouts, room_m
from minewatch.solvers.network_design.placement.location_error import LocationError
from minewatch.solvers.network_design.placement.objective import PlacementObjective
from minewatch.solvers.network_design.placement.representative_sources import spread_out, typical
from minewatch.solvers.network_design.placement.travel_time_fields import RayField
from minewatch.solvers.traveltime.sensor_network import Network
from minewatch.solvers.traveltime.tables import build_tables

_MOST_SOURCES = 20_000
_MOST_FOR_LOCATION = 3000
# In a 3D model each source costs a march through it, and eight for a location.
_MOST_MARCHED, _MOST_MARCHED_FOR_LOCATION = 400, 64
_CHECKED_SOURCES = 2000
_SPACING_SHARE, _APART_M = 0.02, 0.01


class Request(NamedTuple):
    """In the mine's grid. So many `new` sensors go into the `boxes`, (box, low or high, axis), or onto `points`."""

    sources: Floats
    new: int
    installed: Floats
    boxes: Floats
    points: Floats
    rank: int = 1
    spacing_m: float | None = None
    seed: int = 0


class Placement(NamedTuple):
    """The layouts by rising count, with results for these sources, which have these shares of all."""

    sources: Floats
    shares: Floats
    layouts: list[Layout]
    spacing_m: float


def place_in_rock(
    settings: Seismic, request: Request, assumed_errors: AssumedErrors | None, stages: Stages
) -> Placement:
    """For the smallest error of such a `assumed_errors`, or without one for the earliest detection."""
    origin = np.mean(settings.volume.spans, axis=1)
    region, sources = Region(request.boxes - origin, request.points - origin), request.sources - origin
    least = 4 if assumed_errors else request.rank
    require_enough(request, least)
    if assumed_errors and assumed_errors.phases not in (("P",), ("P", "S"), ("S", "P")):
        raise InputError("`place` works with first arrivals only: use --phases P or --phases P,S")
    if settings.velocity.grid:
        sources, shares = stand_ins(
            sources, _MOST_MARCHED_FOR_LOCATION if assumed_errors else _MOST_MARCHED, not assumed_errors
        )
    else:
        sources, shares = stand_ins(
            sources, _MOST_FOR_LOCATION if assumed_errors else _MOST_SOURCES, not assumed_errors
        )
    field = _field(settings, origin, sources, region, request.installed - origin, assumed_errors, stages)
    goal: PlacementObjective = DetectionTime(field, request.rank)
    if assumed_errors:
        vp = settings.velocity.vp
        stretch = middle(vp) * (1 / vp[0] - 1 / vp[1]) if isinstance(vp, tuple) else 0.0
        # With no error at all, every layout would be perfect.
        assumed_errors = assumed_errors._replace(pick_error_s=max(assumed_errors.pick_error_s, 1e-6))
        goal = LocationError(field, shares, assumed_errors, np.ptp(settings.volume.spans, axis=1), stretch)
    return search(goal, shares, region, origin, request, least, stages)


def require_enough(request: Request, least: int) -> None:
    if (missing := least - len(request.installed)) > request.new:
        raise InputError(
            f"this objective needs {least} sensors, and the network has {len(request.installed)} to start from: "
            f"raise --count to {missing}"
        )


def stand_ins(sources: Floats, most: int, for_worst_case: bool) -> tuple[Floats, Floats]:
    """No more than so many of the sources, and the share of all that each stands for."""
    if len(sources) <= most:
        return sources, np.full(len(sources), 1 / len(sources))
    if most > 1000:
        # Choosing so many well would take minutes. A random few show the clusters, and the outliers are added.
        chosen = np.random.default_rng(0).choice(len(sources), most, replace=False)
        chosen = np.union1d(chosen, spread_out(sources, 500)[0]) if for_worst_case else chosen
        return sources[chosen], np.full(len(chosen), 1 / len(chosen))
    chosen, shares = (spread_out if for_worst_case else typical)(sources, most)
    return sources[chosen], shares


def search(
    goal: PlacementObjective,
    shares: Floats,
    region: Region,
    origin: Floats,
    request: Request,
    least: int,
    stages: Stages,
) -> Placement:
    """`least` is the number of sensors that the goal needs. Where that is several, they would huddle unless spaced."""
    installed = request.installed - origin
    if (room := room_m(region, installed, request.new)) < _APART_M:
        raise InputError(
            f"there are too few free places for --count {request.new}: lower it, or allow more places with --box, "
            "--tunnels or --candidates"
        )
    usual_m = float(f"{min(_SPACING_SHARE * region.span_m, room / 2):.1g}") if least > 1 else 0.0
    spacing_m = max(usual_m if request.spacing_m is None else request.spacing_m, _APART_M)
    counts = range(max(least - len(installed), 0), request.new + 1)
    layouts = best_layouts(goal, region, installed, counts, spacing_m, request.seed, stages("Placing"))
    low, high = (corner + origin for corner in (region.low, region.high))
    layouts = [
        Layout(np.clip((places[np.lexsort(places.T[::-1])] + origin).round(3), low.round(6), high.round(6)), results)
        for places, results in layouts
    ]
    return Placement(goal.sources + origin, shares, layouts, spacing_m)


def named(places: Floats, others: Sequence[Sensor]) -> list[Sensor]:
    """By ids that are free, and short enough for a station code."""
    taken = {sensor.id.upper() for sensor in others}
    free = (name for number in count(1) if (name := f"N{number:02}") not in taken)
    return [Sensor(id=name, x=x, y=y, z=z) for (x, y, z), name in zip(places.tolist(), free, strict=False)]


def check_by_locating(
    settings: Seismic,
    sensors: Sequence[Sensor],
    sources: Floats,
    assumed_errors: AssumedErrors,
    seed: int,
    stages: Stages,
) -> Confidence | None:
    """What the default locator makes of those sources that are in the volume. Linear theory sees no mirror image."""
    settings = settings.model_copy(update={"sensors": tuple(sensors), "delays": {}, "location": Location()})
    inside = in_volume(settings, sources)
    if len(np.unique(positions_of(sensors), axis=0)) < 4 or not len(inside):
        return None
    # These tables are not cached, where they would push out the service's own.
    tables = None if settings.velocity.vp else build_tables(settings, load_grid(settings), stages("Travel times"))
    assessment = Assessment(settings, Network(settings, tables), assumed_errors, stages, seed=seed)
    return confidence_of(assessment.locate(repeated(inside, _CHECKED_SOURCES, seed), "Checking"))


def _field(
    settings: Seismic,
    origin: Floats,
    sources: Floats,
    region: Region,
    installed: Floats,
    assumed_errors: AssumedErrors | None,
    stages: Stages,
) -> RayField:
    velocity, phases, each = (
        settings.velocity,
        len(assumed_errors.phases) if assumed_errors else 1,
        stages("Travel times"),
    )
    if grid := load_grid(settings):
        places = np.vstack([region.low, region.high, installed])
        return velocity_model_fields.marched(
            grid, velocity, origin, sources, places, phases, each, slopes=assumed_errors is not None
        )
    if velocity.vp is None:
        return velocity_model_fields.stratified(settings, origin, sources, region, installed, phases, each)
    return velocity_model_fields.uniform(velocity, sources, phases)
