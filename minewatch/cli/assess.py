"""`minewatch assess`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from minewatch.adapters.files.seismic_model import load_network
from minewatch.adapters.plots.figure_style import require_picture
from minewatch.cli.printing import Printer, cell, columns, note_compiling
from minewatch.cli.progress import stages_on
from minewatch.errors import InputError
from minewatch.offline.network_design.assessment import NOISE_M_S, Assessment
from minewatch.offline.network_design.assumptions import in_volume
from minewatch.offline.network_design.trial_sources import trial_sources
from minewatch.records.text import counted
from minewatch.settings.site import Site, seismic_of
from minewatch.solvers.jit import Floats
from minewatch.solvers.network_design.assessment.confidence_distances import Confidence, confidence_of
from minewatch.solvers.network_design.assumed_errors import AssumedErrors

_MOST_LOSSES_SHOWN = 40
DISTANCES = "68%, m", "95%, m", "depth 68%", "depth 95%"


def run_assessment(
    site: Site,
    assumed_errors: AssumedErrors,
    table: Path | None,
    count: int | None,
    *,
    noise_m_s: float | None,
    magnitude: float | None,
    compare: bool,
    plot: Path | None,
    at: Sequence[float] | None,
    seed: int,
    jobs: int | None,
    as_json: bool,
) -> None:
    settings, stages, noise_m_s = seismic_of(site), stages_on(jobs), noise_m_s or NOISE_M_S
    if plot:
        require_picture(plot)
    if at and (compare or not plot):
        raise InputError(
            "--at sets the point that the plan and sections pass through: use it with --plot, and without --compare"
        )
    if at and not len(in_volume(settings, np.array([at]))):
        raise InputError("--at is outside the site's `volume`: give a point inside it")
    sources = trial_sources(site, table, count, seed, compare=compare)
    count = len(sources)

    with note_compiling():
        network = load_network(settings, stages("Travel times"))
        assessment = Assessment(
            settings, network, assumed_errors, stages, seed=seed, noise_m_s=noise_m_s, magnitude=magnitude
        )
        printer, title = Printer(as_json=as_json), f"{site.site}. {assumptions(assumed_errors)}"
        if not as_json:
            heard = "" if magnitude is None else f" of Mw {magnitude:g}"
            print(
                f"{counted(count, 'simulated event')}{heard} at {counted(len(settings.sensors), 'sensor')}. "
                f"{assumptions(assumed_errors)}\n",
                flush=True,
            )
        if compare:
            _compare(title, assessment, sources, plot, printer)
            return
        assumed = {**assumed_errors._asdict(), "noise_m_s": noise_m_s, "magnitude": magnitude}
        _report(assessment, sources, assumed, printer)
        if plot:
            from minewatch.adapters.plots.assessment import draw_maps
            from minewatch.adapters.plots.map import VIEWS

            through = np.array(at) if at else np.median(sources, axis=0).round()
            slices = [assessment.slice(axes, through, count // 2) for axes in VIEWS.values()]
            draw_maps(title, settings, slices, through, plot)


def assumptions(assumed_errors: AssumedErrors) -> str:
    errors = [
        f"picks {1000 * assumed_errors.pick_error_s:g} ms",
        f"velocity {100 * assumed_errors.velocity_error:g}% per ray",
    ]
    errors += [f"{100 * assumed_errors.velocity_bias:g}% per event"] * bool(assumed_errors.velocity_bias)
    errors += [f"back-azimuths {assumed_errors.azimuth_error_deg or 0:g}°"] * bool(assumed_errors.azimuth_error_deg)
    return f"Phases {', '.join(assumed_errors.phases)}. Assumed errors: {', '.join(errors)}."


def distances(confidence: Confidence) -> list[str]:
    figures = confidence.distance_68_m, confidence.distance_95_m, confidence.depth_68_m, confidence.depth_95_m
    return [cell(figure, ".1f") for figure in figures]


def _report(assessment: Assessment, sources: Floats, assumed: dict[str, object], printer: Printer) -> None:
    trials = assessment.locate(sources)
    whole, zones = confidence_of(trials), dict(assessment.zones(sources, trials))
    losses = assessment.losses(sources, trials)
    median, worst = np.percentile(assessment.detectable(sources), [50, 95]).tolist()
    payload = {
        **whole._asdict(),
        "detectable_median": median,
        "detectable_95": worst,
        "zones": [{"zone": name, **confidence._asdict()} for name, confidence in zones.items()],
        "losses": [loss._asdict() for loss in losses],
        "assumed": assumed,
    }
    parts = [
        (name, f"{own.sources:,}", f"{own.located:.0%}", *distances(own), cell(own.mirrored, ".0%"))
        for name, own in [("all", whole), *zones.items()]
    ]
    costs = [
        (sensor, cell(mean, "+z.1%"), cell(high, "+z.1%"), cell(magnitude, "+z.2f"), f"{located:.0%}")
        for sensor, mean, high, magnitude, located in losses[:_MOST_LOSSES_SHOWN]
    ]
    noise = f"With ground noise of {assumed['noise_m_s']:g} m/s"
    lines = [
        "Location error that 68% and 95% of the located events stay within:",
        *columns([("zone", "events", "located", *DISTANCES, "mirrored"), *parts], "<>>>>>>>"),
        "",
        f"{noise}, the network detects Mw {median:z.1f} at half of the source positions, "
        f"and Mw {worst:z.1f} at 95% of them.",
        "",
        "What changes if one sensor is lost:",
        *columns([("without", "mean error", "95% distance", "detectable Mw", "located"), *costs], "<>>>>"),
        *[f"and {len(losses) - len(costs)} more, which --json lists"] * (len(losses) > len(costs)),
    ]
    printer.line(payload, "\n".join(lines))


def _compare(title: str, assessment: Assessment, sources: Floats, plot: Path | None, printer: Printer) -> None:
    methods = assessment.compare(sources)
    entries, rows = [], [["objective", "minimiser", *DISTANCES, "ms per event"]]
    for objective, minimiser, trials, time_s in methods:
        confidence, found_m = confidence_of(trials), trials.distances_m[trials.located]
        curve_m = np.percentile(found_m, np.arange(5, 101, 5)).tolist() if len(found_m) else None
        figures = {**confidence._asdict(), "time_per_event_s": time_s, "cumulative_m": curve_m}
        entries.append({"objective": objective, "minimiser": minimiser, **figures})
        rows.append([objective, minimiser, *distances(confidence), cell(time_s and 1000 * time_s, ".2f")])
    printer.line({"methods": entries}, "\n".join(columns(rows, "<<>>>>>")))
    if plot:
        from minewatch.adapters.plots.assessment import draw_curves

        draw_curves(title, {(m.objective, m.minimiser): m.trials.distances_m for m in methods}, plot)
