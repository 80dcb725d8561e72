"""Write lines to InfluxDB 1.x, 2.x or 3.x, and sort its replies by what to do next."""

import base64
import json
import re
import ssl
import time
from collections.abc import Sequence
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from types import TracebackType
from typing import Any, Self

import aiohttp

from minewatch.adapters.security.secrets import read_secret
from minewatch.adapters.security.tls import client_context, explain
from minewatch.settings.connections import InfluxDb

_BAD_LINES = (400, 413, 422)
_ABOUT_A_LINE = re.compile(r"unable to parse|parsing failed|partial write|field type conflict|invalid column type")
_LONGEST_WAIT_S = 3600


class Unavailable(Exception):
    """Nothing is known to be stored: keep the lines and try again. `needs_person` where waiting won't help."""

    def __init__(self, reason: str, retry_after_s: float | None = None, *, needs_person: bool = False) -> None:
        super().__init__(reason)
        self.retry_after_s = retry_after_s
        self.needs_person = needs_person


class _Refusal(Exception):
    """An HTTP reply other than success. Its text holds no secret."""

    def __init__(self, status: int, reason: str, retry_after: str) -> None:
        super().__init__(f"HTTP {status}: {reason}")
        self.status = status
        self.retry_after = retry_after


class InfluxWriter:
    """Raises `InputError` if a secret or a certificate cannot be read."""

    def __init__(self, settings: InfluxDb) -> None:
        self._settings = settings
        self._tls = client_context(settings, "influxdb") if settings.tls else None
        self._headers = {"Content-Type": "text/plain; charset=utf-8"}
        self._secrets: list[str] = []
        if token := read_secret(settings.token_file, "influxdb.token_file"):
            self._headers["Authorization"] = f"Token {token}"
            self._secrets = [token]
        elif settings.username:
            password = read_secret(settings.password_file, "influxdb.password_file") or ""
            pair = base64.b64encode(f"{settings.username}:{password}".encode()).decode()
            self._headers["Authorization"] = f"Basic {pair}"
            self._secrets = [pair, password] if password else []

    async def __aenter__(self) -> Self:
        # Slow to import, and a site may have no InfluxDB.
        from influxdb_client.client.influxdb_client_async import InfluxDBClientAsync

        # Without a context of ours the client would load the system's authorities, even for plain HTTP.
        tls = self._tls or ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self._client = InfluxDBClientAsync(self._settings.url, timeout=10_000, allow_redirects=False, ssl_context=tls)
        return self

    async def __aexit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        await self._client.close()

    async def write(self, lines: Sequence[str]) -> list[tuple[str, str]]:
        """Returns each line that the server will never take, with its reason. Raises `Unavailable`.

        A refusal does not say which lines were stored, so the batch is halved until the bad ones
        stand alone. Writing a good line twice does no harm.
        """
        refusal = await self._refusal_of(lines)
        if refusal and len(lines) <= 1 and not _names_a_line(refusal):
            # The cause may have been the server's, and have passed since.
            refusal = await self._refusal_of(lines)
        if refusal is None:
            return []
        if len(lines) <= 1:
            return [(text, str(refusal)) for text in lines]
        half = len(lines) // 2
        return [*await self.write(lines[:half]), *await self.write(lines[half:])]

    async def check(self) -> str:
        """Whether writes would be taken, found by writing nothing if the server allows that. Raises `Unavailable`."""
        try:
            await self._write([])
        except _Refusal as error:
            if self._lacks_database(error):
                return f'reachable; database "{self._settings.database}" will be created at the first write'
            if error.status not in _BAD_LINES:
                raise _unavailable(error) from None
            await self._require_that_it_writes()
        return "reachable"

    async def event_points(self, site: str, start_ns: int, stop_ns: int) -> list[dict[str, Any]]:
        """Through InfluxQL, which every version answers. Raises `Unavailable`."""
        settings, name = self._settings, site.replace("\\", "\\\\").replace("'", "\\'")
        text = f"""SELECT "id", "revision", "x", "y", "z", "magnitude", "flags" FROM "event"
            WHERE "site" = '{name}' AND time >= {start_ns:d} AND time <= {stop_ns:d}"""
        query = {"db": settings.database or settings.bucket, "rp": settings.retention_policy, "q": text, "epoch": "ns"}
        try:
            found = (await self._post("/query", query, b""))["results"][0].get("series", [])
            return [dict(zip(own["columns"], row, strict=True)) for own in found for row in own["values"]]
        except (_Refusal, LookupError, TypeError, ValueError) as error:
            raise Unavailable(f"the query was not answered: {error}") from None

    async def _refusal_of(self, lines: Sequence[str]) -> _Refusal | None:
        """Only one that is about these lines. 2.x and 3.x give the same status for troubles of their own."""
        try:
            await self._write_creating(lines)
        except _Refusal as error:
            if error.status not in _BAD_LINES:
                raise _unavailable(error) from None
            if not _names_a_line(error):
                await self._require_that_it_writes()
            return error
        return None

    async def _require_that_it_writes(self) -> None:
        """With a point that nothing can be wrong with."""
        try:
            await self._write_creating([f"write_test ok=1.0 {time.time_ns()}"])
        except _Refusal as error:
            raise _unavailable(error) from None

    async def _write_creating(self, lines: Sequence[str]) -> None:
        try:
            await self._write(lines)
        except _Refusal as error:
            if not self._lacks_database(error):
                raise
            name = str(self._settings.database).replace("\\", "\\\\").replace('"', '\\"')
            try:
                await self._post("/query", {"q": f'CREATE DATABASE "{name}"'}, b"")
            except _Refusal:
                raise error from None
            await self._write(lines)

    def _lacks_database(self, error: _Refusal) -> bool:
        return self._settings.api == "v1" and error.status == 404 and "database not found" in str(error)

    async def _write(self, lines: Sequence[str]) -> None:
        settings, body = self._settings, "\n".join(lines).encode()
        # The client's own write API uses the second path only, which 1.x before 1.8 does not have.
        if settings.api == "v1":
            await self._post("/write", {"db": settings.database, "rp": settings.retention_policy}, body)
        else:
            await self._post("/api/v2/write", {"org": settings.org, "bucket": settings.bucket, "precision": "ns"}, body)

    async def _post(self, path: str, query: dict[str, str | None], body: bytes) -> Any:
        from influxdb_client.rest import ApiException

        try:
            return await self._client.api_client.call_api(
                path,
                "POST",
                query_params=[(name, value) for name, value in query.items() if value is not None],
                header_params=dict(self._headers),
                body=body,
                response_type="object" if "epoch" in query else None,
                _return_http_data_only=True,
            )
        except ApiException as error:
            wait = str((error.headers or {}).get("Retry-After", ""))
            raise _Refusal(error.status, self._hide(_reason(error))[:300], wait) from None
        except (aiohttp.ClientError, OSError, UnicodeError) as error:
            tls_fault = _tls_fault(error)
            reason = f"cannot reach {self._settings.url}: {self._hide(explain(tls_fault or error))[:300]}"
            raise Unavailable(reason, needs_person=isinstance(tls_fault, ssl.SSLCertVerificationError)) from None

    def _hide(self, text: str) -> str:
        """A proxy's error page may repeat the request's headers."""
        for secret in self._secrets:
            text = text.replace(secret, "[hidden]")
        return text


