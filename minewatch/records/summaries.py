"""The figures that are published once in each period."""

from collections.abc import Mapping
from typing import Literal, NamedTuple


class Summary(NamedTuple):
    """The present figures of one sensor, or of one zone."""

    kind: Literal["health", "statistics"]
    subject: str
    time_ns: int
    figures: Mapping[str, object]
