"""A person's correction of one event."""

from pathlib import Path

from minewatch.adapters.files.seismic_model import load_seismic_model
from minewatch.adapters.files.tables.pick_table import read_picks
from minewatch.adapters.inputs.validation import Validator
from minewatch.adapters.store.database import Database
from minewatch.adapters.store.revisions import Revisions
from minewatch.adapters.store.waveform_archive import Archive
from minewatch.errors import InputError
from minewatch.pipeline.seismic.relocation import Relocator, picks_of
from minewatch.pipeline.seismic.revisions import corrected
from minewatch.records import Event, Pick
from minewatch.records.reviews import Correction
from minewatch.records.times import utc_now_ns
from minewatch.settings.seismic import FEWEST_SENSORS
from minewatch.settings.site import Site, seismic_of


def relocator_for(site: Site, database: Database) -> Relocator:
    return Relocator(seismic_of(site), load_seismic_model, Archive(database).waveforms)


def review_event(
    site: Site, database: Database, event_id: str, correction: Correction, table: Path | None, *, dry_run: bool
) -> Event:
    revisions = Revisions(database)
    event, automatic = revisions.for_review(event_id, correction.revision)
    if table:
        correction = correction._replace(picks=_picks_from(table, site, event))
    revised = corrected(event, automatic, correction, relocator_for(site, database), utc_now_ns())
    if not dry_run:
        with database.transaction():
            revisions.replace(revised, "review")
    return revised


def _picks_from(table: Path, site: Site, event: Event) -> tuple[Pick, ...]:
    """They replace the event's picks. A table too short to locate with replaces only those that it names."""
    listed: dict[str | None, list[Pick]] = {}
    for name, pick in read_picks(table, Validator(site)):
        listed.setdefault(name, []).append(pick._replace(phase=pick.phase or "P"))
    if not listed:
        raise InputError(f"{table}: holds no picks")
    if len(listed) > 1 and event.id not in listed:
        raise InputError(
            f"{table}: holds the picks of several events, and none is called {event.id}: "
            "put that id in the `event` column"
        )
    picks = listed.get(event.id) or next(iter(listed.values()))
    named = {pick[:2] for pick in picks}
    others = [pick for pick in picks_of(event) if pick[:2] not in named] if len(picks) < FEWEST_SENSORS else []
    return (*picks, *others)