def _tls_fault(error: BaseException | None) -> BaseException | None:
    """aiohttp wraps it in errors of its own, some of which pass for `ssl`'s."""
    while error is not None and (isinstance(error, aiohttp.ClientError) or not isinstance(error, ssl.SSLError)):
        error = error.__cause__
    return error


def _reason(error: Any) -> str:
    text = bytes(error.body or b"").decode(errors="replace")
    with suppress(ValueError, KeyError, AttributeError, RecursionError):
        fields = json.loads(text)
        text = str(fields.get("message") or fields["error"])
    return text.strip() or str(error.reason)


def _unavailable(refusal: _Refusal) -> Unavailable:
    status, reason = refusal.status, str(refusal)
    needs_person = (300 <= status < 500 and status not in (408, 429)) or "retention policy" in reason
    if status in (401, 403):
        reason += ": check `influxdb.username` and `password_file`, or `token_file`, and their right to write"
    elif _is_plain_to_tls(refusal):
        reason += ": `influxdb.url` should start with https://"
    return Unavailable(reason, _wait_s(refusal.retry_after), needs_person=needs_person)


def _is_plain_to_tls(refusal: _Refusal) -> bool:
    """Go's and nginx's words for it."""
    return any(words in str(refusal) for words in ("HTTP request to an HTTPS server", "was sent to HTTPS port"))


def _names_a_line(refusal: _Refusal) -> bool:
    return refusal.status == 413 or bool(_ABOUT_A_LINE.search(str(refusal)))


def _wait_s(retry_after: str) -> float | None:
    """The header holds seconds or a date."""
    if retry_after.isdecimal():
        return min(float(retry_after), _LONGEST_WAIT_S)
    date = parsedate_tz(retry_after)
    with suppress(ValueError, OverflowError):
        return min(max(mktime_tz(date) - time.time(), 0), _LONGEST_WAIT_S) if date else None
    return None
