"""Who may read and who may change, and the addresses by which people log in and out."""

import secrets
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from urllib.parse import urlsplit

from aiohttp import BasicAuth, web

from minewatch.adapters.http.logins import SESSION_S, Logins, Session
from minewatch.adapters.http.request_bodies import Login, read_body
from minewatch.settings.connections import Http

TOKEN_HEADER = "X-Minewatch-Token"
_NO_USERS = "nobody can log in, so nothing can be changed here: add a user with `minewatch user add`"


class Access:
    """`hashes` gives the users and the hashes of their passwords."""

    def __init__(self, settings: Http, logins: Logins, hashes: Callable[[], Awaitable[Mapping[str, str]]]) -> None:
        self._settings, self._logins, self._hashes = settings, logins, hashes
        # A browser sends a host's cookies to each of its ports.
        self._cookie = f"minewatch-{settings.port}"

    def table(self) -> list[web.RouteDef]:
        return [web.get("/session", self._who), web.post("/login", self._log_in), web.post("/logout", self._log_out)]

    async def may_read(self, request: web.Request) -> bool:
        """A program may send a name and a password with each request, in place of logging in."""
        if not self._settings.login_to_read or await self._session(request):
            return True
        with suppress(ValueError):
            given = BasicAuth.decode(request.headers.get("Authorization", ""), "utf-8")
            # No cookie can hold this key, so such a session serves only to spare the hashing.
            key, hashes = f"\n{given.login}:{given.password}", await self._hashes()
            return bool(
                self._logins.session(key, hashes)
                or await self._logins.begin(key, given.login, given.password, request.remote or "", hashes)
            )
        return False

    async def author(self, request: web.Request) -> str:
        """The user who asks for a change. Raises the refusal otherwise."""
        await self._require_own_page(request)
        if (session := await self._session(request)) is None:
            raise web.HTTPUnauthorized(text="log in to change anything")
        given = request.headers.get(TOKEN_HEADER, "")
        if not (given.isascii() and secrets.compare_digest(given, session.token)):
            raise web.HTTPForbidden(text=f"a change needs the token that the login gave, in the header {TOKEN_HEADER}")
        return session.user

    async def _session(self, request: web.Request) -> Session | None:
        key = request.cookies.get(self._cookie, "")
        return self._logins.session(key, await self._hashes()) if key.isprintable() and key else None

    async def _require_own_page(self, request: web.Request) -> None:
        """Another site's page must also ask before it sends JSON or a header of its own, and is refused."""
        if not await self._hashes():
            raise web.HTTPForbidden(text=_NO_USERS)
        site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin")
        is_own = site in ("same-origin", "none") if site else origin is None or self._is_own(origin, request)
        if not is_own:
            raise web.HTTPForbidden(text="changes cannot be made from another website's page")

    def _is_own(self, origin: str, request: web.Request) -> bool:
        """Behind a proxy, the request names the proxy's way to us, and the origin one of `allowed_hosts`."""
        with suppress(ValueError):
            parts, named = urlsplit(origin), {name.lower() for name in self._settings.allowed_hosts}
            asked = urlsplit(f"//{request.host}")
            return parts.netloc == asked.netloc or (parts.hostname in named and parts.hostname != asked.hostname)
        return False

    async def _who(self, request: web.Request) -> web.Response:
        return self._described(await self._session(request), has_users=bool(await self._hashes()))

    async def _log_in(self, request: web.Request) -> web.Response:
        await self._require_own_page(request)
        given, key = await read_body(Login, request), secrets.token_urlsafe(32)
        session = await self._logins.begin(key, given.name, given.password, request.remote or "", await self._hashes())
        if session is None:
            raise web.HTTPUnauthorized(text="the name or the password is wrong")
        response = self._described(session, has_users=True)
        response.set_cookie(
            self._cookie, key, max_age=SESSION_S, httponly=True, samesite="Strict", secure=request.secure
        )
        return response

    async def _log_out(self, request: web.Request) -> web.Response:
        await self.author(request)
        self._logins.end(request.cookies[self._cookie])
        response = self._described(None, has_users=True)
        response.del_cookie(self._cookie)
        return response

    def _described(self, session: Session | None, *, has_users: bool) -> web.Response:
        own = {"user": session and session.user, "token": session and session.token}
        return web.json_response({**own, "has_users": has_users, "login_to_read": self._settings.login_to_read})
