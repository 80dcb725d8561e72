"""The service's status as InfluxDB points. They wait in the outbox, so an outage of InfluxDB is on record too."""

import asyncio
import sqlite3
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import count
from typing import Any

from minewatch.adapters.influxdb.line_protocol import lines_of
from minewatch.adapters.influxdb.points import status_points
from minewatch.adapters.mqtt import Publication
from minewatch.adapters.store.database import Database
from minewatch.adapters.store.outbox import Outbox, OutboxRow, Rank

_PERIOD_S = 10


async def record_status(
    site: str, status: Callable[[], Mapping[str, Any]], database: Database, news: asyncio.Event
) -> None:
    """Once in a period, and within a second of a link's change. It does not wait for the engine, which may be busy."""
    links = None
    for second in count():
        await asyncio.sleep(1)
        now = status()
        if second % _PERIOD_S == 0 or now["links"] != links:
            links = now["links"]
            with suppress(sqlite3.OperationalError):
                await asyncio.to_thread(_queue, database, lines_of(site, status_points(now)))
            news.set()


def _queue(database: Database, lines: list[str]) -> None:
    with database.transaction(durable=False):
        Outbox(database).add([OutboxRow("influxdb", Publication("", line), Rank.SUMMARY) for line in lines])
