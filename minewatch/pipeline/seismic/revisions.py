"""The next revision of a final event: by a person's correction, or by reprocessing."""

import math
from dataclasses import replace

from minewatch.errors import InputError
from minewatch.pipeline.seismic.relocation import Relocator, picks_of
from minewatch.records import Event, Pick
from minewatch.records.reviews import LONGEST_COMMENT, Correction, Decision, Review
from minewatch.records.times import SECOND, format_time

_FURTHEST_PICK_NS = 120 * SECOND
# Reprocessing that moves an event by less than this leaves it as it is.
_SAME_PLACE_M, _SAME_MAGNITUDE = 0.01, 0.02


def corrected(event: Event, automatic: Event, correction: Correction, relocator: Relocator, now_ns: int) -> Event:
    """`automatic` is the event as it was before anybody reviewed it. Raises `InputError`."""
    by, comment = _checked(event, correction)
    revised = automatic if correction.restore else event
    decided = set[Decision](revised.review.decided if revised.review else ())
    if correction.picks is not None and _onsets(correction.picks) != _onsets(tuple(picks_of(revised))):
        if (origin := relocator.origin(_near(event, correction.picks))) is None:
            raise InputError("these picks fix no position: it takes four or more, on sensors of the sensor table")
        origin = replace(origin, flags=origin.flags + ("retracted",) * revised.retracted)
        reason = f"located by {by}" if revised.origin.unlocated else revised.reason
        revised = replace(revised, origin=origin, reason=reason, size=relocator.size(revised, origin))
        decided.add("picks")
    if correction.reject or correction.kind:
        revised = _with_kind(revised, correction, by, relocator)
        decided.add("kind")
    if comment is None and event.review and not correction.restore:
        comment = event.review.comment
    return next_revision(event, replace(revised, review=Review(by, now_ns, comment or None, tuple(sorted(decided)))))


def reprocessed(event: Event, relocator: Relocator) -> Event | None:
    """From the same picks, and with the same kind. None where it has too few picks, or is no located event."""
    if not event.final or event.kind == "noise" or event.origin.unlocated:
        return None
    # The service knew more of the sensors and the model's errors at the time, so its own result is the better one.
    origin = event.origin if relocator.still_fits(event.origin) else relocator.origin(picks_of(event))
    if origin is None:
        return None
    revised = replace(event, origin=origin, size=relocator.size(event, origin))
    before, after = (math.inf if each.magnitude is None else each.magnitude for each in (event, revised))
    same_size = before == after or abs(before - after) < _SAME_MAGNITUDE
    same_place = event.origin.position and math.dist(event.origin.position, origin.position or ()) < _SAME_PLACE_M
    return event if same_place and same_size and event.flags == revised.flags else next_revision(event, revised)


def next_revision(before: Event, after: Event) -> Event:
    """It takes the place of `before` under the same id, at subscribers and in InfluxDB."""
    counted = (each.origin.time_ns for each in (before, after) if each.kind != "noise")
    first_time_ns = next(counted, None) if before.first_time_ns is None else before.first_time_ns
    return replace(after, id=before.id, revision=before.revision + 1, first_time_ns=first_time_ns)


def _checked(event: Event, correction: Correction) -> tuple[str, str | None]:
    by, comment = correction.by.strip(), correction.comment and correction.comment.strip()
    if not event.final:
        raise InputError(f"event {event.id} is still being located: try again in a few seconds")
    if not (0 < len(by) <= 100 and by.isprintable()):
        raise InputError("the reviewer's name should be one line of up to 100 characters")
    if comment and not (len(comment) <= LONGEST_COMMENT and "".join(comment.split()).isprintable()):
        raise InputError(f"a comment should be text of up to {LONGEST_COMMENT:,} characters")
    if correction.reject and correction.kind not in (None, "noise"):
        raise InputError("an event that is rejected has no kind: choose one or the other")
    if correction.restore and (correction.reject or correction.kind or correction.picks is not None):
        raise InputError("restoring brings back the automatic picks and kind, so it takes no other change")
    return by, comment


def _onsets(picks: tuple[Pick, ...]) -> list[tuple[int, str, str]]:
    return sorted(pick.order() for pick in picks)


def _near(event: Event, picks: tuple[Pick, ...]) -> tuple[Pick, ...]:
    for pick in picks:
        if abs(pick.time_ns - event.origin.time_ns) > _FURTHEST_PICK_NS:
            raise InputError(
                f"the pick of {pick.sensor} at {format_time(pick.time_ns)} is over two minutes from the event, which "
                f"was at {format_time(event.origin.time_ns)}: check its date and time zone"
            )
    return picks


def _with_kind(event: Event, correction: Correction, by: str, relocator: Relocator) -> Event:
    """A person's word shows a blast to be the round itself. A rejected event is retracted, as a false one is."""
    flags = tuple(flag for flag in event.origin.flags if flag != "retracted") + ("retracted",) * correction.reject
    kind, origin, size = correction.kind or "noise", replace(event.origin, flags=flags), event.size
    if kind != "noise" and event.kind == "noise":
        if origin.position is None:
            raise InputError(f"event {event.id} has no position, so it can only be noise: correct its picks too")
        size = size or relocator.size(event, origin)
    reason = f"rejected by {by}" if correction.reject else f"set by {by}"
    return replace(event, origin=origin, kind=kind, reason=reason, planned=kind == "blast", size=size)
