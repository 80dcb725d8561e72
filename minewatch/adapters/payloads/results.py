"""Results as the JSON objects that MQTT carries, the commands print and the store keeps."""

import json
from collections.abc import Mapping
from typing import Any

from minewatch.adapters.payloads.events import event_payload
from minewatch.records import Alert, Event, Plan, Published, Summary
from minewatch.records.plans import Step
from minewatch.records.times import format_time, parse_time

SCHEMA = 1
SUBJECTS = {"health": "sensor", "statistics": "zone"}


compact_json = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode


def to_json(payload: Mapping[str, Any]) -> str:
    return compact_json({"schema": SCHEMA, **payload})


def to_payload(result: Published) -> dict[str, Any]:
    """The object that is published."""
    if isinstance(result, Summary):
        return {
            "schema": SCHEMA,
            "time": format_time(result.time_ns),
            SUBJECTS[result.kind]: result.subject,
            **result.figures,
        }
    if isinstance(result, Event):
        return {"schema": SCHEMA, **event_payload(result)}
    return {"schema": SCHEMA, **(_plan(result) if isinstance(result, Plan) else _alert(result))}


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
        "turnover": [
            {"tank": tank, "parameter": name, "good_at": good_ns and format_time(good_ns), "outlook": outlook}
            for tank, name, good_ns, outlook in plan.turnover
        ],
        "discharge_means": [entry._asdict() for entry in plan.discharge_means],
        "margins": [entry._asdict() for entry in plan.margins],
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
        "pumps": [pump._asdict() for pump in step.pumps],
        "power_kw": step.power_kw,
    }


_ALERT_FIELDS = ("id", "kind", "subject", "level", "state", "message")


def _alert(alert: Alert) -> dict[str, Any]:
    own = {name: getattr(alert, name) for name in _ALERT_FIELDS}
    seen = alert.acknowledged and {"by": alert.acknowledged[0], "time": format_time(alert.acknowledged[1])}
    process_state = {"since": format_time(alert.since_ns), "change": alert.change, "acknowledged": seen}
    return {"id": alert.id, "time": format_time(alert.time_ns), **own, **process_state, **alert.figures}


def alert_from(payload: Mapping[str, Any]) -> Alert:
    """One that was stored in format 1 has only its id to say since when."""
    figures = {name: value for name, value in payload.items() if name not in ("schema", "time", "since")}
    own = {name: figures.pop(name) for name in _ALERT_FIELDS}
    since = payload.get("since") or own["id"].removeprefix(f"{own['kind']}:{own['subject']}:")
    change, seen = figures.pop("change", own["state"]), figures.pop("acknowledged", None)
    process_state = {
        "since_ns": parse_time(since),
        "change": change,
        "acknowledged": seen and (seen["by"], parse_time(seen["time"])),
    }
    return Alert(time_ns=parse_time(payload["time"]), figures=figures, **process_state, **own)
