"""The events that the page's filters select: their counts, their frequency-magnitude plot, and those to draw."""

import io
from typing import Any

import numpy as np

from minewatch.adapters.files.tables.catalogue_export import write_csv
from minewatch.adapters.http.query_parameters import SelectionQuery
from minewatch.adapters.payloads.events import event_from
from minewatch.adapters.payloads.results import compact_json
from minewatch.adapters.store.event_selection import Counts, EventFilter, EventIndex
from minewatch.adapters.store.latest_results import BRIEF, Place
from minewatch.errors import InputError
from minewatch.records.times import SECOND
from minewatch.settings.seismic import Seismic
from minewatch.settings.seismic_rules import LARGE_MAGNITUDE
from minewatch.solvers.statistics.gutenberg_richter import fit_gutenberg_richter

_STEPS_S = (1, 10, 60, 600, 3600, 3 * 3600, 6 * 3600, *(days * 86_400 for days in (1, 7, 28, 91, 364, 3640)))
_MOST_STEPS, _ROWS_AT_ONCE = 120, 200


def filter_of(query: SelectionQuery, settings: Seismic) -> EventFilter:
    zones = {zone.id: zone for zone in settings.zones}
    if query.zone is not None and query.zone not in zones:
        raise InputError(f'zone "{query.zone[:60]}": is not a zone of this site')
    stated = settings.statistics.mainshock_magnitude
    thresholds = [magnitude for rule in settings.rules.large_event for magnitude in rule.magnitude.values()]
    return EventFilter(
        *(query.since, query.until, query.stored_since, zones.get(query.zone or ""), query.kind),
        *(query.min_magnitude, query.max_magnitude, query.review),
        large=min(thresholds, default=LARGE_MAGNITUDE if stated is None else stated),
    )


def selected(index: EventIndex, wanted: EventFilter, most: int) -> str:
    """Of more than `most`, half of those drawn are the largest and half the newest. All of them are counted."""
    answer: dict[str, Any] = {"total": 0, "rate": None, "magnitudes": None, "fields": BRIEF}
    briefs = "[]"
    if span := index.span_ns(wanted):
        wanted = wanted._replace(start_ns=span[0], stop_ns=span[1] + 1)
        step_ns = SECOND * next(s for s in _STEPS_S if (span[1] - span[0]) // (s * SECOND) < _MOST_STEPS)
        first_ns = span[0] - span[0] % step_ns
        counts = index.counts(wanted, first_ns, step_ns, (span[1] - first_ns) // step_ns + 1)
        rate = {"first_ms": first_ns // 1_000_000, "step_s": step_ns // SECOND, "counts": counts.by_step}
        answer |= {"total": counts.total, "rate": rate, "magnitudes": _magnitudes(counts)}
        largest = 0 if counts.total <= most else most if wanted.review == "needs_look" else most // 2
        briefs = index.briefs(wanted, most - largest, largest, _least_of_largest(counts, largest, wanted))
    return f'{compact_json(answer | {"is_store_empty": index.span_ns(EventFilter()) is None})[:-1]},"events":{briefs}}}'


def csv_part(
    index: EventIndex, wanted: EventFilter, settings: Seismic, after: Place | None
) -> tuple[str, Place | None]:
    """As `minewatch export` writes it, and where to carry on. The first part is `after` None."""
    rows, text = index.page(wanted, after or (wanted.start_ns, ""), _ROWS_AT_ONCE), io.StringIO()
    events = (event_from(payload, {}) for _, _, payload in rows)
    write_csv((event for event in events if event.final and not event.retracted), settings, text, headed=after is None)
    return text.getvalue(), rows[-1][:2] if len(rows) == _ROWS_AT_ONCE else None


def _least_of_largest(counts: Counts, count: int, wanted: EventFilter) -> float | None:
    """A magnitude that so many reach, which spares sorting the rest."""
    above = 0
    for tenths, events in reversed(counts.by_tenth.items()):
        if (above := above + events) >= count and wanted.review != "needs_look":
            return (tenths - 1) / 10
    return None


def _magnitudes(counts: Counts) -> dict[str, Any] | None:
    if not counts.by_tenth:
        return None
    magnitudes, events = [tenths / 10 for tenths in counts.by_tenth], list(counts.by_tenth.values())
    fit = fit_gutenberg_richter(np.repeat(magnitudes, events))
    return {"at": magnitudes, "counts": events, "fit": fit and fit._asdict()}
