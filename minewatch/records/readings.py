"""A water reading, and why one of its values was not believed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple


class Fault(NamedTuple):
    """Why a value was not believed."""

    check: Literal["unit", "sentinel", "range", "stuck", "spike"]
    value: float
    reason: str


@dataclass(frozen=True, slots=True)
class Reading:
    """Values from a tank, a user's meter or the inflow. None is a probe that gave no number, or one in `faults`."""

    source: str
    time_ns: int
    values: Mapping[str, float | None]
    faults: Mapping[str, Fault] = field(default_factory=dict)
