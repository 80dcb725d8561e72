"""The commands and their options."""

import os
import sys
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from minewatch.cli import catalogue_commands, design_commands, ground_control_commands, run
from minewatch.cli.options import (
    SITE_FILE,
    AsJson,
    EventsPlot,
    From,
    NodeId,
    Plot,
    PlotEvent,
    SiteFile,
    To,
    open_site,
    positive,
)
from minewatch.errors import InputError
from minewatch.version import __version__

if TYPE_CHECKING:
    from minewatch.offline.replay.plotter import Plotter
    from minewatch.settings.site import Site

app = typer.Typer(
    help="Locate a mine's seismic events and schedule the reuse of its water, in real time.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class WaterObjective(StrEnum):
    COST = "cost"
    LIU = "liu"
    ZHANG = "zhang"
    TIME = "time"


class WaterSolver(StrEnum):
    EXACT = "exact"
    LDIW_PSO = "ldiw-pso"
    EDIW_PSO = "ediw-pso"
    ADIW_PSO = "adiw-pso"
    GA = "ga"
    GAPSO = "gapso"
    TSA_GAPSO = "tsa-gapso"


def main() -> None:
    # Every matrix here is small. OpenBLAS's threads gain nothing on them, and spin on the other cores after each call.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.unraisablehook = _end_on_lost_interrupt
    try:
        app(prog_name="minewatch")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Keep Python from complaining at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _end_on_lost_interrupt(unraisable: "sys.UnraisableHookArgs") -> None:
    """Python discards a Ctrl-C that lands in a callback from C, as it can while a kernel is being loaded.

    That kernel is then half loaded, so the process ends at once. Its workers end with it.
    """
    if unraisable.exc_type is KeyboardInterrupt:
        with suppress(OSError, RuntimeError):
            sys.stdout.flush()
        os._exit(130)
    sys.__unraisablehook__(unraisable)


def _with_method(site: "Site", options: dict[str, str | None]) -> "Site":
    from pydantic import ValidationError

    if site.seismic is None:
        return site
    chosen = site.seismic.location.model_dump() | {name: value for name, value in options.items() if value}
    try:
        location = site.seismic.location.model_validate(chosen)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"--{fault['loc'][0]} {fault['msg'].removeprefix('Input ')}") from None
    return site.model_copy(update={"seismic": site.seismic.model_copy(update={"location": location})})


