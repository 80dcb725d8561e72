"""What a person asks to be changed in an event, and the mark that this leaves on it."""

from typing import Literal, NamedTuple, TypeAlias

from minewatch.records.picks import Pick

Kind: TypeAlias = Literal["rock", "blast", "noise"]
Decision: TypeAlias = Literal["picks", "kind"]
# The review state by which events are selected. Those that need a look are some of the automatic ones.
ReviewState: TypeAlias = Literal["automatic", "needs_look", "reviewed", "imported"]
LONGEST_COMMENT = 2000


class Review(NamedTuple):
    """Who last reviewed an event, and when. `decided` is what people have set themselves, then or earlier."""

    by: str
    time_ns: int
    comment: str | None = None
    decided: tuple[Decision, ...] = ()


class Correction(NamedTuple):
    """What is None stays as it is, so one that changes nothing accepts the event.

    `revision` is the one that the person was looking at. `picks` take the place of all the event's picks.
    """

    by: str
    revision: int | None = None
    kind: Kind | None = None
    picks: tuple[Pick, ...] | None = None
    comment: str | None = None
    reject: bool = False
    restore: bool = False
