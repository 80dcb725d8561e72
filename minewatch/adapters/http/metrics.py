"""The service's present state as Prometheus metrics. What is not known has no sample."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from minewatch.records import LEVELS

_Json = Mapping[str, Any]


def to_metrics(site: str, state: _Json) -> bytes:
    registry = CollectorRegistry()
    registry.register(_State(site, state))
    ProcessCollector(registry=registry)
    return generate_latest(registry)


class _State(Collector):
    def __init__(self, site: str, state: _Json) -> None:
        self._site, self._state = site, state

    def collect(self) -> Iterator[Metric]:
        state = self._state
        yield _family("info", "Always 1.", "site version", [(self._site, state["status"]["version"], 1)])
        yield _single("pipeline_idle_seconds", "Seconds since the pipeline last began a step.", state["idle_s"])
        yield from _service(state["status"])
        yield from _alerts(state["alerts"])
        yield from _sensors(state["sensors"])
        yield from _water(state["tanks"], state["plan"])


def _family(name: str, meaning: str, labels: str, rows: Iterable[tuple[Any, ...]]) -> Metric:
    """A row is its labels and then its value."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"minewatch_{name}", meaning, labels=labels.split())
    for *names, value in rows:
        if value is not None:
            family.add_metric(names, float(value))
    return family


def _single(name: str, meaning: str, value: float | None) -> Metric:
    return _family(name, meaning, "", [(value,)])


def _service(status: _Json) -> Iterator[Metric]:
    backlog, store = status["backlog"], status["store"]
    yield _single("online", "1 while /healthz says online.", status["state"] == "online")
    yield _family("link_up", "1 while the link is up.", "link", ((k, v == "up") for k, v in status["links"].items()))
    yield _single("inputs_total", "Inputs processed.", status["inputs"])
    yield _single("rejected_total", "Inputs and InfluxDB lines that could not be used.", status["rejected"])
    yield _single("events_total", "Final events, unless retracted.", status["events"])
    yield _single("refused_total", "Candidates that were not taken for events.", status["refused"])
    yield _single(
        "model_error_ratio",
        "The velocity model's error in recent events, as a fraction of travel time.",
        status["model_error"],
    )
    yield _family(
        "backlog", "Messages waiting in each queue.", "queue", ((k, backlog[k]) for k in ("inputs", "mqtt", "influxdb"))
    )
    yield _single("lag_seconds", "How far seismic input is behind.", backlog["lag_s"])
    yield _single(
        "put_off_seconds", "Seconds of data waiting for the next batched search for events.", backlog["put_off_s"]
    )
    yield _single("store_used_bytes", "The store's size.", round(store["used_mb"] * 1e6))
    yield _single("store_cap_bytes", "The store's cap.", round(store["cap_mb"] * 1e6))
    yield _single("disk_free_bytes", "Free space on the store's disk.", round(store["disk_free_mb"] * 1e6))
    yield _family("dropped_total", "Items dropped since the store was created.", "what", status["dropped"].items())
    yield _single("sensors_heard", "Sensors heard since the start.", status["sensors_heard"])


def _alerts(alerts: list[_Json]) -> Iterator[Metric]:
    levels = [alert["level"] for alert in alerts]
    yield _family("alerts_raised", "Raised alerts.", "level", ((level, levels.count(level)) for level in LEVELS))
    each = ((alert["kind"], alert["subject"], alert["level"], 1) for alert in alerts)
    yield _family("alert", "1 for each raised alert.", "kind subject level", each)


def _sensors(sensors: list[_Json]) -> Iterator[Metric]:
    well = ((sensor["id"], sensor["state"] in ("ok", "heard")) for sensor in sensors)
    yield _family("sensor_ok", "1 if the sensor has been heard and has no fault.", "sensor", well)
    yield _family(
        "sensor_quiet_seconds",
        "Seconds since the sensor was last heard.",
        "sensor",
        ((s["id"], s["quiet_s"]) for s in sensors),
    )
    delays = ((sensor["id"], sensor["latency_s"]) for sensor in sensors)
    yield _family(
        "sensor_latency_seconds", "Seconds from the time of the sensor's samples to their arrival.", "sensor", delays
    )


def _water(tanks: list[_Json], plan: _Json | None) -> Iterator[Metric]:
    believed = (
        (tank["id"], name, value["value"])
        for tank in tanks
        for name, value in tank["values"].items()
        if value["measured"] and not value["trouble"]
    )
    yield _family(
        "tank_reading",
        "The latest reading, if it is fresh and passed its checks, in the site's unit.",
        "tank parameter",
        believed,
    )
    if plan:
        yield _single("plan_cost_per_hour", "Cost per hour of the water plan's present step.", plan["cost_per_h"])
        yield _single("plan_reuse_ratio", "Water supplied to users, divided by the inflow.", plan["reuse_rate"])
        yield _single("plan_shortfall_m3_per_hour", "Demand not met.", sum(s["m3_h"] for s in plan["shortfall"]))
