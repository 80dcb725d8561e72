"""`minewatch place`."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from minewatch.adapters.files.depth_grid import read_depth_grid
from minewatch.adapters.files.site_file import load_planned_site, sensor_table_of
from minewatch.adapters.files.tables.lists import read_sensors
from minewatch.adapters.files.tables.places import read_places, read_tunnels
from minewatch.adapters.files.tables.sensor_table import write_sensors
from minewatch.adapters.files.text import require_writable
from minewatch.adapters.plots.figure import require_picture
from minewatch.cli import benefit
from minewatch.cli.options import SITE_FILE
from minewatch.cli.progress import stages_on
from minewatch.cli.show import Printer, note_compiling
from minewatch.daemon.design.flood import place_in_water
from minewatch.daemon.design.place import Placement, Request, check_by_locating, named, place_in_rock
from minewatch.daemon.design.study import in_volume, positions_of, scattered_sources, survey_of
from minewatch.daemon.offline.replay import seismic_of
from minewatch.errors import InputError
from minewatch.logs import log, log_to_stderr
from minewatch.settings.seismic import Sensor
from minewatch.settings.tables import Tables
from minewatch.solvers.jit import Floats
from minewatch.solvers.network.placement.region import along_tunnels
from minewatch.solvers.network.waves.arrivals import Wave
from minewatch.solvers.network.waves.bed import Bed

_SOURCES = 3000


class Job(NamedTuple):
    """The options that rock and water share."""

    config: Path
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
    jobs: int | None
    as_json: bool


def place_geophones(
    job: Job, errors: tuple[str | None, float | None, float | None, float | None] | None, *, fresh: bool
) -> None:
    """For location with these phases and errors of pick, velocity and azimuth. Without them, for detection."""
    log_to_stderr(logging.WARNING)
    site = load_planned_site(job.config)
    settings, stages = seismic_of(site), stages_on(job.jobs)
    _check_outputs(job, sensor_table_of(job.config), settings.velocity.grid)
    survey = survey_of(settings, *errors[:3], azimuth_error_deg=errors[3]) if errors else None
    kept = () if fresh else settings.sensors
    sources = read_places(job.sources, site.tables) if job.sources else scattered_sources(settings, _SOURCES, job.seed)
    if survey and (outside := len(sources) - len(in_volume(settings, sources))):
        log.warning("some sources are outside the volume, where no event is located", count=outside)
    request = _request(job, site.tables, sources, kept, in_plan=False)
    if not len(request.boxes) and not len(request.points):
        request = request._replace(boxes=np.array(settings.volume.spans).T[None])

    with note_compiling():
        placement = place_in_rock(settings, request, survey, stages)
        new = named(placement.layouts[-1].places, settings.sensors)
        if survey:
            networks = settings.sensors, (*kept, *new)
            checks = [check_by_locating(settings, sensors, sources, survey, job.seed, stages) for sensors in networks]
            report = benefit.of_location(placement, survey, *checks)
        else:
            report = benefit.of_detection(placement, job.rank)
    _deliver(job, site.tables, request, placement, report, kept, new, None)


def place_gauges(job: Job, grid: Path, wave: Wave, installed: Path | None, *, fresh: bool) -> None:
    """Of the site file, only the way to read tables counts, so there need be none."""
    log_to_stderr(logging.WARNING)
    if job.sources is None:
        raise InputError("give the places where the wave may start, as --sources")
    tables = load_planned_site(job.config).tables if job.config != SITE_FILE or SITE_FILE.exists() else Tables()
    _check_outputs(job, grid, installed)
    bed, kept = Bed(*read_depth_grid(grid)), read_sensors(installed, tables) if installed and not fresh else ()
    request = _request(job, tables, read_places(job.sources, tables, in_plan=True), kept, in_plan=True)
    with note_compiling():
        placement = place_in_water(bed, wave, request, stages_on(job.jobs))
    new = named(placement.layouts[-1].places, kept)
    _deliver(job, tables, request, placement, benefit.of_detection(placement, job.rank), kept, new, bed)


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


def _deliver(
    job: Job,
    tables: Tables,
    request: Request,
    placement: Placement,
    report: benefit.Report,
    kept: Sequence[Sensor],
    new: Sequence[Sensor],
    bed: Bed | None,
) -> None:
    payload = {"sensors": [sensor.model_dump(include={"id", *"xyz"}) for sensor in new], "kept": len(kept)}
    lines = [*benefit.sensor_lines(new), "", *report.lines]
    if job.output:
        write_sensors(job.output, [*kept, *new], tables)
        lines += ["", f"Wrote {job.output}, with {len(kept)} kept and {len(new)} new."]
    Printer(as_json=job.as_json).line(payload | report.payload, "\n".join(lines))
    if job.plot:
        from minewatch.adapters.plots.placement import Picture, draw_placement

        shown = placement.sources, report.by_source, report.measure, request.points, request.boxes, kept, new
        draw_placement(Picture(*shown, report.added, report.curves), bed, job.plot)
