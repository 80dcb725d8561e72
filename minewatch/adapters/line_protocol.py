"""Results as InfluxDB lines. Numbers are always floats, so a field's type never changes."""

import math
import re
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

from minewatch.adapters.event_payloads import SIZE_FIGURES
from minewatch.adapters.payloads import SUBJECTS
from minewatch.records import Alert, Event, Plan, Published, Reading, Summary

_Fields = Mapping[str, float | bool | str | None]
_RESERVED_KEYS = ("time", "site", "source", "_field", "_measurement")


def to_lines(site: str, result: Published | Reading) -> list[str]:
    if isinstance(result, Event):
        points = _event(result)
    elif isinstance(result, Summary):
        points = _summary(result)
    elif isinstance(result, Plan):
        points = _plan(result)
    elif isinstance(result, Reading):
        points = _reading(result)
    else:
        points = _alert(result)
    lines = (line(name, {"site": site, **tags}, fields, time_ns) for name, tags, fields, time_ns in points)
    return [text for text in lines if text]


def line(measurement: str, tags: Mapping[str, str], fields: _Fields, time_ns: int) -> str | None:
    """None where no field has a value."""
    written = ",".join(
        f"{_key(name)}={_value(value)}"
        for name, value in fields.items()
        if value is not None and (isinstance(value, str) or math.isfinite(value))
    )
    tagged = "".join(f",{name}={_key(value)}" for name, value in sorted(tags.items()) if value)
    return f"{measurement}{tagged} {written} {time_ns}" if written else None


def _key(text: str) -> str:
    """The protocol cannot hold a line break, nor a backslash before a separator, so those are percent-encoded."""
    text = re.sub(r"[\x00-\x1f]|\\(?=[\\,= \"]|$)", lambda match: f"%{ord(match[0]):02X}", text)
    return re.sub(r"[,= ]", r"\\\g<0>", text)


def _value(value: float | bool | str) -> str:
    if isinstance(value, str):
        return '"' + re.sub(r'[\\"]', r"\\\g<0>", re.sub(r"[\x00-\x1f]", " ", value)) + '"'
    return str(value).lower() if isinstance(value, bool) else repr(float(value))


_Points = Iterator[tuple[str, Mapping[str, str], _Fields, int]]


def _event(event: Event) -> _Points:
    """Only the final revision is written: a point cannot move when a revision moves the origin time.

    The id is a field, because InfluxDB 1.x refuses more than 100,000 values of a tag. Its hash fills
    the nanoseconds, so that two events in one microsecond stay two points.
    """
    origin = event.origin
    time_ns = origin.time_ns + zlib.crc32(event.id.encode()) % 1000
    if not event.final or event.retracted:
        return
    if event.kind == "noise" or origin.position is None or origin.covariance_m2 is None:
        yield "noise", {}, {"id": event.id, "reason": event.reason}, time_ns
        return
    fields = {
        "id": event.id,
        "revision": event.revision,
        **dict(zip("xyz", (round(value, 3) for value in origin.position), strict=True)),
        **{f"sigma_{axis}_m": math.sqrt(origin.covariance_m2[i][i]) for i, axis in enumerate("xyz")},
        "vp": origin.vp_m_s,
        "rms_s": origin.rms_s,
        "picks_used": sum(arrival.used for arrival in origin.arrivals),
        "flags": ",".join(event.flags),
        "kind": event.kind,
        "reason": event.reason,
        "magnitude": event.magnitude and round(event.magnitude, 2),
        "magnitude_type": event.size and event.size.scale,
        **{name: getattr(event.size, name, None) for name in SIZE_FIGURES},
    }
    yield "event", {}, fields, time_ns


def _summary(summary: Summary) -> _Points:
    figures: dict[str, Any] = dict(summary.figures)
    if decay := figures.pop("decay", None):
        figures |= {"omori_p": decay["p"] and decay["p"]["best"], "advice": decay["advice"]}
        figures["back_at"] = decay["back_at"] and decay["back_at"]["best"]
    fields = {name: ",".join(value) if isinstance(value, list) else value for name, value in figures.items()}
    yield summary.kind, {SUBJECTS[summary.kind]: summary.subject}, fields, summary.time_ns


def _reading(reading: Reading) -> _Points:
    """A value that was not believed stays out of `water`, and is kept in `probe_fault`."""
    fields = {name + "_" * (name in _RESERVED_KEYS): value for name, value in reading.values.items()}
    yield "water", {"source": reading.source}, fields, reading.time_ns
    for name, fault in reading.faults.items():
        yield "probe_fault", {"source": reading.source, "parameter": name}, fault._asdict(), reading.time_ns


def _plan(plan: Plan) -> _Points:
    now = plan.steps[0]
    totals = {
        "cost_per_h": plan.cost_per_h,
        "reuse_rate": plan.reuse_rate,
        "reused_m3_h": sum(flow.m3_h for flow in plan.flows),
        "shortfall_m3_h": sum(short.m3_h for short in plan.shortfall),
        "solver": plan.solver,
        "gap": plan.gap,
        "saving": plan.saving,
        "inflow_m3_h": now.inflow_m3_h,
        "discharge_m3_h": now.discharge_m3_h,
        "overflow_m3_h": now.overflow_m3_h,
        "price_per_kwh": now.price_per_kwh,
    }
    yield "plan", {}, totals, plan.time_ns
    for tank in now.tanks:
        rates = {"treated_m3_h": tank.treated_m3_h, "discharge_m3_h": tank.discharge_m3_h}
        yield "tank", {"tank": tank.tank}, {**rates, "level_m3": tank.level_m3}, plan.time_ns
    for flow in plan.flows:
        yield "flow", {"tank": flow.tank, "user": flow.user}, {"m3_h": flow.m3_h}, plan.time_ns
    for short in plan.shortfall:
        yield "shortfall", {"user": short.user}, {"m3_h": short.m3_h, "reason": short.reason}, plan.time_ns


def _alert(alert: Alert) -> _Points:
    fields = {
        "id": alert.id,
        "level": alert.level,
        "state": alert.state,
        "message": alert.message,
        "change": alert.change,
    }
    yield "alert", {"kind": alert.kind, "subject": alert.subject}, fields, alert.time_ns
