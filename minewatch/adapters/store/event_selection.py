"""Select and count events through the narrow index of the catalogue, which stays quick with years of them."""

import json
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from minewatch.adapters.store.database import Database
from minewatch.adapters.store.latest_results import BRIEF, Place
from minewatch.records.reviews import ReviewState
from minewatch.records.times import LATEST_NS
from minewatch.settings.zones import Point, Polygon, Zone

_UNSIZED_BIN, _MAGNITUDE_BINS = 0, 400
_NEEDS_LOOK = """review = 'automatic' AND final AND kind != 'noise'
    AND (flags NOT IN ('[]', '["planned"]') OR (flags = '[]' AND (kind = 'blast' OR magnitude >= {large!r})))"""
# An event that could not be located or measured may be the largest of all.
_GRAVEST_FIRST = "coalesce(magnitude, 99 * (instr(flags, 'unlocated') OR instr(flags, 'clipped')) - 49) DESC"


class EventFilter(NamedTuple):
    """What is None or empty selects all. `large` is the magnitude from which an event needs a look."""

    start_ns: int = -LATEST_NS
    stop_ns: int = LATEST_NS
    stored_since_ns: int | None = None
    zone: Zone | None = None
    kinds: Sequence[str] = ()
    min_magnitude: float | None = None
    max_magnitude: float | None = None
    review: ReviewState | None = None
    large: float = 1.0

    def condition(self) -> str:
        """As SQL. It holds only numbers and our own words, and never a user's text."""
        terms = [f"time_ns >= {self.start_ns:d} AND time_ns < {self.stop_ns:d}"]
        bounds = {"stored_ns >=": self.stored_since_ns, "magnitude >=": self.min_magnitude}
        terms += [f"{a} {b!r}" for a, b in (bounds | {"magnitude <=": self.max_magnitude}).items() if b is not None]
        if self.kinds:
            terms.append(f"kind IN ({', '.join(repr(k) for k in ('rock', 'blast', 'noise') if k in self.kinds)})")
        states = {state: f"review = '{state}'" for state in ("automatic", "reviewed")}
        states |= {"imported": "instr(flags, '\"imported\"')", "needs_look": _NEEDS_LOOK.format(large=self.large)}
        terms += [states[self.review]] if self.review else []
        return " AND ".join(terms + ([_inside(self.zone)] if self.zone else []))


class Counts(NamedTuple):
    """`by_step` counts steps of time from `first_ns`, and `by_tenth` the rock events at each tenth of a magnitude."""

    total: int
    first_ns: int
    step_ns: int
    by_step: list[int]
    by_tenth: dict[int, int]


class Neighbour(NamedTuple):
    id: str
    time_ns: int
    position: Point | None
    kind: str
    imported: bool


