"""The commands that change or keep the stored catalogue, and their options."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from minewatch.cli.ground_control_commands import Kind
from minewatch.cli.options import SITE_FILE, AsJson, SiteFile, To, open_site

By = Annotated[str, typer.Option(metavar="NAME", help="Who does this.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Show the result, and change nothing.")]
UserName = Annotated[str, typer.Argument(help="The name to log in with, which reviews are signed with.")]

user = typer.Typer(help="Manage who may log in to the page.", no_args_is_help=True, rich_markup_mode=None)


def import_catalogue(
    files: Annotated[list[Path], typer.Argument(help="CSV, xlsx, QuakeML or JSON.")],
    config: SiteFile = SITE_FILE,
    as_json: AsJson = False,
) -> None:
    """Add another system's catalogue to the store. Doing it twice changes nothing."""
    site = open_site(config)
    from minewatch.cli import catalogue_changes

    catalogue_changes.run_import(site, files, as_json=as_json)


def review(
    event: Annotated[str, typer.Argument(help="The event's id.")],
    by: By,
    config: SiteFile = SITE_FILE,
    kind: Annotated[Kind | None, typer.Option(case_sensitive=False, help="What it really was.")] = None,
    picks: Annotated[Path | None, typer.Option(metavar="TABLE", help="Picks to take the place of its own.")] = None,
    comment: Annotated[str | None, typer.Option(metavar="TEXT")] = None,
    reject: Annotated[bool, typer.Option("--reject", help="There was no such event.")] = False,
    restore: Annotated[bool, typer.Option("--restore", help="Bring back the automatic result.")] = False,
    revision: Annotated[int | None, typer.Option(help="Refuse unless the event is still at this revision.")] = None,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Correct an event, as a new revision. With no change, it is marked as reviewed."""
    site = open_site(config)
    from minewatch.cli import catalogue_changes
    from minewatch.records.reviews import Correction

    correction = Correction(by, revision, kind and kind.value, None, comment, reject, restore)  # type: ignore[arg-type]
    catalogue_changes.run_review(site, event, correction, picks, dry_run=dry_run, as_json=as_json)


def reprocess(
    start: Annotated[str, typer.Option("--from", "--start", "--since", metavar="TIME", help="The span's start.")],
    config: SiteFile = SITE_FILE,
    stop: To = None,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Relocate and resize stored events with the present settings, under their ids."""
    site = open_site(config)
    from minewatch.cli import catalogue_changes
    from minewatch.cli.time_options import span_ns

    catalogue_changes.run_reprocess(site, span_ns(site, start, stop), dry_run=dry_run, as_json=as_json)


def ack(
    alert: Annotated[str, typer.Argument(help="The alert's id, or KIND/SUBJECT.")],
    by: By,
    config: SiteFile = SITE_FILE,
    as_json: AsJson = False,
) -> None:
    """Acknowledge an alert."""
    site = open_site(config)
    from minewatch.cli import catalogue_changes

    catalogue_changes.run_ack(site, alert, by, as_json=as_json)


def backup(
    file: Annotated[Path, typer.Argument(help="The file to write, or a folder for it.")],
    config: SiteFile = SITE_FILE,
    as_json: AsJson = False,
) -> None:
    """Copy the store as it is at one moment, whether or not the service runs."""
    site = open_site(config)
    from minewatch.adapters.store.backup import back_up
    from minewatch.cli.printing import Printer

    path, events = back_up(site.state_dir, file)
    Printer(as_json=as_json).line({"wrote": str(path), "events": events}, f"wrote {path}, with {events:,} events")


@user.command("add")
def add_user(name: UserName, config: SiteFile = SITE_FILE) -> None:
    """Add a user, or set a new password. It is asked for, or else read from standard input."""
    site = open_site(config)
    from minewatch.adapters.store.database import opened_for_changes
    from minewatch.adapters.store.users import Users

    if sys.stdin.isatty():
        password = typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        password = sys.stdin.readline().rstrip("\r\n")
    with opened_for_changes(site.state_dir, creates=True) as database:
        Users(database).set_password(name, password)
    print(f"{name} can now log in.", file=sys.stderr)


@user.command("remove")
def remove_user(name: UserName, config: SiteFile = SITE_FILE) -> None:
    """Remove a user, who is logged out at once. Their reviews stay."""
    site = open_site(config)
    from minewatch.adapters.store.database import opened_for_changes
    from minewatch.adapters.store.users import Users

    with opened_for_changes(site.state_dir) as database:
        Users(database).remove(name)


@user.command("list")
def list_users(config: SiteFile = SITE_FILE, as_json: AsJson = False) -> None:
    """Name the users."""
    site = open_site(config)
    from minewatch.adapters.store.database import opened_for_changes
    from minewatch.adapters.store.users import Users
    from minewatch.cli.printing import Printer

    with opened_for_changes(site.state_dir) as database:
        for name in Users(database).hashes():
            Printer(as_json=as_json).line({"user": name}, name)
