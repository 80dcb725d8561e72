"""Where to put water-level sensors, for the earliest news of a wave or an inrush."""

import numpy as np

from minewatch.errors import InputError
from minewatch.offline.network_design.assumptions import Stages
from minewatch.offline.network_design.sensor_placement import Placement, Request, require_enough, search, stand_ins
from minewatch.solvers.jit import Bools, Floats
from minewatch.solvers.network_design.placement.allowed_region import Region
from minewatch.solvers.network_design.placement.detection_time import DetectionTime
from minewatch.solvers.network_design.placement.travel_time_fields import Flooded, Lattice
from minewatch.solvers.network_design.shallow_water.arrival_times import Wave, arrival_times
from minewatch.solvers.network_design.shallow_water.bathymetry import Bathymetry

# Each source is a run of the solver, and leaves a time for every cell.
_MOST_SOURCES, _LEAST_SOURCES, _MOST_TIMES = 200, 16, 100_000_000


def place_in_water(bed: Bathymetry, wave: Wave, request: Request, stages: Stages) -> Placement:
    """Only x and y count. With no boxes or points, a sensor can go wherever the water does. Its z is the bed's."""
    require_enough(request, request.rank)
    origin, steps = np.array([bed.x0_m, bed.y0_m, 0]), np.array([bed.dx_m, bed.dy_m, 1])
    plan = np.array([1, 1, 0])
    request = request._replace(installed=request.installed * plan)
    for x_m, y_m, _ in request.installed[~_on_grid(bed, (request.installed - origin) / steps)]:
        raise InputError(f"the installed sensor at x {x_m:.10g}, y {y_m:.10g} is in a wall or outside the depth grid")

    most = min(max(_MOST_TIMES // bed.depth_m.size, _LEAST_SOURCES), _MOST_SOURCES)
    sources, shares = stand_ins(request.sources * plan, most, for_worst_case=True)
    times = np.empty((*bed.depth_m.T.shape, 1, len(sources)), np.float32)
    runs = stages("Running waves")(lambda source: arrival_times(bed, source[0], source[1], wave), list(sources))
    for i, arrivals in enumerate(runs):
        times[:, :, 0, i] = arrivals.T

    reached = np.isfinite(times.min(axis=(2, 3)))
    region = _region(reached, steps, request.boxes - origin, request.points * plan - origin, bed)
    goal = DetectionTime(Flooded(sources - origin, Lattice(times, np.zeros(3), steps)), request.rank)
    placement = search(goal, shares, region, origin, request, request.rank, stages)
    for places, _ in placement.layouts:
        column, row, _ = np.rint((places - origin) / steps).astype(int).T
        places[:, 2] = 0 - bed.depth_m[row, column].round(3)
    return placement


def _on_grid(bed: Bathymetry, cells: Floats) -> Bools:
    """For positions counted in cells."""
    column, row, _ = np.rint(cells).astype(int).T
    rows, columns = bed.depth_m.shape
    inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
    return np.asarray(inside & ~np.isnan(bed.depth_m[row * inside, column * inside]))


def _region(reached: Bools, steps: Floats, boxes: Floats, points: Floats, bed: Bathymetry) -> Region:
    cells = np.argwhere(reached[..., None]) * steps
    slack: Floats | float = 0.0
    if len(boxes) or len(points):
        points = points[_on_grid(bed, points / steps)]
        points = points[reached[tuple(np.rint(points / steps).astype(int).T[:2])]]
        boxed = [cells[np.all((low <= cells) & (cells <= high) | [0, 0, 1], axis=1)] for low, high in boxes]
        cells = np.concatenate([points, *boxed])
    else:
        slack = 0.49 * steps * [1, 1, 0]
    if not len(cells):
        raise InputError("the water reaches no place where a sensor is allowed: check the grid and the places")
    return Region(np.empty((0, 2, 3)), cells, slack)
