"""The addresses by which a person looks closely at an event, corrects it, and acknowledges alerts."""

from functools import partial
from typing import Protocol

from aiohttp import web

from minewatch.adapters.http.access import Access
from minewatch.adapters.http.query_parameters import TraceQuery, parse_query
from minewatch.adapters.http.request_bodies import AlertToAcknowledge, GivenReview, read_body
from minewatch.adapters.http.routes import of_event


class Reviewer(Protocol):
    """The running service. Text is JSON, and None means that there is no such event."""

    async def opened(self, event_id: str) -> str | None: ...

    async def traces(self, event_id: str, query: TraceQuery) -> str | None: ...

    async def review(self, event_id: str, given: GivenReview, by: str, *, save: bool) -> str | None: ...

    async def acknowledge(self, alert_id: str, by: str) -> None: ...


class ReviewRoutes:
    def __init__(self, reviewer: Reviewer, access: Access) -> None:
        self._reviewer, self._access = reviewer, access

    def table(self) -> list[web.RouteDef]:
        return [
            web.get("/events/{id}/review", self._opened),
            web.get("/events/{id}/traces", self._traces),
            web.post("/events/{id}/preview", partial(self._review, save=False)),
            web.post("/events/{id}/review", partial(self._review, save=True)),
            web.post("/ack", self._acknowledge),
        ]

    async def _opened(self, request: web.Request) -> web.Response:
        return of_event(request, await self._reviewer.opened(request.match_info["id"]))

    async def _traces(self, request: web.Request) -> web.Response:
        query = parse_query(TraceQuery, request.query.items(), None)
        return of_event(request, await self._reviewer.traces(request.match_info["id"], query))

    async def _review(self, request: web.Request, *, save: bool) -> web.Response:
        by = await self._access.author(request)
        given = await read_body(GivenReview, request)
        return of_event(request, await self._reviewer.review(request.match_info["id"], given, by, save=save))

    async def _acknowledge(self, request: web.Request) -> web.Response:
        by = await self._access.author(request)
        await self._reviewer.acknowledge((await read_body(AlertToAcknowledge, request)).id, by)
        return web.json_response({"by": by}, status=202)
