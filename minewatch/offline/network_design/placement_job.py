"""A placement from its files to its result: read the inputs, place the sensors, and write the new sensor table."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from minewatch.adapters.files.depth_grid import read_depth_grid
from minewatch.adapters.files.site_file import load_planned_site, sensor_table_of
from minewatch.adapters.files.tables.points_and_tunnels import read_places, read_tunnels
from minewatch.adapters.files.tables.sensor_export import write_sensors
from minewatch.adapters.files.tables.sensor_table import read_sensors
from minewatch.adapters.files.text_files import require_writable
from minewatch.adapters.plots.figure_style import require_picture
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.offline.network_design.assumptions import (
    Stages,
    assumed_errors_of,
    in_volume,
    positions_of,
    scattered_sources,
)
from minewatch.offline.network_design.sensor_placement import (
    Placement,
    Request,
    check_by_locating,
    named,
    place_in_rock,
)
from minewatch.offline.network_design.water_gauge_placement import place_in_water
from minewatch.settings.sensors import Sensor
from minewatch.settings.site import seismic_of
from minewatch.settings.table_format import Tables
from minewatch.solvers.jit import Floats
from minewatch.solvers.network_design.assessment.confidence_distances import Confidence
from minewatch.solvers.network_design.assumed_errors import AssumedErrors
from minewatch.solvers.network_design.placement.allowed_region import along_tunnels
from minewatch.solvers.network_design.shallow_water.arrival_times import Wave
from minewatch.solvers.network_design.shallow_water.bathymetry import Bathymetry

_SOURCES = 3000
# The phases, and the errors of pick, velocity and azimuth, as far as they were given.
Errors: TypeAlias = tuple[str | None, float | None, float | None, float | None]


class Job(NamedTuple):
    """The options that rock and water share. Water needs no site file as its `config`."""

    config: Path | None
    sources: Path | None
    new: int
    rank: int
    boxes: Sequence[Sequence[float]]
    tunnels: Path | None
    candidates: Path | None
    spacing_m: float | None
    output: Path | None
    plot: Path | None
    seed: int


class Proposal(NamedTuple):
    """`checked` is how well the installed and the proposed network locate. Only a placement for location has it."""

    request: Request
    placement: Placement
    kept: Sequence[Sensor]
    new: Sequence[Sensor]
    bed: Bathymetry | None = None
    assumed_errors: AssumedErrors | None = None
    checked: Sequence[Confidence | None] = ()


def place_geophones(job: Job, errors: Errors | None, stages: Stages, *, fresh: bool) -> Proposal:
    """For location with these errors. Without them, for detection."""
    assert job.config is not None
    site = load_planned_site(job.config)
    settings = seismic_of(site)
    _check_outputs(job, sensor_table_of(job.config), settings.velocity.grid)
    assumed_errors = assumed_errors_of(settings, *errors[:3], azimuth_error_deg=errors[3]) if errors else None
    kept = () if fresh else settings.sensors
    sources = read_places(job.sources, site.tables) if job.sources else scattered_sources(settings, _SOURCES, job.seed)
    if assumed_errors and (outside := len(sources) - len(in_volume(settings, sources))):
        log.warning("some sources are outside the volume, where no event can be located", count=outside)
    request = _request(job, site.tables, sources, kept, in_plan=False)
    if not len(request.boxes) and not len(request.points):
        request = request._replace(boxes=np.array(settings.volume.spans).T[None])

    placement = place_in_rock(settings, request, assumed_errors, stages)
    new, checked = named(placement.layouts[-1].places, settings.sensors), []
    if assumed_errors:
        for sensors in (settings.sensors, (*kept, *new)):
            checked.append(check_by_locating(settings, sensors, sources, assumed_errors, job.seed, stages))
    return _written(job, site.tables, Proposal(request, placement, kept, new, None, assumed_errors, checked))


def place_gauges(job: Job, grid: Path, wave: Wave, installed: Path | None, stages: Stages, *, fresh: bool) -> Proposal:
    """Of the site file, only the way to read tables counts."""
    if job.sources is None:
        raise InputError("--bed needs --sources, a table of the places where a wave may start")
    tables = load_planned_site(job.config).tables if job.config else Tables()
    _check_outputs(job, grid, installed)
    bed, kept = Bathymetry(*read_depth_grid(grid)), read_sensors(installed, tables) if installed and not fresh else ()
    request = _request(job, tables, read_places(job.sources, tables, in_plan=True), kept, in_plan=True)
    placement = place_in_water(bed, wave, request, stages)
    return _written(job, tables, Proposal(request, placement, kept, named(placement.layouts[-1].places, kept), bed))


def _written(job: Job, tables: Tables, proposal: Proposal) -> Proposal:
    if job.output:
        write_sensors(job.output, [*proposal.kept, *proposal.new], tables)
    return proposal


def _check_outputs(job: Job, *inputs: Path | None) -> None:
    if job.plot:
        require_picture(job.plot)
    if job.output is None:
        return
    require_writable(job.output)
    for path in filter(None, (job.config, job.sources, job.tunnels, job.candidates, *inputs)):
        if job.output.exists() and path.exists() and job.output.samefile(path):
            raise InputError(f"--output {job.output} is one of the inputs: write to a new file")


def _request(job: Job, tables: Tables, sources: Floats, kept: Sequence[Sensor], *, in_plan: bool) -> Request:
    boxes = np.sort(np.reshape([[*box, 0, 0][:6] for box in job.boxes], (-1, 3, 2))).swapaxes(1, 2)
    points = [np.empty((0, 3))]
    if job.tunnels:
        points.append(along_tunnels(read_tunnels(job.tunnels, tables, in_plan=in_plan)))
    if job.candidates:
        points.append(read_places(job.candidates, tables, in_plan=in_plan))
    return Request(sources, job.new, positions_of(kept), boxes, np.vstack(points), job.rank, job.spacing_m, job.seed)
