"""The InfluxDB points that results and the service's status become."""

import math
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

from minewatch.adapters.payloads.events import SIZE_FIGURES
from minewatch.adapters.payloads.results import SUBJECTS
from minewatch.records import Alert, Event, Interval, Plan, Published, Reading, Summary
from minewatch.records.times import format_time, parse_time
from minewatch.records.water_history import VOLUMES
from minewatch.settings.seismic import Seismic
from minewatch.settings.site import Site
from minewatch.settings.water import Water

# A tuple holds names.
Value: TypeAlias = float | bool | str | tuple[str, ...]
Fields: TypeAlias = Mapping[str, Value | None]
# Each is a measurement, its tags, its fields and a time.
Points: TypeAlias = Iterator[tuple[str, Mapping[str, str], Fields, int]]
_RESERVED_KEYS = ("time", "site", "source", "_field", "_measurement")


def result_points(result: Published | Reading | Interval, site: Site | None) -> Points:
    """The site adds what a dashboard cannot read from the site file: zones, users and limits."""
    seismic, water = (site.seismic, site.water) if site else (None, None)
    if isinstance(result, Event):
        yield from _event(result, seismic)
    elif isinstance(result, Summary):
        yield from _summary(result)
    elif isinstance(result, Plan):
        yield from _plan(result, water)
        if water:
            yield from _supplies(result, water)
            yield from _limits(water, result.time_ns)
    elif isinstance(result, Reading):
        yield from _reading(result)
    elif isinstance(result, Interval):
        yield from _interval(result)
    else:
        yield from _alert(result)


def status_points(status: Mapping[str, Any]) -> Points:
    time_ns = parse_time(status["time"])
    own = (
        "state",
        "version",
        "sensors_heard",
        "alerts_raised",
        "inputs",
        "rejected",
        "events",
        "refused",
        "model_error",
    )
    backlog = {name if name.endswith("_s") else f"waiting_{name}": size for name, size in status["backlog"].items()}
    yield "status", {}, {**{name: status[name] for name in own}, **backlog, **status["store"]}, time_ns
    for name, state in status["links"].items():
        yield "link", {"link": name}, {"up": float(state == "up"), "state": state}, time_ns


def point_time_ns(event_id: str, time_ns: int) -> int:
    """The id's hash fills the nanoseconds, so that two events in one microsecond stay two points."""
    return time_ns + zlib.crc32(event_id.encode()) % 1000


def _event(event: Event, seismic: Seismic | None) -> Points:
    """Only final revisions are written. A point cannot move or go, so each is written over the first, even as noise.

    The id is a field, because InfluxDB 1.x refuses more than 100,000 values of a tag.
    """
    origin, first_ns, covariance = event.origin, event.first_time_ns, event.origin.covariance_m2
    time_ns = point_time_ns(event.id, origin.time_ns if first_ns is None else first_ns)
    if not event.final or (event.retracted and first_ns is None):
        return
    if first_ns is None and (event.kind == "noise" or not (event.imported or (origin.position and covariance))):
        yield "noise", {}, {"id": event.id, "reason": event.reason}, time_ns
        return
    fields = {
        "id": event.id,
        "revision": event.revision,
        "origin_time": None if first_ns is None else format_time(origin.time_ns),
        "reviewed_by": event.review and event.review.by,
        **{axis: round(value, 3) for axis, value in zip("xyz", origin.position or (), strict=False)},
        **{f"sigma_{axis}_m": math.sqrt(covariance[i][i]) for i, axis in enumerate("xyz") if covariance},
        "vp": origin.vp_m_s,
        "rms_s": origin.rms_s,
        "picks_used": sum(arrival.used for arrival in origin.arrivals),
        "flags": ",".join(event.flags),
        "kind": event.kind,
        "reason": event.reason,
        "magnitude": event.magnitude and round(event.magnitude, 2),
        "magnitude_type": event.size and event.size.scale,
        **{name: getattr(event.size, name, None) for name in (*SIZE_FIGURES, "mw_error")},
        "zones": tuple(seismic.zones_at(origin.position)) if seismic else None,
    }
    yield "event", {}, fields, time_ns


def _summary(summary: Summary) -> Points:
    figures: dict[str, Any] = dict(summary.figures)
    if decay := figures.pop("decay", None):
        figures |= {"omori_p": decay["p"] and decay["p"]["best"], "advice": decay["advice"]}
        figures["back_at"] = decay["back_at"] and decay["back_at"]["best"]
    if "b_warning" in figures:
        # Written even when empty, so that the last value does not outlive the warning.
        figures["b_warning"] = figures["b_warning"] or ""
    fields = {name: ",".join(value) if isinstance(value, list) else value for name, value in figures.items()}
    yield summary.kind, {SUBJECTS[summary.kind]: summary.subject}, fields, summary.time_ns


