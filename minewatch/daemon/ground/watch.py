"""Everything that watches the located events: the rules, the history behind them, and the summaries."""

from collections.abc import Iterator, Sequence
from typing import Protocol

from minewatch.daemon.alerts import faults, large, network, nodes, silence, timing, zones
from minewatch.daemon.alerts.activity import ActivityRule
from minewatch.daemon.alerts.book import AlertBook, Findings
from minewatch.daemon.alerts.inrush import InrushRule
from minewatch.daemon.ground.history import History
from minewatch.daemon.ground.summaries import Summaries
from minewatch.daemon.seismic.pipeline import SeismicPipeline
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
            zones.ZoneRule(settings.zones, book.standing(zones.KIND)),
            network.NetworkRule(seismic, book.standing(network.KIND)),
            silence.SilenceRule(seismic, expects_streams, book.standing(silence.KIND)),
            faults.FaultRule(seismic.health, book.standing(faults.KIND)),
            timing.TimingRule(seismic.reviewer.timing, book.standing(timing.KIND)),
            nodes.NodeRule(seismic, book.standing(nodes.KIND)),
        ]
        # These hold the events' own times against the time of day. The others only wait.
        self._dated_rules: list[_Rule] = [self.inrush, ActivityRule(self.history, book)]

    def restore(self, entries: Sequence[Entry], first_stored_ns: int | None) -> None:
        self.history.clear()
        if first_stored_ns is not None:
            self.history.begin(first_stored_ns)
        self.history.add(entries)
        for entry in entries:
            if entry.kind == "blast":
                self._seismic.classifier.note_shot(entry, entry.time_ns, entry.position)

    def findings(self, events: Sequence[Event], clock_ns: int) -> Iterator[Findings]:
        now_ns = clock_ns + self._seismic.utc_offset_ns
        self.history.begin(now_ns)
        if entries := [entry for event in events if event.final and (entry := event.entry)]:
            self.history.add(entries)
            self.history.forget(now_ns)
        yield from (rule.findings(events, clock_ns) for rule in self._rules)
        yield from (rule.findings(events, now_ns) for rule in self._dated_rules)

    def summaries(self, now_ns: int) -> list[Summary]:
        return self._summaries.due(now_ns, frozenset(self._book.standing(silence.KIND)))
