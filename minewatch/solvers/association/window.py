"""Picks in time order, each beside its row of numbers."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from minewatch.records import Origin, Phase, Pick
from minewatch.solvers.association.options import COLUMNS, match_rows, row_of
from minewatch.solvers.jit import Bools, Floats, Ints
from minewatch.solvers.traveltime.network import Network
from minewatch.times import SECOND

TIME = attrgetter("time_ns")


class Match(NamedTuple):
    pick: Pick
    path: int

    @property
    def phase(self) -> Phase:
        return self.pick.phase or ("S" if self.path % 2 else "P")


def span(timed: Sequence[Pick] | Sequence[Origin], start_ns: int, stop_ns: int) -> slice:
    """The part of a sequence in time order that lies between two times, both included."""
    return slice(bisect_left(timed, start_ns, key=TIME), bisect_right(timed, stop_ns, key=TIME))


class Window:
    """Windows with the same rows are equal, so that what was worked out for one can be recalled."""

    __slots__ = ("picks", "rows")

    def __init__(self, picks: NDArray[np.object_], rows: Floats) -> None:
        self.picks = picks
        self.rows = rows

    @classmethod
    def of(cls, network: Network, picks: Sequence[Pick]) -> Window:
        return cls.packed(picks, b"".join(row_of(network, pick) for pick in picks))

    @classmethod
    def packed(cls, picks: Sequence[Pick], rows: bytes) -> Window:
        return cls(np.fromiter(picks, object, len(picks)), np.frombuffer(rows).reshape(-1, COLUMNS).copy())

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, part: slice | Bools | Ints) -> Window:
        return Window(self.picks[part], self.rows[part])

    def __hash__(self) -> int:
        return hash((len(self.rows), self.rows[:1].tobytes()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Window) and self.rows.tobytes() == other.rows.tobytes()

    def matches(
        self, network: Network, origin_ns: int, travel_s: Floats, widen: float = 1.0, *, p_only: bool = False
    ) -> list[Match]:
        """The best fits first, with each path and each pick taken at most once."""
        origin = float(origin_ns // SECOND), origin_ns % SECOND / SECOND
        return self.named(match_rows(self.rows, *origin, travel_s, widen, network.tolerance_s, network.knows_s, p_only))

    def named(self, matches: Floats) -> list[Match]:
        picks = self.picks
        return [Match(picks[int(i)], int(path)) for i, path, _ in matches.tolist()]
