"""The commands that design a network, and their options."""

import logging
import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from minewatch.cli.options import SITE_FILE, AsJson, Plot, SiteFile, open_site
from minewatch.errors import InputError


class Aim(StrEnum):
    DETECTION = "detection"
    LOCATION = "location"


def _number(*names: str, low: float, high: float, metavar: str, text: str) -> Any:
    def within(value: float | None) -> float | None:
        if value is not None and not low <= value <= high:
            raise typer.BadParameter(f"must be from {low:g} to {high:g}")
        return value

    return typer.Option(*names, metavar=metavar, callback=within, help=text)


Phases = Annotated[
    str | None,
    typer.Option(
        metavar="LIST",
        help="The phases that are picked, such as P or P,S. Default: P,S, or P if the site has no S velocity.",
    ),
]
PickError = Annotated[
    float | None,
    _number(
        low=0,
        high=1e4,
        metavar="MS",
        text="The standard deviation of a pick's time. Default: estimated from the site file.",
    ),
]
VelocityError = Annotated[
    float | None,
    _number(
        low=0,
        high=0.5,
        metavar="SHARE",
        text="The standard deviation of the velocity along each ray. Default: 0.01, which is 1%.",
    ),
]
AzimuthError = Annotated[
    float | None,
    _number(
        low=0.01,
        high=90,
        metavar="DEGREES",
        text="Assume that sensors give back-azimuths, with this standard deviation.",
    ),
]
Seed = Annotated[
    int, typer.Option(min=0, max=2**32 - 1, metavar="N", help="The random seed. The same seed gives the same result.")
]
Jobs = Annotated[
    int | None,
    typer.Option(
        "--jobs", "-j", min=1, max=1024, metavar="N", help="The number of processes to use. Default: one for each core."
    ),
]


