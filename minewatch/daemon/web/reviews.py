"""Reviews from the page. They have a thread and a connection of their own, and reach the engine as a command's do."""

import math
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from statistics import median
from typing import Any

from minewatch.adapters.files.seismic_model import load_seismic_model
from minewatch.adapters.http.query_parameters import TraceQuery
from minewatch.adapters.http.request_bodies import GivenReview
from minewatch.adapters.payloads.results import compact_json, to_payload
from minewatch.adapters.plots.record_section_layout import nearest_first, shown_span_ns
from minewatch.adapters.store.revisions import Revisions
from minewatch.adapters.store.users import Users
from minewatch.adapters.store.waveform_archive import Archive
from minewatch.daemon.web.record_section import filtered, reduced_traces
from minewatch.daemon.web.store_reader import StoreReader
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.pipeline.seismic.relocation import Relocator, picks_of
from minewatch.pipeline.seismic.revisions import corrected
from minewatch.pipeline.seismic.stages import SeismicPipeline
from minewatch.records import Event, Pick
from minewatch.records.reviews import Correction
from minewatch.records.times import LATEST_NS, SECOND, parse_time, to_ns, utc_now_ns
from minewatch.settings.seismic import Seismic
from minewatch.settings.site import Site, seismic_of
from minewatch.solvers.seismic_model import SeismicModel

_SHARE, _USERS_FRESH_S = 0.6, 1.0
_OF_A_REVISION = ("revision", "x", "y", "z", "kind", "flags", "magnitude", "review")


class Reviews:
    """A person is waiting, so this work does not give way to input as other requests do."""

    def __init__(self, site: Site, live: SeismicPipeline | None) -> None:
        self._site, self._live = site, live
        self._store = StoreReader(site.state_dir, _SHARE, lambda: False, writes=True)
        self._users: Mapping[str, str] = {}
        self._users_read_s = -math.inf

    async def aclose(self) -> None:
        await self._store.close()

    async def password_hashes(self) -> Mapping[str, str]:
        """While the store fails, those that were last read keep the page open."""
        if time.monotonic() - self._users_read_s > _USERS_FRESH_S:
            try:
                self._users = await self._store.do(lambda: Users(self._store.database).hashes())
            except sqlite3.Error as error:
                log.debug("the users cannot be read", reason=str(error))
            self._users_read_s = time.monotonic()
        return self._users

    async def opened(self, event_id: str) -> str | None:
        def describe(event: Event) -> dict[str, Any]:
            history = [{key: own.get(key) for key in _OF_A_REVISION} for own in self._revisions.history(event.id)]
            sensors = [{"sensor": name, "distance_m": m} for name, m in nearest_first(event, self._site.seismic)]
            span_s = [(at_ns - event.origin.time_ns) / SECOND for at_ns in shown_span_ns(event)]
            return self._solution(event, event) | {"history": history, "sensors": sensors, "span_s": span_s}

        return await self._about(event_id, describe)

    async def traces(self, event_id: str, query: TraceQuery) -> str | None:
        def draw(event: Event) -> dict[str, Any]:
            kept, origin_ns = self._relocator.waveforms(event), event.origin.time_ns
            span = origin_ns + to_ns(query.start_s), origin_ns + to_ns(query.stop_s)
            lanes = {}
            for sensor, _ in nearest_first(event, self._site.seismic)[query.offset : query.offset + query.limit]:
                runs = (filtered(run, query.low_hz, query.high_hz) for run in kept.cut(sensor, -SECOND, LATEST_NS))
                lanes[sensor] = reduced_traces([run.between(*span) for run in runs], origin_ns, span, query.points)
            return {"revision": event.revision, "sensors": lanes}

        return await self._about(event_id, draw)

    async def review(self, event_id: str, given: GivenReview, by: str, *, save: bool) -> str | None:
        def apply(_: Event) -> dict[str, Any]:
            event, automatic = self._revisions.for_review(event_id, given.revision)
            picks = None if given.picks is None else tuple(dict.fromkeys(self._picks(event, given)))
            correction = Correction(by, given.revision, given.kind, picks, given.comment, given.reject, given.restore)
            revised = corrected(event, automatic, correction, self._relocator, utc_now_ns())
            if save:
                with self._store.database.transaction():
                    self._revisions.replace(revised, "review")
                log.info("event reviewed", id=event.id, revision=revised.revision, by=by)
            return self._solution(revised, event)

        return await self._about(event_id, apply)

    async def acknowledge(self, alert_id: str, by: str) -> None:
        def queue() -> None:
            alert = self._revisions.raised_alert(alert_id)
            with self._store.database.transaction():
                self._revisions.acknowledge(alert, by)

        await self._store.do(queue)

    @property
    def _revisions(self) -> Revisions:
        return Revisions(self._store.database)

    @cached_property
    def _relocator(self) -> Relocator:
        def load(settings: Seismic) -> SeismicModel:
            is_present = self._live and settings.sensors == self._live.settings.sensors
            return self._live.model if self._live and is_present else load_seismic_model(settings)

        return Relocator(seismic_of(self._site), load, Archive(self._store.database).waveforms)

    async def _about(self, event_id: str, work: Callable[[Event], Mapping[str, Any]]) -> str | None:
        def answer() -> str | None:
            event = self._revisions.latest(event_id)
            return compact_json(work(event)) if event else None

        return await self._store.do(answer)

    def _solution(self, event: Event, stored: Event) -> dict[str, Any]:
        """Times count from the origin of the stored revision, so that they stay where they are on the screen."""
        zero_ns, here, before = stored.origin.time_ns, event.origin.position, stored.origin.position
        picks = [
            {"sensor": pick.sensor, "phase": phase, "at_s": (pick.time_ns - zero_ns) / SECOND}
            | {"residual_s": residual_s, "used": used}
            for pick, phase, residual_s, used in event.origin.arrivals
        ]
        predicted = {
            sensor: {phase: (at_ns - zero_ns) / SECOND for phase, at_ns in due.items()}
            for sensor, due in self._relocator.predicted_ns(event.origin).items()
        }
        moved_m = math.dist(here, before) if here and before else None
        return {"event": to_payload(event), "picks": picks, "predicted": predicted, "moved_m": moved_m}

    def _picks(self, event: Event, given: GivenReview) -> Iterator[Pick]:
        """One that a person has set is taken to be as sharp as the event's usual pick."""
        own = picks_of(event)
        unmoved, moved = {pick[:3]: pick for pick in own}, {pick[:2]: pick for pick in own}
        sigma_s = median([pick.sigma_s for pick in own if pick.sigma_s] or [0]) or None
        known = {sensor.id for sensor in seismic_of(self._site).sensors} | {pick.sensor for pick in own}
        for entry in given.picks or ():
            if entry.sensor not in known:
                raise InputError(f'sensor "{entry.sensor}" is not in the sensor table')
            after_ns = event.origin.time_ns + to_ns(entry.at_s or 0)
            new = Pick(entry.sensor, entry.phase, parse_time(entry.time, self._site.zone) if entry.time else after_ns)
            yield unmoved.get(new[:3]) or moved.get(new[:2], new)._replace(time_ns=new.time_ns, sigma_s=sigma_s)
