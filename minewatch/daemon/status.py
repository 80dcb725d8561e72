"""The service's health, as the status topic and /healthz give it."""

from collections.abc import Mapping
from typing import Any

from minewatch.daemon.engine.engine import Engine
from minewatch.pipeline.picker_node import NodePipeline
from minewatch.records.times import SECOND, format_time, utc_now_ns
from minewatch.version import __version__


def status_of(
    engine: Engine, online: bool, started_ns: int, links: Mapping[str, str], unstored: int, outbox: Mapping[str, int]
) -> dict[str, Any]:
    """It reads only figures that the engine keeps, so it answers even while that is busy."""
    pipeline, retention = engine.pipeline, engine.result_writer.retention
    heard, put_off_ns, model_error = 0, 0, None
    if isinstance(pipeline, NodePipeline):
        heard = len(pipeline.heard_ns)
    elif seismic := pipeline.seismic:
        heard, put_off_ns = len(seismic.detector.progress.heard_ns), seismic.associator.put_off_ns
        model_error = seismic.associator.model_error.latest
    delays_s = {"lag_s": round(engine.reader.lag_ns / SECOND, 2), "put_off_s": round(put_off_ns / SECOND, 1)}
    return {
        "state": "online" if online else "offline",
        "time": format_time(utc_now_ns()),
        "started": format_time(started_ns),
        "version": __version__,
        "links": links,
        "sensors_heard": heard,
        "alerts_raised": len(engine.alerts.raised),
        "backlog": {"inputs": unstored + max(engine.journal.waiting, 0), **delays_s, **outbox},
        **{name: engine.counts[name] for name in ("inputs", "rejected", "events", "refused")},
        "model_error": model_error,
        "store": {
            "used_mb": round(retention.used_bytes / 1e6, 1),
            "cap_mb": retention.cap_bytes / 1e6,
            "disk_free_mb": round(retention.disk_free_bytes / 1e6),
        },
        "dropped": {what: loss.total for what, loss in retention.losses.items()},
    }
