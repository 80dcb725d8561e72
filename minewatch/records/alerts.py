"""An alert, and the requests that people make about alerts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias, get_args

from minewatch.records.text import listed

Level: TypeAlias = Literal["info", "warning", "critical"]
LEVELS: tuple[Level, ...] = get_args(Level)
Change: TypeAlias = Literal["raised", "escalated", "updated", "corrected", "acknowledged", "cleared"]

# It ends the message of every alert on the ground that clears.
NO_CLEARANCE = "This is not a clearance to re-enter"
FOLLOW_THE_PLAN = "Follow the mine's seismic response plan"


@dataclass(frozen=True, slots=True)
class Alert:
    """A change in one condition that somebody should know of. It keeps its id until it is cleared."""

    id: str
    time_ns: int
    kind: str
    subject: str
    level: Level
    state: Literal["raised", "cleared"]
    message: str
    since_ns: int
    figures: Mapping[str, object] = field(default_factory=dict)
    change: Change = "raised"
    acknowledged: tuple[str | None, int] | None = None  # by whom, and when


def what_to_do(radius_m: float | None, workplaces: Sequence[str]) -> str:
    """After a large event, by its exclusion radius and the workplaces within that."""
    places = [f"at least {radius_m:g} m away"] if radius_m else []
    places += [f"out of {listed(workplaces)}"] if workplaces else []
    return f"Keep everyone {', and '.join(places)}" if places else FOLLOW_THE_PLAN


class Acknowledgement(NamedTuple):
    """Of the alert with this kind and subject, or this id, or both."""

    key: tuple[str, str] | None
    id: str | None
    by: str | None


class AlertTest(NamedTuple):
    """A request for a test alert. The token comes back in it."""

    level: Level
    duration_s: float
    token: str | None
