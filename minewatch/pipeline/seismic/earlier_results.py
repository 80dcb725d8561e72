"""Bring stored picks and events back to the associator, so that no event is made twice."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Protocol

from minewatch.pipeline.seismic.detection import Detector
from minewatch.records import Event, Pick
from minewatch.solvers.association.associator import Associator


class EarlierResults(Protocol):
    """The results that the pipeline has forgotten, or that an earlier run made. The store provides them."""

    def has_event(self, event_id: str) -> bool: ...

    def earlier(self, start_ns: int, stop_ns: int, stored_before_ns: int) -> tuple[list[Pick], list[Event]]: ...


class Recall:
    def __init__(self, results: EarlierResults | None, associator: Associator, detector: Detector) -> None:
        self._results, self._associator, self._detector = results, associator, detector

    def for_late_picks(self, picks: Sequence[Pick], now_ns: int) -> None:
        """Picks can come long after their event, as when a node or a digitiser has been cut off."""
        if picks and (held_from_ns := self._associator.held_from_ns):
            self._associator.recall(*self.around(picks, held_from_ns), now_ns)

    def around(self, picks: Iterable[Pick], stored_before_ns: int) -> tuple[list[Pick], list[Event]]:
        """The stored picks and events that these picks could have to do with."""
        if self._results is None:
            return [], []
        found = [self._results.earlier(*span, stored_before_ns) for span in self._associator.spans_touched(picks)]
        old = self._detector.usable(pick for picks, _ in found for pick in picks)
        return old, self._of_known_sensors(event for _, events in found for event in events)

    def _of_known_sensors(self, events: Iterable[Event]) -> list[Event]:
        """The sensor table may have changed since they were stored."""
        kept = []
        for event in events:
            if arrivals := tuple(a for a in event.origin.arrivals if a.pick.sensor in self._detector.sensors):
                kept.append(replace(event, origin=replace(event.origin, arrivals=arrivals)))
        return kept
