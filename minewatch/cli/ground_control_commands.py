"""The commands of the ground-control engineer, and their options."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from minewatch.cli.options import SITE_FILE, AsJson, From, SiteFile, To, open_site, positive

Saved = Annotated[list[Path] | None, typer.Argument(help="CSV, xlsx, QuakeML or JSON, in place of the store.")]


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
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Standard output without it.")] = None,
    form: Annotated[
        Format | None, typer.Option("--format", case_sensitive=False, help="By the output's suffix, or else csv.")
    ] = None,
    start: From = None,
    stop: To = None,
    zone: Annotated[list[str] | None, typer.Option(help="Only events in this zone. May be repeated.")] = None,
    kind: Annotated[list[Kind] | None, typer.Option(help="Only this kind. May be repeated.")] = None,
    min_magnitude: Annotated[float | None, typer.Option(min=-10, max=10)] = None,
    max_magnitude: Annotated[float | None, typer.Option(min=-10, max=10)] = None,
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
    output: Annotated[Path, typer.Option("--output", "-o", help="The page.")] = Path("report.html"),
    start: From = None,
    stop: To = None,
    hours: Annotated[float, typer.Option(callback=positive, max=1e5, help="The length, if an end is left out.")] = 12,
    as_json: AsJson = False,
) -> None:
    """Write one HTML page on a shift: the last 12 hours, unless told otherwise."""
    site = open_site(config)
    from minewatch.cli import report_and_stats

    report_and_stats.report(site, files or (), (start, stop), hours, output, as_json=as_json)


def stats(
    files: Saved = None,
    config: SiteFile = SITE_FILE,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="As they stood then, rather than now.")] = None,
    as_json: AsJson = False,
) -> None:
    """Print each zone's rate, b-value and energy index, and the advice on re-entry."""
    site = open_site(config)
    from minewatch.cli import report_and_stats

    report_and_stats.stats(site, files or (), at, as_json=as_json)


def send_test(
    config: SiteFile = SITE_FILE,
    level: Annotated[Level, typer.Option(help="The level that subscribers see.")] = Level.INFO,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", callback=positive, max=3600)] = 10,
    as_json: AsJson = False,
) -> None:
    """Try every `notify` target, and have the service raise a marked test alert. Exits 1 unless all arrive."""
    site = open_site(config)
    from minewatch.cli.alert_test import run_test_alert

    if not run_test_alert(site, level.value, timeout, as_json=as_json):
        raise typer.Exit(1)
