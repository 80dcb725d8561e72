"""Who may log in to the page, with the Argon2 hashes of their passwords."""

import secrets
import unicodedata
from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from minewatch.adapters.store.database import Database
from minewatch.errors import InputError

SHORTEST_PASSWORD, LONGEST_PASSWORD = 8, 1000
# OWASP's least cost for Argon2id. More would take the memory and the cores of a small computer from its events.
_HASHER = PasswordHasher(time_cost=2, memory_cost=19 << 10, parallelism=1)


class Users:
    def __init__(self, database: Database) -> None:
        self._database = database

    def hashes(self) -> dict[str, str]:
        return dict(self._database.rows("SELECT name, hash FROM user ORDER BY name"))

    def set_password(self, name: str, password: str) -> None:
        """Adds the user if there is none of that name."""
        if not (0 < len(name) <= 100 and name.isprintable() and name == name.strip() and ":" not in name):
            raise InputError("a user's name must have 1 to 100 characters, with no colon and no space at either end")
        if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
            raise InputError(f"a password must have {SHORTEST_PASSWORD} to {LONGEST_PASSWORD:,} characters")
        hashed = _HASHER.hash(_as_bytes(password))
        with self._database.transaction():
            self._database.rows("INSERT OR REPLACE INTO user VALUES (?, ?)", name, hashed)

    def remove(self, name: str) -> None:
        if name not in self.hashes():
            raise InputError(f'there is no user "{name[:100]}": `minewatch user list` lists the users')
        with self._database.transaction():
            self._database.rows("DELETE FROM user WHERE name = ?", name)


def is_right_password(hashed: str | None, password: str) -> bool:
    """It takes as long where there is no such user, so that the time does not tell which names exist."""
    try:
        return _HASHER.verify(hashed or _nobodys_hash(), _as_bytes(password))
    except (VerificationError, InvalidHashError):
        return False


@cache
def _nobodys_hash() -> str:
    return _HASHER.hash(secrets.token_bytes())


def _as_bytes(password: str) -> bytes:
    """Keyboards differ in how they compose accented letters."""
    return unicodedata.normalize("NFKC", password).encode(errors="replace")