def _plotter(site: "Site", path: Path | None, event_id: str | None) -> "Plotter | None":
    if path is None:
        if event_id is not None:
            raise InputError("--plot-event chooses what --plot draws: give --plot FILE too")
        return None
    from minewatch.offline.replay.plotter import Plotter

    return Plotter(site, path, event_id)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"minewatch {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    duration: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", callback=positive, help="Stop this long after the service comes online."),
    ] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The port of the demo's MQTT broker. 0 takes any free port.")
    ] = 0,
    seed: Annotated[int, typer.Option(min=0, help="The random seed. Another seed gives other events.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Run the service on a simulated mine, until Ctrl-C."""
    from minewatch.cli.demo import DemoPrinter
    from minewatch.simulator.demo import run_demo

    run_demo(duration, port, seed, DemoPrinter(as_json=as_json))


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(help="The folder to write to. It is created if need be.")] = Path(),
    config: Annotated[Path, typer.Option("--config", "-c", metavar="SITE", help="The site file's name.")] = SITE_FILE,
    water: Annotated[bool, typer.Option("--water", help="Add an example of a water plant.")] = False,
    practice: Annotated[
        bool, typer.Option("--practice", help="Add a simulated recording of three events, and their true positions.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Write a site file and a sensor table to start from."""
    from minewatch.cli.init import run_init

    site_file = folder if folder.suffix in (".yaml", ".yml") else folder / config
    run_init(site_file, water=water, practice=practice, as_json=as_json)


@app.command()
def check(
    files: Annotated[
        list[Path] | None,
        typer.Argument(help="Recordings or tables. The check shows which sensors and tanks they feed."),
    ] = None,
    config: SiteFile = SITE_FILE,
    offline: Annotated[bool, typer.Option("--offline", help="Do not test the connections.")] = False,
    node: NodeId = None,
    as_json: AsJson = False,
) -> None:
    """Check a site file, its connections and any data files.

    The exit status is 1 if a check fails, and 2 if the site file is not valid.
    """
    from minewatch.cli.check import run_check

    if not run_check(config, node, files or (), offline=offline, as_json=as_json):
        raise typer.Exit(1)


app.command()(run.run)


@app.command()
def replay(
    files: Annotated[
        list[Path] | None, typer.Argument(help="Waveform files, tables of picks or water readings, or folders of them.")
    ] = None,
    config: SiteFile = SITE_FILE,
    event: Annotated[
        str | None, typer.Option(metavar="ID", help="Replay this event from the service's store, instead of files.")
    ] = None,
    start: From = None,
    stop: To = None,
    speed: Annotated[
        float | None,
        typer.Option(callback=positive, help="Replay at this multiple of real time, instead of at full speed."),
    ] = None,
    source: Annotated[
        str | None, typer.Option(help="The tank or user that the water readings belong to, if they name none.")
    ] = None,
    alerts: Annotated[bool, typer.Option("--alerts", help="Print alerts too.")] = False,
    faults: Annotated[
        bool, typer.Option("--faults", help="Print each water reading that fails a check, and why.")
    ] = False,
    explain: Annotated[
        bool, typer.Option("--explain", help="Print each candidate event that was turned down, and why.")
    ] = False,
    publish: Annotated[bool, typer.Option("--publish", help="Send results to the site's MQTT and InfluxDB.")] = False,
    jobs: Annotated[
        int | None,
        typer.Option(
            "--jobs",
            "-j",
            min=1,
            metavar="N",
            help="Split the replay across N processes. Default: all cores if it is long, and one if it is short.",
        ),
    ] = None,
    cluster: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="Split the replay across the Dask cluster whose scheduler has this address."
        ),
    ] = None,
    plot: EventsPlot = None,
    plot_event: PlotEvent = None,
    as_json: AsJson = False,
) -> None:
    """Find events and make water plans from recorded data."""
    site = open_site(config)
    from minewatch.cli.replay import run_replay

    run_replay(
        site,
        files or (),
        event=event,
        span=(start, stop),
        speed=speed,
        source=source,
        alerts=alerts,
        faults=faults,
        explain=explain,
        publish=publish,
        jobs=jobs,
        cluster=cluster,
        plotter=_plotter(site, plot, plot_event),
        as_json=as_json,
    )


@app.command()
def locate(
    picks: Annotated[Path, typer.Argument(help="A table of picks, with the columns event, sensor, phase and time.")],
    config: SiteFile = SITE_FILE,
    objective: Annotated[
        str | None, typer.Option(help="The misfit to minimise: robust, least-squares, l1, edt or 1plus.")
    ] = None,
    minimiser: Annotated[
        str | None,
        typer.Option(
            "--minimiser",
            "--minimizer",
            help="The search method: pso, full-grid, nested-grid, directed-grid, octree, differential-evolution or "
            "simulated-annealing.",
        ),
    ] = None,
    plot: EventsPlot = None,
    plot_event: PlotEvent = None,
    as_json: AsJson = False,
) -> None:
    """Locate events from a table of their picks.

    --objective and --minimiser override the site file's method.
    """
    site = _with_method(open_site(config), {"objective": objective, "minimiser": minimiser})
    from minewatch.cli.printing import Printer, note_compiling
    from minewatch.offline.locate_picks import locate_table

    printer, plotter = Printer(as_json=as_json), _plotter(site, plot, plot_event)
    with note_compiling():
        for event in locate_table(site, picks):
            printer.result(event)
            if plotter:
                plotter.add(event)
        if plotter:
            plotter.draw()


@app.command()
def calibrate(
    picks: Annotated[
        Path | None,
        typer.Argument(help="A table of event, sensor, phase and time. By default, the stored events are used."),
    ] = None,
    blasts: Annotated[
        Path | None, typer.Argument(help="A table of surveyed blasts, with the columns event, x, y and z.")
    ] = None,
    config: SiteFile = SITE_FILE,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Write the result to this file, for `seismic.calibration` to name."),
    ] = None,
    plot: Plot = None,
    as_json: AsJson = False,
) -> None:
    """Fit velocities and sensor delays to events and blasts."""
    site = open_site(config)
    from minewatch.cli.calibrate import run_calibration

    run_calibration(site, picks, blasts, output, plot, as_json=as_json)


@app.command()
def schedule(
    config: SiteFile = SITE_FILE,
    objective: Annotated[
        WaterObjective | None, typer.Option(help="What the plan minimises. This overrides the site file.")
    ] = None,
    solver: Annotated[
        WaterSolver | None, typer.Option(help="The method that finds the plan. This overrides the site file.")
    ] = None,
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Plan from this time. The default is the last reading's time, or else now."),
    ] = None,
    readings: Annotated[
        list[Path] | None,
        typer.Option(metavar="TABLE", help="Start from the water readings in this table. May be repeated."),
    ] = None,
    plot: Plot = None,
    compare: Annotated[
        bool, typer.Option("--compare", help="Run every solver that can plan this plant, and compare their plans.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Print the water plan for the coming hours."""
    site = open_site(config)
    from minewatch.cli.schedule import run_schedule

    run_schedule(site, objective, solver, at, readings or [], plot=plot, compare=compare, as_json=as_json)


for _command in (
    ground_control_commands.export,
    ground_control_commands.report,
    ground_control_commands.stats,
    catalogue_commands.review,
    catalogue_commands.reprocess,
    catalogue_commands.ack,
    catalogue_commands.backup,
    design_commands.assess,
    design_commands.place,
):
    app.command()(_command)
app.command("import")(catalogue_commands.import_catalogue)
app.add_typer(catalogue_commands.user, name="user")
app.command("test-alert")(ground_control_commands.send_test)
