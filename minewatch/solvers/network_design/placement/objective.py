"""What a set of sensors is judged by."""

from typing import ClassVar, Protocol, Self

from minewatch.solvers.jit import Floats

# Stands for a wave that never comes, so that hearing one more source is a gain that can be counted.
NEVER_S = 1e7


class PlacementObjective(Protocol):
    """Many layouts are judged at once, and mostly differ in one sensor. So the work comes in three parts."""

    # A search goes through these, from a rounded cost to nearly the true one.
    SOFTNESS: ClassVar[tuple[float, ...]]
    # So many sources are enough to search with.
    FEW: ClassVar[int]

    def readings(self, places: Floats) -> Floats:
        """What a sensor at each place would add, as (place, ..., source)."""

    def tally(self, readings: Floats) -> Floats:
        """As few readings as have the same effect."""

    def by_source(self, tally: Floats, readings: Floats, width: float = 0.0) -> Floats:
        """The result as (layout, source), where `readings` are (layout, sensor, ..., source)."""

    def cost(self, results: Floats, width: float = 0.0) -> Floats:
        """For each layout. `width` rounds the cost's corners, and has its unit."""

    def thinned(self, count: int, results: Floats | None = None) -> Self:
        """The same, for about so many sources. `results` by source tell which ones have proved to matter."""

    @property
    def sources(self) -> Floats: ...
