"""The HTTP port of one run of the service, put together."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager

from minewatch.adapters.http.access import Access
from minewatch.adapters.http.logins import Logins
from minewatch.adapters.http.server import Server
from minewatch.adapters.security.tls import server_context
from minewatch.daemon.links.link_state import Links
from minewatch.daemon.web.responses import Responses
from minewatch.daemon.web.reviews import Reviews
from minewatch.errors import InputError
from minewatch.settings.connections import Http


class Port:
    """Raises `InputError` if its certificate cannot be used."""

    def __init__(self, settings: Http, logins: Logins) -> None:
        self._settings, self._logins, self._tls = settings, logins, server_context(settings)

    @asynccontextmanager
    async def opened(self, responses: Responses, reviews: Reviews, *, must_listen: bool) -> AsyncIterator[None]:
        """A port that cannot be had refuses a reload that asks for it. Otherwise the mine is watched without it."""
        access = Access(self._settings, self._logins, reviews.password_hashes)
        self._server = Server(self._settings, responses, reviews, access, self._tls)
        async with aclosing(responses), aclosing(reviews), self._server:
            try:
                await self._server.listen()
            except InputError:
                if must_listen:
                    raise
            yield

    async def keep_listening(self, links: Links) -> None:
        while True:
            try:
                await self._server.listen()
                links.up("http")
                await asyncio.Event().wait()
            except InputError as error:
                await links.down("http", str(error).removeprefix("http: "), urgent=True)
