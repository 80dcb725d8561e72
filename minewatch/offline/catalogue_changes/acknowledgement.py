"""Acknowledge an alert through the store, so that no broker is needed."""

import time

from minewatch.adapters.store.database import Database
from minewatch.adapters.store.revisions import Revisions
from minewatch.errors import InputError

_TAKEN_WITHIN_S = 5.0


def acknowledge_alert(database: Database, name: str, by: str) -> tuple[str, str | None]:
    """Returns the alert's id, and who has acknowledged it. That is None until the service has taken it."""
    revisions, by = Revisions(database), by.strip()
    if not (0 < len(by) <= 100 and by.isprintable()):
        raise InputError("--by should be a name of up to 100 characters")
    alert = revisions.raised_alert(name)
    if not alert.acknowledged:
        with database.transaction():
            revisions.acknowledge(alert, by)
    until_s = time.monotonic() + _TAKEN_WITHIN_S * database.is_held()
    while not alert.acknowledged and time.monotonic() < until_s:
        time.sleep(0.05)
        try:
            alert = revisions.raised_alert(alert.id)
        except InputError:
            break
    return alert.id, alert.acknowledged and (alert.acknowledged[0] or "somebody")
