"""Everything that watches the located events: the rules, the history behind them, and the summaries."""

from collections.abc import Sequence
from typing import Protocol

from minewatch.daemon.alerts import faults, large, network, timing, zones
from minewatch.daemon.alerts.activity import ActivityRule
from minewatch.daemon.alerts.book import AlertBook, Findings
from minewatch.daemon.alerts.inrush import InrushRule
from minewatch.daemon.alerts.silence import SilenceRule
from minewatch.daemon.history import History
from minewatch.daemon.seismic import SeismicPipeline
from minewatch.daemon.summaries import Summaries
from minewatch.records import Entry, Event, Summary


class _Rule(Protocol):
    def findings(self, events: Sequence[Event], now_ns: int, /) -> Findings: ...


class GroundWatch:
    def __init__(self, seismic: SeismicPipeline, book: AlertBook, expects_streams: bool) -> None:
        settings = seismic.settings
        self._seismic = seismic
        self._book = book
        self.history = History(settings)
        self.inrush = InrushRule(self.history, book)
        self._summaries = Summaries(seismic, self.history)
        self._rules: list[_Rule] = [
            large.LargeEventRule(settings, book.standing(large.KIND)),
            self.inrush,
            zones.ZoneRule(settings.zones, book.standing(zones.KIND)),
            ActivityRule(self.history, book),
            network.NetworkRule(seismic, book.standing(network.KIND)),
            SilenceRule(seismic, expects_streams, book.standing("silent_sensor")),
            faults.FaultRule(seismic.health, book.standing(faults.KIND)),
            timing.TimingRule(seismic.reviewer.timing, book.standing(timing.KIND)),
        ]

    def restore(self, entries: Sequence[Entry], first_stored_ns: int | None) -> None:
        if first_stored_ns is not None:
            self.history.begin(first_stored_ns)
        self.history.add(entries)
        for entry in entries:
            if entry.kind == "blast":
                self._seismic.classifier.note_shot(entry, entry.time_ns, entry.position)

    def findings(self, events: Sequence[Event], now_ns: int) -> list[Findings]:
        self.history.begin(now_ns)
        if entries := [entry for event in events if event.final and (entry := event.entry)]:
            self.history.add(entries)
            self.history.forget(now_ns)
        return [rule.findings(events, now_ns) for rule in self._rules]

    def summaries(self, now_ns: int) -> list[Summary]:
        return self._summaries.due(now_ns, frozenset(self._book.standing("silent_sensor")))
