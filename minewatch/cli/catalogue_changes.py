"""`minewatch import`, `review`, `reprocess` and `ack`: what they print."""

import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from statistics import median

from minewatch.adapters.payloads.results import to_payload
from minewatch.adapters.store.database import Database, opened_for_changes
from minewatch.cli.printing import Printer, cell, note_compiling
from minewatch.cli.progress import counting
from minewatch.offline.catalogue_changes.catalogue_import import RESULTS, CatalogueImport
from minewatch.offline.catalogue_changes.delivery import deliver_changes
from minewatch.records.reviews import Correction
from minewatch.records.text import counted
from minewatch.settings.site import Site

_IMPORTED = dict(
    zip(RESULTS, ("added", "updated", "already in the store", "skipped as already located by this site"), strict=True)
)
_LEFT = {
    "unchanged": "unchanged",
    "not_located": "skipped (noise, or too few picks)",
    "changed_meanwhile": "skipped (changed by somebody else meanwhile)",
    "failed": "skipped (could not be located)",
}


def run_import(site: Site, files: Sequence[Path], *, as_json: bool) -> None:
    with opened_for_changes(site.state_dir, creates=True) as database:
        for path in files:
            job = CatalogueImport(site, database, path)
            with counting("Importing", None) as show:
                job.run(show)
            counts = {result: job.counts[result] for result in RESULTS}
            said = ", ".join(f"{n:,} {_IMPORTED[result]}" for result, n in counts.items() if n or result == "added")
            Printer(as_json=as_json).line({"file": str(path), **counts}, f"{path}: {said}")
        _deliver(site, database)


def run_review(
    site: Site, event_id: str, correction: Correction, picks: Path | None, *, dry_run: bool, as_json: bool
) -> None:
    from minewatch.offline.catalogue_changes.review import review_event

    with opened_for_changes(site.state_dir) as database, note_compiling():
        event = review_event(site, database, event_id, correction, picks, dry_run=dry_run)
        Printer(as_json=as_json).result(event)
        print("Nothing was saved." if dry_run else f"Saved as revision {event.revision}.", file=sys.stderr)
        if not dry_run:
            _deliver(site, database)


def run_reprocess(site: Site, span_ns: tuple[int, int], *, dry_run: bool, as_json: bool) -> None:
    from minewatch.offline.catalogue_changes.reprocess import Reprocessing

    printer, counts, moves_m = Printer(as_json=as_json), Counter[str](), []
    with opened_for_changes(site.state_dir) as database, note_compiling():
        job = Reprocessing(site, database, *span_ns)
        with counting("Reprocessing", job.total) as show:
            for outcome in job.outcomes(dry_run=dry_run):
                result, before, after = outcome
                counts[result] += 1
                show(counts.total())
                if result == "changed":
                    moves_m.append(moved_m := round(outcome.moved_m or 0, 3))
                    sizes = " to ".join(cell(event.magnitude, "z.2f") for event in (before, after))
                    place = "x {:z.1f}, y {:z.1f}, z {:z.1f}".format(*after.origin.position or ())
                    text = f"{after.id:<19} moved {moved_m:7.1f} m to {place}, magnitude {sizes}"
                    printer.line(to_payload(after) | {"moved_m": moved_m}, text)
        moved = f", by a median of {median(moves_m):.1f} m and at most {max(moves_m):.1f} m" if moves_m else ""
        left = "".join(f"; {counts[result]:,} {words}" for result, words in _LEFT.items() if counts[result])
        done = f"{len(moves_m):,} of {counted(counts.total(), 'event')} {'would move' if dry_run else 'moved'}"
        print(
            f"{done}{moved}{left}." if counts else "The store has no events to reprocess in that period.",
            file=sys.stderr,
        )
        if not dry_run:
            _deliver(site, database)


def run_ack(site: Site, name: str, by: str, *, as_json: bool) -> None:
    from minewatch.offline.catalogue_changes.acknowledgement import acknowledge_alert

    with opened_for_changes(site.state_dir) as database:
        alert_id, seen_by = acknowledge_alert(database, name, by)
    text = (
        f"is acknowledged by {seen_by}"
        if seen_by
        else "will be acknowledged as soon as the service is running and can do so"
    )
    Printer(as_json=as_json).line({"id": alert_id, "acknowledged_by": seen_by}, f"Alert {alert_id} {text}.")


def _deliver(site: Site, database: Database) -> None:
    with counting("Sending", None) as show:
        deliver_changes(site, database, show)
