"""Small states that one run of the service hands to the next, each under a name."""

from typing import Generic, TypeVar

from pydantic import TypeAdapter, ValidationError

from minewatch.adapters.store.database import Database
from minewatch.logs import log

_State = TypeVar("_State")


class Carried(Generic[_State]):
    def __init__(self, database: Database, name: str, form: TypeAdapter[_State]) -> None:
        self._database, self._name, self._form = database, name, form

    def save(self, state: _State) -> None:
        """Call within a transaction."""
        self._database.rows(
            "INSERT OR REPLACE INTO carried VALUES (?, ?)", self._name, self._form.dump_json(state).decode()
        )

    def load(self) -> _State | None:
        """One that cannot be read is passed over with a warning, since the service can do without."""
        for (payload,) in self._database.rows("SELECT payload FROM carried WHERE name = ?", self._name):
            try:
                return self._form.validate_json(payload)
            except ValidationError:
                log.warning(
                    "state saved by the last run cannot be read, so the service starts without it", name=self._name
                )
        return None