def assess(
    config: SiteFile = SITE_FILE,
    sources: Annotated[
        Path | None,
        typer.Option(
            metavar="TABLE", help="A table of x, y and z where events are expected. Default: the whole volume."
        ),
    ] = None,
    count: Annotated[
        int | None, typer.Option(min=1, max=10**6, metavar="N", help="The number of events to simulate.")
    ] = None,
    phases: Phases = None,
    pick_error_ms: PickError = None,
    velocity_error: VelocityError = None,
    velocity_bias: Annotated[
        float,
        _number(
            low=0,
            high=0.5,
            metavar="SHARE",
            text="The standard deviation of a velocity error that all of an event's rays share.",
        ),
    ] = 0,
    azimuth_error: AzimuthError = None,
    noise: Annotated[
        float | None,
        _number(low=1e-12, high=1, metavar="M/S", text="The background noise, as RMS ground velocity. Default: 1e-7."),
    ] = None,
    magnitude: Annotated[
        float | None,
        _number(
            low=-6,
            high=6,
            metavar="MW",
            text="Simulate events of this magnitude, picked only by the sensors that would detect them.",
        ),
    ] = None,
    compare: Annotated[
        bool, typer.Option("--compare", help="Compare the location methods: every objective with every minimiser.")
    ] = False,
    plot: Plot = None,
    at: Annotated[
        str | None, typer.Option(metavar="X,Y,Z", help="The point that the plan and sections of --plot pass through.")
    ] = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Estimate how well the network locates and detects events, in each part of the mine."""
    site = open_site(config)
    from minewatch.cli.assess import run_assessment
    from minewatch.offline.network_design.assumptions import assumed_errors_of
    from minewatch.settings.site import seismic_of

    run_assessment(
        site,
        assumed_errors_of(seismic_of(site), phases, pick_error_ms, velocity_error, velocity_bias, azimuth_error),
        sources,
        count,
        noise_m_s=noise,
        magnitude=magnitude,
        compare=compare,
        plot=plot,
        at=None if at is None else _numbers("--at", at, "X,Y,Z"),
        seed=seed,
        jobs=jobs,
        as_json=as_json,
    )


def place(
    count: Annotated[int, typer.Option(min=1, max=200, metavar="N", help="The number of sensors to add.")],
    config: SiteFile = SITE_FILE,
    sources: Annotated[
        Path | None,
        typer.Option(
            metavar="TABLE", help="A table of x, y and z where events are expected. Default: the whole volume."
        ),
    ] = None,
    objective: Annotated[
        Aim,
        typer.Option(case_sensitive=False, help="Aim for the earliest detection, or for the smallest location error."),
    ] = Aim.DETECTION,
    rank: Annotated[
        int,
        typer.Option(
            "--rank",
            "-k",
            min=1,
            max=200,
            metavar="K",
            help="Count an event as detected once it has reached K sensors.",
        ),
    ] = 1,
    fresh: Annotated[bool, typer.Option("--fresh", help="Ignore the installed sensors.")] = False,
    box: Annotated[
        list[str] | None,
        typer.Option(metavar="X0,X1,Y0,Y1,Z0,Z1", help="Allow new sensors inside this box. May be repeated."),
    ] = None,
    tunnels: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="Allow new sensors along the tunnels in this table.")
    ] = None,
    candidates: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="Allow new sensors at the positions in this table.")
    ] = None,
    spacing: Annotated[
        float | None, _number(low=0, high=1e7, metavar="M", text="The least distance from a new sensor to any other.")
    ] = None,
    phases: Phases = None,
    pick_error_ms: PickError = None,
    velocity_error: VelocityError = None,
    azimuth_error: AzimuthError = None,
    bed: Annotated[
        Path | None,
        typer.Option(metavar="GRID", help="Place water-level sensors instead, using this grid of water depths."),
    ] = None,
    installed: Annotated[
        Path | None,
        typer.Option(metavar="TABLE", help="With --bed: the water-level sensors that are already installed."),
    ] = None,
    height: Annotated[
        float | None, _number(low=1e-6, high=1e3, metavar="M", text="With --bed: the initial height of the wave.")
    ] = None,
    radius: Annotated[
        float | None, _number(low=1e-3, high=1e7, metavar="M", text="With --bed: the initial radius of the wave.")
    ] = None,
    inflow: Annotated[
        float | None,
        _number(
            low=1e-6, high=1e7, metavar="M3/S", text="With --bed: simulate an inrush at this rate, instead of a wave."
        ),
    ] = None,
    threshold: Annotated[
        float | None,
        _number(
            low=1e-6, high=1e3, metavar="M", text="With --bed: the smallest change of level that a sensor detects."
        ),
    ] = None,
    manning: Annotated[
        float | None, _number(low=0, high=1, metavar="N", text="With --bed: the bed's roughness, as Manning's n.")
    ] = None,
    longest: Annotated[
        float | None,
        _number(
            low=1e-3, high=1e7, metavar="SECONDS", text="With --bed: the longest time for which each wave is followed."
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="CSV", help="Write the installed and the new sensors to this sensor table."
        ),
    ] = None,
    plot: Plot = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Propose positions for more sensors, in rock or in water, and show what each one gains."""
    from minewatch.cli.place import show_proposal
    from minewatch.cli.printing import note_compiling
    from minewatch.cli.progress import stages_on
    from minewatch.logs import log_to_stderr
    from minewatch.offline.network_design.placement_job import Job, place_gauges, place_geophones
    from minewatch.solvers.network_design.shallow_water.arrival_times import Wave

    wave = Wave(height, radius, threshold, inflow, longest, manning)
    errors = phases, pick_error_ms, velocity_error, azimuth_error
    if bed is None and _any_given(installed, *wave):
        raise InputError(
            "--installed and the wave's options apply only to water-level sensors: give the depth grid with --bed"
        )
    if objective == Aim.DETECTION and _any_given(*errors):
        raise InputError(
            "--phases and the error options have no effect on detection time: leave them out, "
            "or add --objective location"
        )
    if objective == Aim.LOCATION and (bed or rank > 1):
        raise InputError(f"{'--bed' if bed else '--rank'} can be used only with --objective detection")
    boxes = [_numbers("--box", text, "X0,X1,Y0,Y1,Z0,Z1", *["X0,X1,Y0,Y1"] * bool(bed)) for text in box or ()]
    site_file = None if bed and config == SITE_FILE and not config.exists() else config
    job = Job(site_file, sources, count, rank, boxes, tunnels, candidates, spacing, output, plot, seed)
    log_to_stderr(logging.WARNING)
    with note_compiling():
        if bed:
            proposal = place_gauges(job, bed, wave, installed, stages_on(jobs), fresh=fresh)
        else:
            proposal = place_geophones(job, errors if objective == Aim.LOCATION else None, stages_on(jobs), fresh=fresh)
    show_proposal(job, proposal, as_json=as_json)


def _any_given(*values: object) -> bool:
    return any(value is not None for value in values)


def _numbers(option: str, text: str, *forms: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.replace(":", ",").split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in (form.count(",") + 1 for form in forms) or not math.hypot(*numbers) < 1e10:
        raise InputError(f'{option} "{text[:100]}": write {" or ".join(forms)}, in metres')
    return numbers
