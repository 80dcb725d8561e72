"""The commands of the ground-control engineer, and their options."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from minewatch.cli.options import SITE_FILE, AsJson, From, SiteFile, To, open_site, positive

Saved = Annotated[
    list[Path] | None, typer.Argument(help="Catalogues to read instead of the store: CSV, xlsx, QuakeML or JSON.")
]


class Format(StrEnum):
    CSV = "csv"
    QUAKEML = "quakeml"


class Kind(StrEnum):
    ROCK = "rock"
    BLAST = "blast"
    NOISE = "noise"


class Level(StrEnum):
    INFO = "info"
    WARNING = "warning"
    CRITICAL = "critical"


def export(
    files: Saved = None,
    config: SiteFile = SITE_FILE,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The file to write. Default: standard output.")
    ] = None,
    form: Annotated[
        Format | None,
        typer.Option(
            "--format",
            case_sensitive=False,
            help="Default: quakeml for a .xml, .qml or .quakeml file, and otherwise csv.",
        ),
    ] = None,
    start: From = None,
    stop: To = None,
    zone: Annotated[list[str] | None, typer.Option(help="Only events in this zone. May be repeated.")] = None,
    kind: Annotated[list[Kind] | None, typer.Option(help="Only events of this kind. May be repeated.")] = None,
    min_magnitude: Annotated[
        float | None, typer.Option(min=-10, max=10, help="Only events of at least this magnitude.")
    ] = None,
    max_magnitude: Annotated[
        float | None, typer.Option(min=-10, max=10, help="Only events of at most this magnitude.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Write the catalogue as CSV or QuakeML."""
    site = open_site(config)
    from minewatch.cli.time_options import span_ns
    from minewatch.offline.export import export_events
    from minewatch.offline.stored_results import Selection

    selection = Selection(*span_ns(site, start, stop), zone or (), kind or (), min_magnitude, max_magnitude)
    count = export_events(site, files or (), selection, "json" if as_json else form, output)
    print(f"events: {count}", file=sys.stderr)


def report(
    files: Saved = None,
    config: SiteFile = SITE_FILE,
    output: Annotated[Path, typer.Option("--output", "-o", help="The HTML file to write.")] = Path("report.html"),
    start: From = None,
    stop: To = None,
    hours: Annotated[
        float, typer.Option(callback=positive, max=1e5, help="The hours to cover, if --from or --to is left out.")
    ] = 12,
    as_json: AsJson = False,
) -> None:
    """Write a shift report as one HTML page. By default it covers the last 12 hours."""
    site = open_site(config)
    from minewatch.cli import report_and_stats

    report_and_stats.report(site, files or (), (start, stop), hours, output, as_json=as_json)


def stats(
    files: Saved = None,
    config: SiteFile = SITE_FILE,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Show the statistics as they stood at this time, instead of now.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Print each zone's rate, b-value and energy index, and the advice on re-entry."""
    site = open_site(config)
    from minewatch.cli import report_and_stats

    report_and_stats.stats(site, files or (), at, as_json=as_json)


def send_test(
    config: SiteFile = SITE_FILE,
    level: Annotated[Level, typer.Option(help="The level of the test alert.")] = Level.INFO,
    timeout: Annotated[
        float,
        typer.Option(
            metavar="SECONDS", callback=positive, max=3600, help="How long to wait for the service's test alert."
        ),
    ] = 10,
    as_json: AsJson = False,
) -> None:
    """Send a test message to every `notify` target, and have the service raise a test alert. Exits 1 if any fails."""
    site = open_site(config)
    from minewatch.cli.alert_test import run_test_alert

    if not run_test_alert(site, level.value, timeout, as_json=as_json):
        raise typer.Exit(1)
