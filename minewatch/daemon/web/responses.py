"""Answers for the HTTP port. However many ask, the present is looked at only twice a second."""

import asyncio
import json
import secrets
import sqlite3
import time
from collections.abc import AsyncIterator, Callable, Mapping
from datetime import tzinfo
from functools import partial
from itertools import count, takewhile
from typing import Any, NamedTuple

from minewatch.adapters.http.metrics import to_metrics
from minewatch.adapters.http.query_parameters import EventQuery, SelectionQuery, WaveformQuery
from minewatch.adapters.payloads.events import event_from
from minewatch.adapters.payloads.results import compact_json, to_json
from minewatch.adapters.plots.record_section_layout import nearest_first, shown_span_ns
from minewatch.adapters.store.event_selection import EventIndex
from minewatch.adapters.store.latest_results import Place, Recent
from minewatch.adapters.store.waveform_archive import Archive
from minewatch.daemon.engine.clock import Clock
from minewatch.daemon.engine.engine import Engine
from minewatch.daemon.web.plan_drawings import PlanDrawings
from minewatch.daemon.web.record_section import sensor_traces
from minewatch.daemon.web.selection import csv_part, filter_of, selected
from minewatch.daemon.web.site_state import layout_of, state_of
from minewatch.daemon.web.store_reader import StoreReader
from minewatch.records import Event
from minewatch.records.times import SECOND
from minewatch.settings.site import Site, seismic_of

MOST_EVENTS = 5000
_BRIEFS_AT_ONCE, _EVENTS_AT_ONCE, _CLEARED_ALERTS = 500, 50, 3
_FRESH_S = 0.5
_LIVE_SHARE, _QUERY_SHARE, _SELECTION_SHARE = 0.1, 0.15, 0.6
_Status = Callable[[], Mapping[str, Any]]


class _Brief(NamedTuple):
    """`serial` counts briefs in the order in which they were read."""

    serial: int
    text: str


