"""Who is logged in, and how often others have failed to."""

import asyncio
import hashlib
import math
import secrets
import time
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from minewatch.adapters.store.users import is_right_password
from minewatch.logs import log

SESSION_S = 12 * 3600
_MOST_SESSIONS, _MOST_COUNTED, _COUNTED_S = 1000, 10_000, 300
# Failures within that time: of one name from one address, of any name from there, and of one name from anywhere.
_MOST_FAILURES = 5, 20, 50


class TooManyAttempts(Exception):
    def __init__(self, wait_s: int) -> None:
        super().__init__(f"too many attempts have failed: try again in {wait_s} s")
        self.wait_s = wait_s


class Session(NamedTuple):
    """`token` goes with each change, which a page of another site cannot know."""

    user: str
    password_hash: str
    token: str
    ends_s: float


class Logins:
    """They are kept in memory, so they last through a reload but not through a restart."""

    def __init__(self) -> None:
        self._sessions: dict[bytes, Session] = {}
        self._failures: dict[tuple[str | None, str | None], deque[float]] = {}
        self._hashing = asyncio.Lock()

    def session(self, key: str, hashes: Mapping[str, str]) -> Session | None:
        """It ends when its user is removed, or is given a new password."""
        found = self._sessions.get(_digest(key))
        is_good = found and found.ends_s > time.monotonic() and hashes.get(found.user) == found.password_hash
        return found if is_good else None

    async def begin(
        self, key: str, name: str, password: str, address: str, hashes: Mapping[str, str]
    ) -> Session | None:
        """None for a wrong name or password. Raises `TooManyAttempts`."""
        counted, now_s = self._count_attempt(name[:200], address)
        async with self._hashing:
            if not await asyncio.to_thread(is_right_password, hashes.get(name), password):
                log.warning("a login failed", user=name if name in hashes else None, address=address)
                return None
        for failures in counted:
            if now_s in failures:
                failures.remove(now_s)
        counted[0].clear()
        while len(self._sessions) >= _MOST_SESSIONS:
            del self._sessions[next(iter(self._sessions))]
        session = Session(name, hashes[name], secrets.token_urlsafe(24), now_s + SESSION_S)
        self._sessions[_digest(key)] = session
        return session

    def end(self, key: str) -> None:
        self._sessions.pop(_digest(key), None)

    def _count_attempt(self, name: str, address: str) -> tuple[list[deque[float]], float]:
        """As a failure until it is known to be none, so that many at once gain nothing."""
        now_s, keys = time.monotonic(), ((name, address), (None, address), (name, None))
        for key, most in zip(keys, _MOST_FAILURES, strict=True):
            failures = self._failures.get(key, deque())
            if len(failures) >= most and (wait_s := failures[0] + _COUNTED_S - now_s) > 0:
                raise TooManyAttempts(math.ceil(wait_s))
        while len(self._failures) > _MOST_COUNTED:
            del self._failures[next(iter(self._failures))]
        counted = [self._failures.setdefault(k, deque(maxlen=n)) for k, n in zip(keys, _MOST_FAILURES, strict=True)]
        for failures in counted:
            failures.append(now_s)
        return counted, now_s


def _digest(key: str) -> bytes:
    return hashlib.sha256(key.encode(errors="replace")).digest()
