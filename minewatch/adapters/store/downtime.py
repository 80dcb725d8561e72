"""When the service was not running, by the gaps in its record of the sensors' health."""

from itertools import pairwise

from minewatch.adapters.store.database import Database
from minewatch.records.times import HOUR, to_ns


def downtime(database: Database, start_ns: int, stop_ns: int, period_s: float) -> list[tuple[int, int]]:
    """The spans that reach into this one. Health is noted once in `period_s`, and each hour's last is kept.

    So a restart is known only to the hour, and is taken to be as early as it can have been.
    """
    if database.version < 2:
        return []
    query = """SELECT hour, max(time_ns) FROM health
        WHERE hour >= (SELECT coalesce(max(hour), 0) FROM health WHERE hour <= ?) AND hour <= ? GROUP BY hour"""
    period_ns = to_ns(period_s)
    rows = database.rows(query, start_ns // HOUR, stop_ns // HOUR)
    spans = [(last_ns + period_ns, hour * HOUR - period_ns) for (_, last_ns), (hour, _) in pairwise(rows)]
    spans += [(last_ns + period_ns, stop_ns) for _, last_ns in rows[-1:]]
    return [(down_ns, up_ns) for down_ns, up_ns in spans if down_ns < up_ns]