def _reading(reading: Reading) -> Points:
    """A value that was not believed stays out of `water`, and is kept in `probe_fault`."""
    fields: dict[str, Value | None] = {_field_of(name): value for name, value in reading.values.items()}
    fields |= {f"{name}_bound": bound for name, bound in reading.bounds.items()}
    yield "water", {"source": reading.source}, fields, reading.time_ns
    for name, fault in reading.faults.items():
        yield "probe_fault", {"source": reading.source, "parameter": name}, fault._asdict(), reading.time_ns


def _interval(interval: Interval) -> Points:
    """Each is written again as its half hour goes on, over the same point."""
    time_ns, planned = interval.start_ns, {f"planned_{name}": value for name, value in interval.planned.items()}
    account = dict.fromkeys(VOLUMES, 0.0) | interval.account | {"unexplained_m3": interval.unexplained_m3}
    yield (
        "water_account",
        {},
        {**account, **planned, "hours": interval.hours, "assumed": ",".join(interval.assumed)},
        time_ns,
    )
    for period, (energy_kwh, cost) in interval.tariff.items():
        yield "water_energy", {"period": period}, {"energy_kwh": energy_kwh, "cost": cost}, time_ns
    for pump, (run_h, planned_h) in interval.pumps.items():
        yield "pump_hours", {"pump": pump}, {"run_h": run_h, "planned_h": planned_h}, time_ns


def _field_of(parameter: str) -> str:
    return parameter + "_" * (parameter in _RESERVED_KEYS)


def _plan(plan: Plan, water: Water | None) -> Points:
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
        "power_kw": now.power_kw,
    }
    yield "plan", {}, totals, plan.time_ns
    for pump, on in now.pumps:
        yield "pump", {"pump": pump}, {"ordered": float(on)}, plan.time_ns
    stores = [tank for tank in water.tanks if tank.max_m3] if water else []
    bounds = {tank.id: {"floor_m3": tank.floor_m3, "max_m3": tank.max_m3} for tank in stores}
    for tank in now.tanks:
        rates = {"treated_m3_h": tank.treated_m3_h, "discharge_m3_h": tank.discharge_m3_h}
        yield (
            "tank",
            {"tank": tank.tank},
            {**rates, "level_m3": tank.level_m3, **bounds.get(tank.tank, {})},
            plan.time_ns,
        )
    for flow in plan.flows:
        yield "flow", {"tank": flow.tank, "user": flow.user}, {"m3_h": flow.m3_h}, plan.time_ns
    for short in plan.shortfall:
        yield "shortfall", {"user": short.user}, {"m3_h": short.m3_h, "reason": short.reason}, plan.time_ns


def _supplies(plan: Plan, water: Water) -> Points:
    """Every user has a point, since in `flow` a pipe that stops has none, and seems to keep its last rate."""
    shortfalls = {short.user: short for short in plan.shortfall}
    for user in water.users:
        flows, short = [flow for flow in plan.flows if flow.user == user.id], shortfalls.get(user.id)
        fields = {
            "m3_h": sum(flow.m3_h for flow in flows),
            "from_tanks": ", ".join(f"{flow.tank} {flow.m3_h:.4g}" for flow in flows),
            "shortfall_m3_h": short.m3_h if short else 0,
            "reason": short.reason if short else "",
        }
        yield "supply", {"user": user.id}, fields, plan.time_ns


def _limits(water: Water, time_ns: int) -> Points:
    holders = [({"tank": tank.id}, tank.limits, [tank.id]) for tank in water.tanks]
    holders += [
        ({"user": outlet.name}, outlet.limits, [tank.id for tank in water.tanks if outlet.piped_to(tank)])
        for outlet in water.outlets
    ]
    for tags, limits, tanks in holders:
        for name, limit in limits.items():
            fields = {"min": limit.min, "max": limit.max, "tanks": tuple(tanks)}
            yield "water_limit", {**tags, "parameter": _field_of(name)}, fields, time_ns


def _alert(alert: Alert) -> Points:
    for _, tags, fields, time_ns in (states := list(alert_state_points(alert, alert.time_ns))):
        yield "alert", tags, fields, time_ns
    yield from states


def alert_state_points(alert: Alert, time_ns: int) -> Points:
    fields = {name: getattr(alert, name) for name in ("id", "level", "state", "message", "change")}
    yield "alert_state", {"kind": alert.kind, "subject": alert.subject}, fields, time_ns
