"""The service's own troubles: a backlog, a full store, and data that had to go."""

from minewatch.adapters.store.retention import LOW_DISK_BYTES, Retention
from minewatch.adapters.store.salvage import DAMAGE
from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.records import Level
from minewatch.records.text import counted, duration
from minewatch.records.times import HOUR, SECOND, format_time

OVERLOAD, DISK_LOW = "overload", "disk_low"
UNSEARCHED, UNREADABLE = "unsearched_s", "unreadable_waveforms"
# The oldest make way for the newest under `keep_waveforms_mb`, as they are meant to.
ROTATED = "rotated_waveforms"
_BEHIND_NS = 10 * SECOND
_CRITICAL = (DAMAGE, "events", "unsent_results")
_RECORDS = {
    "rejected": "records of refused input",
    "health": "records of sensor health",
    "water_history": "records of water history",
    "plans": "water plans",
}
_CLEARED = {
    UNSEARCHED: "The search for events has kept up with the picks for an hour",
    UNREADABLE: "No more waveforms have been unreadable for an hour",
    DAMAGE: "The store has shown no more damage for a day",
}


def overload(lag_ns: int, waiting: int, *, raised: bool) -> Findings:
    conditions = {}
    if lag_ns > (_BEHIND_NS // 10 if raised else _BEHIND_NS):
        message = (
            f"Seismic processing is {duration(lag_ns / SECOND)} behind, so events and their alerts come that late. "
            "Check the computer's load, and look for a noisy sensor"
        )
        level: Level = "critical" if lag_ns > 6 * _BEHIND_NS else "warning"
        conditions["input"] = Condition(level, message, {"lag_s": round(lag_ns / SECOND, 1), "inputs": waiting})
    return Findings(OVERLOAD, conditions, "Seismic processing has caught up")


def disk_low(retention: Retention, *, raised: bool) -> Findings:
    conditions, free_mb = {}, round(retention.disk_free_bytes / 1e6)
    if retention.disk_free_bytes < LOW_DISK_BYTES * (1.5 if raised else 1):
        message = f"The store's disk has only {free_mb} MB free, so old waveforms may be deleted. Free some space"
        conditions["store"] = Condition("warning", message, {"free_mb": free_mb})
    return Findings(DISK_LOW, conditions, "The store's disk has room again")


def data_dropped(retention: Retention, now_ns: int) -> Findings:
    """Each stands for an hour after the last loss, and a damaged store for a day. It is sent again at each tenfold."""
    conditions = {}
    for what, (total, last_ns, detail) in retention.losses.items():
        if what == ROTATED or abs(now_ns - last_ns) > (24 * HOUR if what == DAMAGE else HOUR):
            continue
        if what == UNSEARCHED:
            detail = (
                f"There were too many picks to search in {duration(total)} of data so far, so the weakest were left "
                "out and small events may be missing. Look for a noisy sensor, or raise "
                "`seismic.association.max_searches_per_s`"
            )
        elif what == UNREADABLE:
            detail = f"{counted(total, 'waveform message')} could not be read back from the disk. Check the disk"
        message = detail or (
            f"The store has dropped {total:,} of its oldest {_in_words(what)} so far, to make room. "
            "Free some disk space, or raise `max_store_mb`"
        )
        figures = {"count": total, "last": format_time(last_ns)}
        conditions[what] = Condition("critical" if what in _CRITICAL else "warning", message, figures, len(str(total)))
    cleared = {what: f"The store has dropped no more {_in_words(what)} for an hour" for what in retention.losses}
    return Findings("data_dropped", conditions, "The store is dropping no more data", cleared_as=cleared | _CLEARED)


def _in_words(what: str) -> str:
    return _RECORDS.get(what, what.replace("_", " "))


def pipeline_failed(reasons: dict[str, str]) -> Findings:
    conditions = {
        name: Condition(
            "critical",
            f"The {name} processing has failed, so results may be missing. This is a fault in minewatch: report it, "
            f"with the service's log. The error was {reason}",
            {},
        )
        for name, reason in reasons.items()
    }
    return Findings(
        "pipeline_failed",
        conditions,
        "The {} processing is working again",
        dict.fromkeys(("seismic", "water", "review"), HOUR),
    )


def bad_settings(reason: str | None) -> Findings:
    message = f"The site file was not reloaded, and the old settings stay in force: {reason}"
    conditions = {"site_file": Condition("warning", message, {}, message)} if reason else {}
    return Findings("bad_settings", conditions, "The site file has been loaded")
