"""The service's own read-only HTTP port."""

from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from typing import Any

from aiohttp import web

from minewatch.adapters.payloads import to_json
from minewatch.errors import InputError
from minewatch.settings.links import Http


@asynccontextmanager
async def serving(settings: Http, status: Callable[[], Mapping[str, Any]]) -> AsyncIterator[None]:
    async def healthz(_: web.Request) -> web.Response:
        current = status()
        return web.json_response(text=to_json(current), status=200 if current["state"] == "online" else 503)

    app = web.Application()
    app.router.add_get("/healthz", healthz)
    runner = web.AppRunner(app, access_log=None)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, settings.host, settings.port).start()
        except OSError as error:
            raise InputError(f"http: cannot listen on {settings.host}:{settings.port}: {error.strerror}") from None
        yield
    finally:
        await runner.cleanup()
