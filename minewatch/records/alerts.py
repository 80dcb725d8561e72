"""An alert, and the requests that people make about alerts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias, get_args

Level: TypeAlias = Literal["info", "warning", "critical"]
LEVELS: tuple[Level, ...] = get_args(Level)
Change: TypeAlias = Literal["raised", "escalated", "updated", "corrected", "acknowledged", "cleared"]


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