class EventIndex:
    def __init__(self, database: Database) -> None:
        self._database = database

    def span_ns(self, wanted: EventFilter) -> tuple[int, int] | None:
        """The times of the first and the last."""
        query = f"SELECT time_ns FROM event_index WHERE {wanted.condition()} ORDER BY time_ns {{}} LIMIT 1"
        if not (first := self._database.rows(query.format("ASC"))):
            return None
        return first[0][0], (self._database.rows(query.format("DESC")) or first)[0][0]

    def counts(self, wanted: EventFilter, first_ns: int, step_ns: int, steps: int) -> Counts:
        """A step at a time, since SQLite sorts many small groups far faster than one large one."""
        tenth = "iif(kind = 'rock' AND final AND magnitude IS NOT NULL, CAST(magnitude * 10 + 200.5 AS INT), 0)"
        by_step, by_tenth = [], Counter[int]()
        query = f"""SELECT json_group_array(json_array(bin, events)) FROM (SELECT {tenth} AS bin, count(*) AS events
            FROM event_index WHERE time_ns >= ? AND time_ns < ? AND {_without_span(wanted)} GROUP BY 1)"""
        for start_ns in range(first_ns, first_ns + steps * step_ns, step_ns):
            span = max(start_ns, wanted.start_ns), min(start_ns + step_ns, wanted.stop_ns)
            found = dict(json.loads(self._database.rows(query, *span)[0][0]))
            by_step.append(sum(found.values()))
            by_tenth.update({key - _MAGNITUDE_BINS // 2: n for key, n in found.items() if key != _UNSIZED_BIN})
        return Counts(sum(by_step), first_ns, step_ns, by_step, dict(sorted(by_tenth.items())))

    def briefs(self, wanted: EventFilter, newest: int, gravest: int, least: float | None) -> str:
        """What a map needs of so many of the newest and of the gravest, as JSON: when each was stored, and `BRIEF`.

        The gravest are known to reach the `least` magnitude, if they have one.
        """
        chosen = f"SELECT id FROM event_index WHERE {wanted.condition()}"
        paths = ", ".join(f"'$.{name}'" for name in BRIEF)
        query = f"""SELECT json_group_array(json_array(stored_ns / 1000000, json_extract(payload, {paths}))) FROM event
            WHERE id IN (SELECT id FROM ({chosen} ORDER BY time_ns DESC LIMIT ?1)
                UNION SELECT id FROM ({chosen} AND coalesce(magnitude >= ?3, 1) ORDER BY {_GRAVEST_FIRST} LIMIT ?2))"""
        return str(self._database.rows(query, newest, gravest, least)[0][0])

    def page(self, wanted: EventFilter, after: Place, count: int) -> list[tuple[int, str, dict[str, Any]]]:
        """The time, id and payload of the next events in order of time."""
        chosen = f"""SELECT id FROM event_index WHERE (time_ns, id) > (?, ?) AND time_ns < ? AND {_without_span(wanted)}
            ORDER BY time_ns, id LIMIT ?"""
        query = f"SELECT time_ns, id, payload FROM event WHERE id IN ({chosen}) ORDER BY 1, 2"
        rows = self._database.rows(query, *max(after, (wanted.start_ns, "")), wanted.stop_ns, count)
        return [(time_ns, name, json.loads(payload)) for time_ns, name, payload in rows]

    def around(self, time_ns: int, reach_ns: int) -> list[Neighbour]:
        query = """SELECT id, time_ns, x, y, z, kind, instr(flags, '"imported"') FROM event_index
            WHERE time_ns BETWEEN ? AND ?"""
        return [
            Neighbour(name, at_ns, None if x is None else (x, y, z), kind, bool(imported))
            for name, at_ns, x, y, z, kind, imported in self._database.rows(
                query, time_ns - reach_ns, time_ns + reach_ns
            )
        ]


def _without_span(wanted: EventFilter) -> str:
    """SQLite searches by only one pair of bounds, which must be the query's own."""
    return wanted.condition().replace("time_ns", "+time_ns")


def _inside(zone: Zone) -> str:
    """As `Zone.holds` has it."""
    if sphere := zone.sphere:
        squares = (f"({axis} - {at!r}) * ({axis} - {at!r})" for axis, at in zip("xyz", sphere.centre, strict=True))
        return f"{' + '.join(squares)} <= {math.pow(sphere.radius_m, 2)!r}"
    if polygon := zone.polygon:
        spans = [*((min(axis), max(axis)) for axis in zip(*polygon.points, strict=True)), polygon.z]
    else:
        spans = list(zone.box.spans if zone.box else ())
    terms = [f"{axis} BETWEEN {low!r} AND {high!r}" for axis, (low, high) in zip("xyz", spans, strict=True)]
    return " AND ".join(terms + ([f"{_sum(_crossings(polygon))} % 2"] if polygon else []))


def _crossings(polygon: Polygon) -> list[str]:
    sides = zip(polygon.points, (*polygon.points[1:], polygon.points[0]), strict=True)
    return [
        f"(y >= {min(y0, y1)!r} AND y < {max(y0, y1)!r} AND x < {x0!r} + (y - {y0!r}) * {(x1 - x0) / (y1 - y0)!r})"
        for (x0, y0), (x1, y1) in sides
        if y0 != y1
    ]


def _sum(terms: Sequence[str]) -> str:
    """In halves, because SQLite limits how deep an expression may be."""
    half = len(terms) // 2
    return f"({_sum(terms[:half])} + {_sum(terms[half:])})" if half else terms[0]
