"""Write lines to InfluxDB 1.x, 2.x or 3.x, and sort its replies by what to do next."""

import base64
import json
from collections.abc import Sequence
from types import TracebackType
from typing import Any, Self

import aiohttp
from influxdb_client.client.influxdb_client_async import InfluxDBClientAsync
from influxdb_client.rest import ApiException

from minewatch.adapters.files.text import read_secret
from minewatch.settings.links import InfluxDb

_BAD_LINES = (400, 413, 422)


class Unavailable(Exception):
    """Nothing is known to be stored: keep the lines and try again. `needs_person` where waiting won't help."""

    def __init__(self, reason: str, retry_after_s: float | None = None, *, needs_person: bool = False) -> None:
        super().__init__(reason)
        self.retry_after_s = retry_after_s
        self.needs_person = needs_person


class InfluxWriter:
    def __init__(self, settings: InfluxDb) -> None:
        self._settings = settings
        self._headers = {"Content-Type": "text/plain; charset=utf-8"}
        if token := read_secret(settings.token_file):
            self._headers["Authorization"] = f"Token {token}"
        elif settings.username:
            pair = f"{settings.username}:{read_secret(settings.password_file) or ''}"
            self._headers["Authorization"] = f"Basic {base64.b64encode(pair.encode()).decode()}"

    async def __aenter__(self) -> Self:
        self._client = InfluxDBClientAsync(self._settings.url, timeout=10_000, allow_redirects=False)
        return self

    async def __aexit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        await self._client.close()

    async def write(self, lines: Sequence[str]) -> list[tuple[str, str]]:
        """Returns each line that the server will never take, with its reason. Raises `Unavailable`.

        A refusal does not say which lines were stored, so the batch is halved until the bad ones
        stand alone. Writing a good line twice does no harm.
        """
        try:
            await self._write_creating(lines)
        except ApiException as error:
            if error.status not in _BAD_LINES:
                raise _unavailable(error) from None
            if len(lines) <= 1:
                return [(text, _reason(error)) for text in lines]
            half = len(lines) // 2
            return [*await self.write(lines[:half]), *await self.write(lines[half:])]
        return []

    async def check(self) -> str:
        """Whether writes would be taken, found by writing nothing. Raises `Unavailable`."""
        try:
            await self._write([])
        except ApiException as error:
            if self._lacks_database(error):
                return f'reachable; database "{self._settings.database}" will be created at the first write'
            if error.status not in _BAD_LINES:
                raise _unavailable(error) from None
        return "reachable"

    async def _write_creating(self, lines: Sequence[str]) -> None:
        try:
            await self._write(lines)
        except ApiException as error:
            if not self._lacks_database(error):
                raise
            name = str(self._settings.database).replace("\\", "\\\\").replace('"', '\\"')
            try:
                await self._post("/query", {"q": f'CREATE DATABASE "{name}"'}, b"")
            except ApiException:
                raise error from None
            await self._write(lines)

    def _lacks_database(self, error: Any) -> bool:
        return self._settings.api == "v1" and error.status == 404 and "database not found" in _reason(error)

    async def _write(self, lines: Sequence[str]) -> None:
        settings, body = self._settings, "\n".join(lines).encode()
        # The client's own write API uses the second path only, which 1.x before 1.8 does not have.
        if settings.api == "v1":
            await self._post("/write", {"db": settings.database, "rp": settings.retention_policy}, body)
        else:
            await self._post("/api/v2/write", {"org": settings.org, "bucket": settings.bucket, "precision": "ns"}, body)

    async def _post(self, path: str, query: dict[str, str | None], body: bytes) -> None:
        try:
            await self._client.api_client.call_api(
                path,
                "POST",
                query_params=[(name, value) for name, value in query.items() if value is not None],
                header_params=dict(self._headers),
                body=body,
            )
        except (aiohttp.ClientError, OSError) as error:
            raise Unavailable(f"cannot reach {self._settings.url}: {str(error) or 'timed out'}") from None


def _reason(error: Any) -> str:
    text = bytes(error.body or b"").decode(errors="replace")
    try:
        fields = json.loads(text)
        text = str(fields.get("message") or fields["error"])
    except (ValueError, KeyError, AttributeError):
        pass
    return f"HTTP {error.status}: {text.strip()[:300] or error.reason}"


def _unavailable(error: Any) -> Unavailable:
    wait = str((error.headers or {}).get("Retry-After", ""))
    reason = _reason(error)
    needs_person = (300 <= error.status < 500 and error.status not in (408, 429)) or "retention policy" in reason
    return Unavailable(reason, min(float(wait), 3600) if wait.isdecimal() else None, needs_person=needs_person)
