"""What each address that only reads gives."""

import sqlite3
from collections.abc import AsyncIterator, Mapping
from datetime import tzinfo
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from aiohttp import web
from prometheus_client.exposition import CONTENT_TYPE_LATEST

from minewatch.adapters.http.access import Access
from minewatch.adapters.http.query_parameters import EventQuery, SelectionQuery, WaveformQuery, parse_query
from minewatch.adapters.payloads.results import to_json

_PAGE = Path(__file__).parent / "page"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_JSON = "application/json; charset=utf-8"


class Source(Protocol):
    """The running service. Text is JSON, and None means that there is no such event."""

    zone: tzinfo | None

    def status(self) -> Mapping[str, Any]: ...

    async def live(self, cursor: str) -> str: ...

    async def metrics(self) -> bytes: ...

    def events(self, query: EventQuery) -> AsyncIterator[list[str]]: ...

    async def selection(self, query: SelectionQuery) -> str: ...

    def selection_csv(self, query: SelectionQuery) -> AsyncIterator[str]: ...

    def plans(self) -> str | None: ...

    async def event(self, event_id: str) -> str | None: ...

    async def waveforms(self, event_id: str, query: WaveformQuery) -> str | None: ...


class Routes:
    def __init__(self, source: Source, access: Access) -> None:
        self._source, self._access = source, access
        # Read now, so that an upgrade in place cannot pair a new page with this service.
        self._files = {path.name: path.read_bytes() for path in _PAGE.iterdir() if path.suffix in _TYPES}

    def table(self) -> list[web.RouteDef]:
        return [
            web.get("/", partial(self._file, "index.html")),
            *(web.get(f"/page/{name}", partial(self._file, name)) for name in self._files),
            web.get("/live", self._live),
            web.get("/healthz", self._healthz),
            web.get("/metrics", self._metrics),
            web.get("/plans", self._plans),
            web.get("/selection", self._selection),
            web.get("/selection.csv", self._download),
            web.get("/events", self._events),
            web.get("/events/{id}", self._event),
            web.get("/events/{id}/waveforms", self._waveforms),
        ]

    async def _file(self, name: str, _: web.Request) -> web.Response:
        return web.Response(body=self._files[name], content_type=_TYPES[Path(name).suffix], charset="utf-8")

    async def _live(self, request: web.Request) -> web.Response:
        return web.json_response(text=await self._source.live(request.query.get("after", "")))

    async def _healthz(self, request: web.Request) -> web.Response:
        """Whoever may not read is told only the state."""
        current = self._source.status()
        told = current if await self._access.may_read(request) else {"state": current["state"]}
        return web.json_response(text=to_json(told), status=200 if current["state"] == "online" else 503)

    async def _metrics(self, _: web.Request) -> web.Response:
        return web.Response(body=await self._source.metrics(), headers={"Content-Type": CONTENT_TYPE_LATEST})

    async def _events(self, request: web.Request) -> web.StreamResponse:
        query = parse_query(EventQuery, request.query.items(), self._source.zone)
        return await _streamed(request, _as_list(self._source.events(query)), {"Content-Type": _JSON})

    async def _selection(self, request: web.Request) -> web.Response:
        query = parse_query(SelectionQuery, request.query.items(), self._source.zone)
        return web.json_response(text=await self._source.selection(query))

    async def _download(self, request: web.Request) -> web.StreamResponse:
        query = parse_query(SelectionQuery, request.query.items(), self._source.zone)
        headers = {"Content-Type": "text/csv; charset=utf-8", "Content-Disposition": "attachment; filename=events.csv"}
        return await _streamed(request, self._source.selection_csv(query), headers)

    async def _plans(self, _: web.Request) -> web.Response:
        return web.json_response(text=self._source.plans() or "null")

    async def _event(self, request: web.Request) -> web.Response:
        return of_event(request, await self._source.event(request.match_info["id"]))

    async def _waveforms(self, request: web.Request) -> web.Response:
        query = parse_query(WaveformQuery, request.query.items(), self._source.zone)
        return of_event(request, await self._source.waveforms(request.match_info["id"], query))


async def _as_list(parts: AsyncIterator[list[str]]) -> AsyncIterator[str]:
    lead = "["
    async for part in parts:
        yield lead + ",".join(part)
        lead = ","
    yield "[]" if lead == "[" else "]"


async def _streamed(request: web.Request, parts: AsyncIterator[str], headers: Mapping[str, str]) -> web.StreamResponse:
    """A part is read only once the last has been taken, so a slow client holds little memory."""
    response = web.StreamResponse(headers=headers)
    if request.method == "HEAD":
        return response
    try:
        async for part in parts:
            await response.prepare(request)
            await response.write(part.encode(errors="replace"))
    except (sqlite3.Error, ConnectionError):
        if not response.prepared:
            raise
        # Too late for a status: only a broken connection can say that the list is not whole.
        if request.transport:
            request.transport.abort()
    return response


def of_event(request: web.Request, text: str | None) -> web.Response:
    if text is None:
        raise web.HTTPNotFound(text=f'the store has no event "{request.match_info["id"][:100]}": /events lists them')
    return web.json_response(text=text)
