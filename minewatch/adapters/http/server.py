"""Listening, and what holds for every request. It shares the event loop with the service's inputs."""

import asyncio
import ipaddress
import logging
import re
import sqlite3
import ssl
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Self, cast

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler, Middleware

from minewatch.adapters.http.access import Access
from minewatch.adapters.http.logins import TooManyAttempts
from minewatch.adapters.http.review_routes import Reviewer, ReviewRoutes
from minewatch.adapters.http.routes import Routes, Source
from minewatch.adapters.payloads.results import to_json
from minewatch.adapters.store.revisions import Outdated
from minewatch.errors import InputError
from minewatch.settings.connections import Http

# Each takes one of the process's file descriptors, which the store and the links need too.
MOST_CONNECTIONS = 128
_REQUESTS_PER_S, _HANDSHAKE_S = 200, 3.0
# What it takes to log in.
_OPEN_TO_ALL = re.compile(r"/|/page/.*|/session|/login")
_NO_SUCH_ADDRESS = "there is no such address: use /, /events, /metrics or /healthz"
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'self'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


class Server:
    def __init__(
        self, settings: Http, source: Source, reviewer: Reviewer, access: Access, tls: ssl.SSLContext | None
    ) -> None:
        self._settings, self._tls = settings, tls
        app = web.Application(middlewares=[_guard(settings, access)])
        app.add_routes([*Routes(source, access).table(), *ReviewRoutes(reviewer, access).table(), *access.table()])
        app.on_response_prepare.append(_add_headers)
        logger = logging.getLogger(__name__)
        logger.addFilter(_is_our_fault)
        # No client may hold up a reload or a stop.
        self._runner = web.AppRunner(
            app, logger=logger, access_log=None, handler_cancellation=True, shutdown_timeout=0.1
        )
        self._listener: asyncio.Server | None = None

    async def __aenter__(self) -> Self:
        await self._runner.setup()
        self._server = cast(web.Server, self._runner.server)
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._listener:
            self._listener.close()
        self._drop(keep=0)
        await self._runner.cleanup()

    async def listen(self) -> None:
        """Unless it does already. Raises `InputError`, and may then be called again."""
        host, port = self._settings.host, self._settings.port
        try:
            self._listener = self._listener or await asyncio.get_running_loop().create_server(
                self._accept, host, port, ssl=self._tls, ssl_handshake_timeout=_HANDSHAKE_S if self._tls else None
            )
        except (OSError, ValueError) as error:
            raise InputError(f"http: cannot listen on {host}:{port}: {getattr(error, 'strerror', error)}") from None

    def _accept(self) -> web.RequestHandler:
        """The oldest make way, so that clients which say or read nothing cannot lock out the rest."""
        # Only once this one is counted, since many may be accepted in one turn of the loop.
        asyncio.get_running_loop().call_later(0, self._drop, MOST_CONNECTIONS)
        return self._server()

    def _drop(self, keep: int) -> None:
        transports = [connection.transport for connection in self._server.connections if connection.transport]
        for transport in transports[: max(len(transports) - keep, 0)]:
            transport.abort()


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A malformed request is answered with 400. A traceback for each would let any client fill the log."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _guard(settings: Http, access: Access) -> Middleware:
    turnstile = asyncio.Lock()

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> Any:
        try:
            if request.path == "/healthz":
                return await handler(request)
            async with turnstile:
                await asyncio.sleep(1 / _REQUESTS_PER_S)
            if not _is_ours(host := _host_name(request), settings):
                return _refusal(403, f'this service is not known as "{host[:100]}": add it to `http.allowed_hosts`')
            if not (_OPEN_TO_ALL.fullmatch(request.path) or await access.may_read(request)):
                return _refusal(401, "log in to see this")
            return await handler(request)
        except Outdated as error:
            return _refusal(409, str(error))
        except TooManyAttempts as error:
            return _refusal(429, str(error), {"Retry-After": str(error.wait_s)})
        except (web.HTTPUnauthorized, web.HTTPForbidden, web.HTTPUnsupportedMediaType) as error:
            return _refusal(error.status, error.text or "")
        except InputError as error:
            return _refusal(400, str(error))
        except web.HTTPNotFound as error:
            return _refusal(404, _NO_SUCH_ADDRESS if request.match_info.http_exception else error.text or "")
        except sqlite3.Error as error:
            return _refusal(503, f"the store cannot be used ({error}): try again")

    return guard


def _refusal(status: int, reason: str, headers: Mapping[str, str] | None = None) -> web.Response:
    return web.json_response(text=to_json({"error": reason}), status=status, headers=headers)


def _host_name(request: web.Request) -> str:
    host = request.headers.get("Host", "localhost").lower()
    return host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0].removesuffix(".")


def _is_ours(host: str, settings: Http) -> bool:
    """Any web site can point its own name at loopback, and so read this port through a browser on this computer."""
    own = _address(settings.host)
    on_loopback = own.is_loopback if own else settings.host.lower() == "localhost"
    names = {name.lower() for name in ("localhost", settings.host, *settings.allowed_hosts)}
    return not (on_loopback or settings.allowed_hosts) or host in names or _address(host) is not None


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    with suppress(ValueError):
        return ipaddress.ip_address(host)
    return None
