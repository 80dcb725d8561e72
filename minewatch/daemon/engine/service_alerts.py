"""The service's own troubles: a backlog, a full store, and data that had to go."""

from minewatch.adapters.store.retention import LOW_DISK_BYTES, Retention
from minewatch.adapters.store.salvage import DAMAGE
from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.records import Level
from minewatch.records.times import HOUR, SECOND, format_time

OVERLOAD, DISK_LOW = "overload", "disk_low"
UNSEARCHED, UNREADABLE = "unsearched_s", "unreadable_waveforms"
# The oldest make way for the newest under `keep_waveforms_mb`, as they are meant to.
ROTATED = "rotated_waveforms"
_BEHIND_NS = 10 * SECOND
_CRITICAL = (DAMAGE, "events", "unsent_results")


def overload(lag_ns: int, waiting: int, *, raised: bool) -> Findings:
    conditions = {}
    if lag_ns > (_BEHIND_NS // 10 if raised else _BEHIND_NS):
        message = f"Seismic input is {lag_ns / SECOND:.0f} s behind, so events and their alerts are as late"
        level: Level = "critical" if lag_ns > 6 * _BEHIND_NS else "warning"
        conditions["input"] = Condition(level, message, {"lag_s": round(lag_ns / SECOND, 1), "inputs": waiting})
    return Findings(OVERLOAD, conditions, "The backlog of {} is gone")


def disk_low(retention: Retention, *, raised: bool) -> Findings:
    conditions, free_mb = {}, round(retention.disk_free_bytes / 1e6)
    if retention.disk_free_bytes < LOW_DISK_BYTES * (1.5 if raised else 1):
        message = f"The store's disk has {free_mb} MB free. Old waveforms make way until there is more"
        conditions["store"] = Condition("warning", message, {"free_mb": free_mb})
    return Findings(DISK_LOW, conditions, "The disk of the {} has room again")


def data_dropped(retention: Retention, now_ns: int) -> Findings:
    """Each stands for an hour after the last loss, and a damaged store for a day. It is sent again at each tenfold."""
    conditions = {}
    for what, (total, last_ns, detail) in retention.losses.items():
        if what == ROTATED or abs(now_ns - last_ns) > (24 * HOUR if what == DAMAGE else HOUR):
            continue
        if what == UNSEARCHED:
            detail = (
                f"The search for events has reached its ceiling in {total} s of picks, and left out the weakest. "
                "Look for a noisy sensor, or raise `seismic.association.max_searches_per_s`"
            )
        elif what == UNREADABLE:
            detail = f"{total} messages of waveforms could not be read back from the spool: check the disk"
        message = detail or (
            f"To make room, the store has dropped its oldest {what.replace('_', ' ')}, {total} so far: "
            "free the disk, or raise `max_store_mb`"
        )
        figures = {"count": total, "last": format_time(last_ns)}
        conditions[what] = Condition("critical" if what in _CRITICAL else "warning", message, figures, len(str(total)))
    return Findings("data_dropped", conditions, "No more {} have been dropped")


def pipeline_failed(reasons: dict[str, str]) -> Findings:
    conditions = {
        name: Condition("critical", f"The {name} pipeline failed, and results may be missing: {reason}", {})
        for name, reason in reasons.items()
    }
    return Findings(
        "pipeline_failed",
        conditions,
        "The {} pipeline works again",
        dict.fromkeys(("seismic", "water", "review"), HOUR),
    )


def bad_settings(reason: str | None) -> Findings:
    message = f"The site file was not reloaded, and the old settings stay in force: {reason}"
    conditions = {"site_file": Condition("warning", message, {}, message)} if reason else {}
    return Findings("bad_settings", conditions, "The {} is loaded")
