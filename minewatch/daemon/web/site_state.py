"""The site's layout and its present state, as JSON objects.

The engine's thread goes on meanwhile, so each of its collections is copied in one call before it is looked through.
"""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import count
from typing import Any

from minewatch.adapters.payloads.results import to_payload
from minewatch.daemon.engine.clock import Moment
from minewatch.daemon.engine.engine import Engine
from minewatch.pipeline.picker_node import NodePipeline
from minewatch.pipeline.seismic.sensor_status import sensor_status
from minewatch.pipeline.seismic.stages import SeismicPipeline
from minewatch.pipeline.water.replanning import WaterPipeline
from minewatch.records import LEVELS, Alert, Plan
from minewatch.records.times import SECOND, format_time
from minewatch.settings.site import Site
from minewatch.settings.water_plant import Tank
from minewatch.settings.water_probes import LEVEL

Json = dict[str, Any]
_POINT = {"id", "x", "y", "z"}
_DRAWN: Any = {"volume": True, "zones": True, "workplaces": True, "sensors": {"__all__": _POINT}}


def layout_of(site: Site) -> Json:
    """Only what is drawn, since the rest of the settings name hosts and files."""
    return {
        "name": site.site,
        "node": site.node and site.node.id,
        "timezone": site.timezone or "UTC",
        "seismic": site.seismic.model_dump(include=_DRAWN) if site.seismic and not site.node else None,
    }


def state_of(site: Site, engine: Engine, status: Mapping[str, Any], now: Moment) -> Json:
    pipeline = engine.pipeline
    raised = by_urgency(engine.alerts.raised.copy().values())
    if isinstance(pipeline, NodePipeline):
        water, sensors = None, [_heard(name, pipeline.heard_ns, now) for name in site.own_sensors]
    else:
        silent = {alert.subject for alert in raised if alert.kind == "silent_sensor"}
        water, sensors = pipeline.water, _judged(pipeline.seismic, silent, now) if pipeline.seismic else []
    ground = None if isinstance(pipeline, NodePipeline) else pipeline.ground
    plan = to_payload(water.plan) if water and water.plan else None
    return {
        "status": status,
        "idle_s": round(time.monotonic() - engine.stepped_s, 1),
        "alerts": [to_payload(alert) for alert in raised],
        "sensors": sensors,
        "statistics": [to_payload(summary) for summary in ground.statistics] if ground else [],
        "changes": engine.counts["changes"],
        "tanks": [_tank(water, tank, now.utc_ns) for tank in water.settings.tanks] if water else [],
        "plan": plan and {name: value for name, value in plan.items() if name != "steps"},
        "pump_day": _pump_day(water, water.plan) if water and water.plan and water.settings.pumps else None,
    }


def _pump_day(water: WaterPipeline, plan: Plan) -> Json:
    """`edges` are the times at which steps start, and the last one's end. `running` is null where it is not read."""
    pumps, steps, states = water.pumps, plan.steps, water.pumps.states.copy()
    return {
        "edges": [format_time(time_ns) for time_ns in (*(step.time_ns for step in steps), steps[-1].stop_ns)],
        "prices": [step.price_per_kwh for step in steps],
        "pumps": [
            {
                "id": pump,
                "on": [step.pumps[number].on for step in steps],
                "running": states[pump].on if pump in pumps.measured and pump in states else None,
                "in_service": pump not in pumps.out_of_service,
            }
            for number, (pump, _) in enumerate(steps[0].pumps)
        ],
    }


def by_urgency(alerts: Iterable[Alert]) -> list[Alert]:
    """The gravest, then the newest. Kinds take turns, so that fifty silent sensors cannot bury one event."""
    turns = defaultdict[tuple[str, str], Iterator[int]](count)
    newest_first = sorted(alerts, key=lambda alert: -alert.since_ns)
    return sorted(newest_first, key=lambda alert: (-LEVELS.index(alert.level), next(turns[alert.level, alert.kind])))


def _heard(name: str, heard_ns: Mapping[str, int], now: Moment) -> Json:
    """All that a picker node knows: faults are judged against the whole network."""
    quiet_s = round((now.clock_ns - heard_ns[name]) / SECOND, 1) if name in heard_ns else None
    state = "unheard" if quiet_s is None else "heard"
    return {"id": name, "state": state, "quiet_s": quiet_s, "faults": [], "left_out": False, "latency_s": None}


def _judged(seismic: SeismicPipeline, silent: set[str], now: Moment) -> list[Json]:
    heard_ns = seismic.detector.progress.heard_ns.copy()
    return [
        _heard(name, heard_ns, now)
        | sensor_status(seismic, name, silent=name in silent)
        | {"latency_s": None if name in silent else vitals.latency_s}
        for name, vitals in seismic.detector.health.vitals.items()
    ]


def _tank(water: WaterPipeline, tank: Tank, now_ns: int) -> Json:
    """A value is the site file's until it is measured. One with a `trouble` is the last that was believed."""
    instruments, values = water.instruments, {}
    stated = {**tank.quality, **({LEVEL: tank.level_m3} if tank.max_m3 else {})}
    measured = {name: last for (source, name), last in instruments.measured.copy().items() if source == tank.id}
    limited = (name for name in water.settings.qualities if (tank.id, name) in instruments.needed)
    for name in sorted({*stated, *measured, *limited}):
        last = measured.get(name)
        values[name] = {
            "value": last.last_value if last else stated.get(name),
            "unit": water.settings.check(name).unit,
            "measured": last is not None,
            "trouble": instruments.trouble((tank.id, name), now_ns) if last else None,
        }
    return {"id": tank.id, "max_m3": tank.max_m3, "floor_m3": tank.floor_m3, "values": values}
