"""Results as the JSON objects that MQTT carries, the commands print and the store keeps."""

import json
from collections.abc import Mapping
from typing import Any

from minewatch.plans import Step
from minewatch.records import Alert, Arrival, Event, Origin, Pick, Plan
from minewatch.times import format_time, parse_time

SCHEMA = 1


def to_json(payload: Mapping[str, Any]) -> str:
    return json.dumps({"schema": SCHEMA, **payload}, allow_nan=False, separators=(",", ":"))


def to_payload(result: Event | Plan | Alert) -> dict[str, Any]:
    """The object that is published for an event, a plan or an alert."""
    if isinstance(result, Event):
        return {"schema": SCHEMA, **_event(result)}
    return {"schema": SCHEMA, **(_plan(result) if isinstance(result, Plan) else _alert(result))}


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)


def _event(event: Event) -> dict[str, Any]:
    origin = event.origin
    x, y, z = (_rounded(value, 3) for value in origin.position or (None, None, None))
    covariance = origin.covariance_m2
    return {
        "id": event.id,
        "revision": event.revision,
        "final": event.final,
        "time": format_time(origin.time_ns),
        "x": x,
        "y": y,
        "z": z,
        "vp": _rounded(origin.vp_m_s, 2),
        "rms_s": _rounded(origin.rms_s, 9),
        "time_error_s": _rounded(origin.time_error_s, 9),
        # Mirrored from the lower triangle, so that rounding leaves it exactly symmetric.
        "covariance": covariance and [[covariance[max(j, k)][min(j, k)] for k in range(3)] for j in range(3)],
        "flags": list(origin.flags),
        "kind": event.kind,
        "magnitude": event.magnitude,
        "picks": [
            {
                "sensor": arrival.pick.sensor,
                "phase": arrival.phase,
                "time": format_time(arrival.pick.time_ns),
                "residual_s": _rounded(arrival.residual_s, 9),
                "used": arrival.used,
                "sigma_s": arrival.pick.sigma_s,
            }
            for arrival in origin.arrivals
        ],
    }


def _plan(plan: Plan) -> dict[str, Any]:
    return {
        **{name: value for name, value in _step(plan.steps[0]).items() if name != "hours"},
        "reuse_rate": plan.reuse_rate,
        "solver": plan.solver,
        "gap": plan.gap,
        "notes": list(plan.notes),
        "objective": plan.objective,
        "objective_value": plan.objective_value,
        "saving": plan.saving,
        "horizon": plan.totals._asdict(),
        "nearest": plan.nearest._asdict(),
        "foreseen": [entry._asdict() for entry in plan.foreseen],
        "barred": [{**entry._asdict(), "users": list(entry.users)} for entry in plan.barred],
        "steps": [_step(step) for step in plan.steps],
    }


def _step(step: Step) -> dict[str, Any]:
    return {
        "time": format_time(step.time_ns),
        "hours": step.hours,
        "flows": [flow._asdict() for flow in step.flows],
        "shortfall": [short._asdict() for short in step.shortfall],
        "cost_per_h": step.cost_per_h,
        "put_off": [{"user": user, "m3_h": m3_h} for user, m3_h in step.put_off],
        "tanks": [tank._asdict() for tank in step.tanks],
        "inflow_m3_h": step.inflow_m3_h,
        "discharge_m3_h": step.discharge_m3_h,
        "overflow_m3_h": step.overflow_m3_h,
        "price_per_kwh": step.price_per_kwh,
    }


_ALERT_FIELDS = ("id", "kind", "subject", "level", "state", "message")


def _alert(alert: Alert) -> dict[str, Any]:
    own = {name: getattr(alert, name) for name in _ALERT_FIELDS}
    return {"id": alert.id, "time": format_time(alert.time_ns), **own, **alert.figures}


def alert_from(payload: Mapping[str, Any]) -> Alert:
    figures = {name: value for name, value in payload.items() if name not in (*_ALERT_FIELDS, "schema", "time")}
    own = {name: payload[name] for name in _ALERT_FIELDS}
    return Alert(time_ns=parse_time(payload["time"]), figures=figures, **own)


def event_from(payload: Mapping[str, Any], known: Mapping[tuple[str, int], Pick]) -> Event:
    """`known` holds the picks as they came, by sensor and time, since a payload does not keep all of one."""
    arrivals = []
    for entry in payload["picks"]:
        time_ns = parse_time(entry["time"])
        pick = known.get((entry["sensor"], time_ns)) or Pick(entry["sensor"], entry["phase"], time_ns)
        arrivals.append(Arrival(pick, entry["phase"], entry["residual_s"], entry["used"]))
    origin = Origin(
        time_ns=parse_time(payload["time"]),
        position=None if payload["x"] is None else (payload["x"], payload["y"], payload["z"]),
        vp_m_s=payload["vp"],
        rms_s=payload["rms_s"],
        covariance_m2=payload["covariance"] and tuple(map(tuple, payload["covariance"])),
        time_error_s=payload["time_error_s"],
        flags=tuple(payload["flags"]),
        arrivals=tuple(arrivals),
    )
    return Event(payload["id"], payload["revision"], payload["final"], origin, payload["kind"], payload["magnitude"])
