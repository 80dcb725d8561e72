"""Reading the past: the service's store while it runs, or catalogues in files."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from minewatch.adapters.files.catalogues import read_catalogue
from minewatch.adapters.files.recordings.obspy_formats import Run
from minewatch.adapters.report.report_data import Shift
from minewatch.adapters.store.catalogue import Catalogue
from minewatch.adapters.store.database import Database
from minewatch.adapters.store.time_span_queries import Lookup
from minewatch.adapters.store.water_history import WaterHistory
from minewatch.adapters.store.waveform_archive import Archive
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.pipeline.seismic.event_waveforms import event_span_ns
from minewatch.pipeline.seismicity.event_history import History
from minewatch.pipeline.seismicity.zone_statistics import summarise, zone_names
from minewatch.records import Event, Summary
from minewatch.records.times import LATEST_NS, SECOND, format_time
from minewatch.records.water_history import INTERVAL_NS
from minewatch.settings.seismic import Seismic
from minewatch.settings.site import Site, seismic_of


class Selection(NamedTuple):
    """Empty `zones` or `kinds` select all. A bound on magnitude leaves out the events that have none."""

    start_ns: int = -LATEST_NS
    stop_ns: int = LATEST_NS
    zones: Sequence[str] = ()
    kinds: Sequence[str] = ()
    min_magnitude: float | None = None
    max_magnitude: float | None = None

    def admits(self, event: Event, settings: Seismic) -> bool:
        magnitude, low, high = event.magnitude, self.min_magnitude, self.max_magnitude
        return (
            (not self.kinds or event.kind in self.kinds)
            and (not self.zones or any(settings.in_zone(zone, event.origin.position) for zone in self.zones))
            and (low is None or (magnitude is not None and magnitude >= low))
            and (high is None or (magnitude is not None and magnitude <= high))
        )


class StoredResults(ExitStack):
    """From `files` of results if there are any, and otherwise from the store, which is only read."""

    def __init__(self, site: Site, files: Sequence[Path] = ()) -> None:
        super().__init__()
        self.site = site
        latest: dict[str, Event] = {}
        for path in files:
            if not (events := list(read_catalogue(path, site))):
                log.warning("the file holds no events", file=str(path))
            for event in events:
                latest[event.id] = max(latest.get(event.id, event), event, key=lambda e: e.revision)
        self._saved = sorted(latest.values(), key=lambda event: event.origin.time_ns)
        self._database = None if files else Database(site.state_dir, read_only=True)
        self._lookup = Lookup(self._database) if self._database else None
        if self._database:
            self.callback(self._database.close)

    def last_ns(self, now_ns: int) -> int:
        """Where a span ends if nobody says: now, or just after the saved results."""
        return self._saved[-1].origin.time_ns + SECOND if self._saved else now_ns

    def events(self, selection: Selection) -> Iterator[Event]:
        """Final, and not retracted."""
        start_ns, stop_ns, settings = selection.start_ns, selection.stop_ns, self.site.seismic
        saved = (event for event in self._saved if start_ns <= event.origin.time_ns < stop_ns)
        for event in self._lookup.events(start_ns, stop_ns) if self._lookup else saved:
            if settings and event.final and not event.retracted and selection.admits(event, settings):
                yield event

    def statistics(self, time_ns: int) -> list[Summary]:
        if self.site.seismic is None:
            return []
        history = History(self.site.seismic, self.site.zone)
        start_ns = time_ns - history.span_ns
        if self._lookup:
            entries = self._lookup.entries(start_ns, time_ns)
            history.begin(
                min(
                    [
                        time_ns,
                        self._lookup.first_stored_ns() or time_ns,
                        *(e.time_ns for e in entries if not e.imported),
                    ]
                )
            )
            history.add(entries)
        else:
            history.add(entry for event in self.events(Selection(start_ns, time_ns)) if (entry := event.entry))
            history.begin(min([time_ns, *(event.origin.time_ns for event in self._saved[:1])]))
        return [summarise(history, name, time_ns) for name in zone_names(history)]

    def shift(self, start_ns: int, stop_ns: int) -> Shift:
        span, lookup = (start_ns, stop_ns), self._lookup
        shift = Shift(self.site, *span, list(self.events(Selection(*span))), self.statistics(stop_ns))
        if lookup is None or self._database is None:
            return shift
        # A half hour belongs to the shift that holds its middle, so that shifts in a row count it once.
        intervals = list(
            WaterHistory(self._database).intervals(start_ns - INTERVAL_NS // 2, stop_ns - INTERVAL_NS // 2)
        )
        return shift._replace(
            alerts=lookup.alerts(*span), plans=lookup.plans(*span), health=lookup.health(*span), intervals=intervals
        )

    def span_of(self, event_id: str) -> tuple[int, int]:
        event = self._lookup and self._lookup.event(event_id)
        if not event:
            raise InputError(f'the store has no event "{event_id[:100]}": `minewatch export` lists the ids')
        return event_span_ns(event)

    def last_events(self, count: int, before_ns: int) -> list[Event]:
        assert self._database is not None
        return Catalogue(self._database).last_final_events(count, before_ns)

    def runs(self, start_ns: int, stop_ns: int) -> list[Run]:
        """The kept waveforms, and the triggers or picks of the sensors that have none."""
        assert self._database is not None
        archive, lookup = Archive(self._database), Lookup(self._database)
        recorded = archive.sensors(start_ns, stop_ns)
        wanted = {sensor.id for sensor in seismic_of(self.site).sensors} - recorded
        in_events = (a.pick for event in self.events(Selection(start_ns, stop_ns)) for a in event.origin.arrivals)
        by_onset = {(p.time_ns, p.sensor): p for p in (*in_events, *lookup.triggers(start_ns, stop_ns))}
        picks = [pick for _, pick in sorted(by_onset.items()) if pick.sensor in wanted]
        runs = [Run(picks[0].time_ns, len(picks), lambda: iter(picks))] if picks else []
        if first := next(archive.waveforms(start_ns, stop_ns), None):
            runs.append(Run(first.start_ns, 0, lambda: archive.waveforms(start_ns, stop_ns)))
        if not runs:
            span = " to ".join(format_time(min(max(time_ns, 0), LATEST_NS))[:19] for time_ns in (start_ns, stop_ns))
            raise InputError(f"the store holds no waveforms or picks from {span} UTC")
        return runs
