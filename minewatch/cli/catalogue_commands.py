"""The commands that change or keep the stored catalogue, and their options."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from minewatch.cli.ground_control_commands import Kind
from minewatch.cli.options import SITE_FILE, AsJson, SiteFile, To, open_site
from minewatch.records.text import counted

By = Annotated[str, typer.Option(metavar="NAME", help="Your name, which is recorded with the change.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Show the result, and change nothing.")]
UserName = Annotated[str, typer.Argument(help="The user's login name, which is also recorded with their reviews.")]

user = typer.Typer(help="Manage who may log in to the status page.", no_args_is_help=True, rich_markup_mode=None)


def import_catalogue(
    files: Annotated[list[Path], typer.Argument(help="Catalogues, as CSV, xlsx, QuakeML or JSON.")],
    config: SiteFile = SITE_FILE,
    as_json: AsJson = False,
) -> None:
    """Add another system's catalogue to the store. Importing a file again adds no duplicates."""
    site = open_site(config)
    from minewatch.cli import catalogue_changes

    catalogue_changes.run_import(site, files, as_json=as_json)


def review(
    event: Annotated[str, typer.Argument(help="The event's id.")],
    by: By,
    config: SiteFile = SITE_FILE,
    kind: Annotated[Kind | None, typer.Option(case_sensitive=False, help="Set the event's kind.")] = None,
    picks: Annotated[
        Path | None,
        typer.Option(metavar="TABLE", help="Up to three picks to change or add, or four or more that replace all."),
    ] = None,
    comment: Annotated[str | None, typer.Option(metavar="TEXT", help="A comment to keep with the review.")] = None,
    reject: Annotated[bool, typer.Option("--reject", help="Reject the event as a false detection.")] = False,
    restore: Annotated[
        bool, typer.Option("--restore", help="Undo the reviews, and restore the automatic result.")
    ] = False,
    revision: Annotated[int | None, typer.Option(help="Save only if the event is still at this revision.")] = None,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Correct an event, and save it as a new revision. With no correction, just mark it as reviewed."""
    site = open_site(config)
    from minewatch.cli import catalogue_changes
    from minewatch.records.reviews import Correction

    correction = Correction(by, revision, kind and kind.value, None, comment, reject, restore)  # type: ignore[arg-type]
    catalogue_changes.run_review(site, event, correction, picks, dry_run=dry_run, as_json=as_json)


def reprocess(
    start: Annotated[
        str, typer.Option("--from", "--start", "--since", metavar="TIME", help="Start at this date or time.")
    ],
    config: SiteFile = SITE_FILE,
    stop: To = None,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Locate and size stored events again with the present settings. They keep their ids."""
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
    """Write a consistent copy of the store, whether or not the service is running."""
    site = open_site(config)
    from minewatch.adapters.store.backup import back_up
    from minewatch.cli.printing import Printer

    path, events = back_up(site.state_dir, file)
    Printer(as_json=as_json).line(
        {"wrote": str(path), "events": events}, f"wrote {path}, with {counted(events, 'event')}"
    )


@user.command("add")
def add_user(name: UserName, config: SiteFile = SITE_FILE) -> None:
    """Add a user, or change a user's password. The password is asked for, or read from standard input."""
    site = open_site(config)
    from minewatch.adapters.store.database import opened_for_changes
    from minewatch.adapters.store.users import Users

    if sys.stdin.isatty():
        password = typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        password = sys.stdin.readline().rstrip("\r\n")
    with opened_for_changes(site.state_dir, creates=True) as database:
        Users(database).set_password(name, password)
    print(f'User "{name}" can now log in.', file=sys.stderr)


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
    """List the users."""
    site = open_site(config)
    from minewatch.adapters.store.database import opened_for_changes
    from minewatch.adapters.store.users import Users
    from minewatch.cli.printing import Printer

    with opened_for_changes(site.state_dir) as database:
        for name in Users(database).hashes():
            Printer(as_json=as_json).line({"user": name}, name)