class Responses:
    def __init__(
        self,
        site: Site,
        engine: Engine,
        clock: Clock,
        status: _Status,
        is_busy: Callable[[], bool],
        drawings: PlanDrawings,
    ) -> None:
        self._drawings = drawings
        self._site, self._engine, self._clock, self._status = site, engine, clock, status
        # Two, so that no query can make the page stale.
        self._live, self._queries = (
            StoreReader(site.state_dir, share, is_busy) for share in (_LIVE_SHARE, _QUERY_SHARE)
        )
        # SQLite does this work, and lets go of the interpreter meanwhile.
        self._selections = StoreReader(site.state_dir, _SELECTION_SHARE, lambda: False)
        self.zone: tzinfo | None = site.zone
        self._run, self._serials = secrets.token_hex(4), count(1)
        self._layout = to_json(layout_of(site))
        self._briefs: dict[int, _Brief] = {}
        self._looks: dict[str, tuple[float, asyncio.Future[Any]]] = {}

    async def aclose(self) -> None:
        for _, look in self._looks.values():
            look.cancel()
        await asyncio.gather(self._live.close(), self._queries.close(), self._selections.close())

    def status(self) -> Mapping[str, Any]:
        return self._status()

    async def live(self, cursor: str) -> str:
        """The state, and the events since the cursor of an earlier answer. Any other gets the layout and them all."""
        state, briefs = await self._shared(self._look)
        run, _, serial = cursor.partition(".")
        seen = int(serial) if run == self._run and serial.isdecimal() and len(serial) < 20 else None
        news = [brief.text for brief in takewhile(lambda brief: brief.serial > (seen or 0), reversed(briefs))]
        site, last = self._layout if seen is None else "null", briefs[-1].serial if briefs else 0
        return f'{{"cursor":"{self._run}.{last}","site":{site},"state":{state},"events":[{",".join(news)}]}}'

    async def metrics(self) -> bytes:
        return bytes(await self._shared(self._measure))

    async def events(self, query: EventQuery) -> AsyncIterator[list[str]]:
        place: Place | None = (query.until, "")
        left, filters = query.limit, (query.kind, query.final, query.min_magnitude)
        while place and left > 0:
            found, place = await self._ask(Recent.before, place, query.since, _EVENTS_AT_ONCE, *filters)
            if found:
                yield found[:left]
            left -= len(found)

    async def selection(self, query: SelectionQuery) -> str:
        reader, wanted = self._selections, filter_of(query, seismic_of(self._site))
        return await reader.do(lambda: selected(EventIndex(reader.database), wanted, query.limit))

    async def selection_csv(self, query: SelectionQuery) -> AsyncIterator[str]:
        reader, settings = self._queries, seismic_of(self._site)
        wanted = filter_of(query, settings)

        def part(after: Place | None) -> tuple[str, Place | None]:
            return csv_part(EventIndex(reader.database), wanted, settings, after)

        text, place = await reader.do(partial(part, None))
        yield text
        while place:
            text, place = await reader.do(partial(part, place))
            yield text

    def plans(self) -> str | None:
        return self._drawings.text

    async def event(self, event_id: str) -> str | None:
        payload: str | None = await self._ask(Recent.event, event_id)
        return payload

    async def waveforms(self, event_id: str, query: WaveformQuery) -> str | None:
        if (payload := await self.event(event_id)) is None:
            return None
        reader, settings = self._queries, self._site.seismic
        event = await reader.do(lambda: event_from(json.loads(payload), {}))
        sensors = await reader.do(partial(nearest_first, event, settings))
        start_s, stop_s = ((at_ns - event.origin.time_ns) / SECOND for at_ns in shown_span_ns(event))
        head = {"id": event.id, "revision": event.revision, "start_s": start_s, "stop_s": stop_s}
        head |= {"kept": bool(settings and settings.keep_waveforms_mb), "sensor_count": len(sensors)}
        lanes = [
            await reader.do(partial(self._lane, event, *sensor, query.points))
            for sensor in sensors[query.offset : query.offset + query.limit]
        ]
        return f'{to_json(head)[:-1]},"sensors":[{",".join(lanes)}]}}'

    def _lane(self, event: Event, sensor: str, distance_m: float | None, points: int) -> str:
        picks = [
            {"phase": phase, "at_s": (pick.time_ns - event.origin.time_ns) / SECOND, "residual_s": off_s, "used": used}
            for pick, phase, off_s, used in event.origin.arrivals
            if pick.sensor == sensor
        ]
        traces = sensor_traces(Archive(self._queries.database), event, sensor, points)
        return compact_json({"sensor": sensor, "distance_m": distance_m, "picks": picks, **traces})

    async def _ask(self, read: Callable[..., Any], *arguments: object) -> Any:
        return await self._queries.do(lambda: read(Recent(self._queries.database), *arguments))

    async def _shared(self, look: Callable[[Mapping[str, Any]], Any]) -> Any:
        """One look serves all who ask while it is under way or fresh. A client that leaves does not end it."""
        began_s, result = self._looks.get(look.__name__, (0, None))
        if result is None or (result.done() and time.monotonic() - began_s > _FRESH_S):
            result = asyncio.ensure_future(self._live.do(partial(look, self.status())))
            self._looks[look.__name__] = time.monotonic(), result
        return await asyncio.shield(result)

    def _measure(self, status: Mapping[str, Any]) -> bytes:
        return to_metrics(self._site.site, state_of(self._site, self._engine, status, self._clock.now()))

    def _look(self, status: Mapping[str, Any]) -> tuple[str, list[_Brief]]:
        """Alerts come from memory, so they are shown even while the store fails."""
        state = state_of(self._site, self._engine, status, self._clock.now())
        try:
            recent = Recent(self._live.database)
            state |= {"unread_events": self._catch_up(recent), "cleared": recent.cleared_alerts(_CLEARED_ALERTS)}
        except sqlite3.Error as error:
            state |= {"unread_events": 0, "cleared": [], "store_fault": str(error)}
        return compact_json({**state, "most_events": MOST_EVENTS}), list(self._briefs.values())

    def _catch_up(self, recent: Recent) -> int:
        """The newest first. Returns how many are left for the next look."""
        wanted = recent.last_rows(MOST_EVENTS)
        # Once a full store has dropped every event, SQLite gives the same rows to new ones.
        sample = recent.briefs([row for row in wanted if row in self._briefs][-1:])
        if any(compact_json(brief) != self._briefs[row].text for row, brief in sample.items()):
            self._briefs.clear()
        for row in self._briefs.keys() - wanted:
            del self._briefs[row]
        unread = [row for row in wanted if row not in self._briefs]
        for row, brief in recent.briefs(unread[:_BRIEFS_AT_ONCE]).items():
            self._briefs[row] = _Brief(next(self._serials), compact_json(brief))
        return max(len(unread) - _BRIEFS_AT_ONCE, 0)
