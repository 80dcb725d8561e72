"""A sensor that still speaks, but badly."""

from collections.abc import Iterable, Mapping
from typing import cast

from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.pipeline.seismic.sensor_health import HealthMonitor, SensorHealth
from minewatch.records import Alert, Event

KIND = "sensor_fault"


class FaultRule:
    def __init__(self, watch: HealthMonitor, standing: Mapping[str, Alert]) -> None:
        self._watch = watch
        for name in standing.keys() & watch.vitals.keys():
            vitals, figures = watch.vitals[name], standing[name].figures
            vitals.faults, vitals.usual_noise = (
                set(cast(list[str], figures["faults"])),
                cast(float, figures["usual_noise"]),
            )
        watch.leave_out_faulty()

    def findings(self, _events: Iterable[Event], _now_ns: int) -> Findings:
        conditions = {}
        for name, vitals in self._watch.vitals.items():
            if faults := sorted(vitals.faults):
                left_out = name in self._watch.left_out
                message = f"Sensor {name} {' and '.join(_says(fault, vitals) for fault in faults)}"
                figures = {"faults": faults, "left_out": left_out, "usual_noise": vitals.usual_noise}
                news = tuple(faults), left_out
                conditions[name] = Condition("warning", message + ", so it is left out" * left_out, figures, news)
        return Findings(KIND, conditions, "Sensor {} has recovered, and is used again")


def _says(fault: str, vitals: SensorHealth) -> str:
    latency_s = vitals.latency_s or 0
    return {
        "noisy": f"has {(vitals.noise or 0) / (vitals.usual_noise or 1):.0f} times its usual noise",
        "hum": "is swamped by mains hum",
        "clipped": "is clipping all the time",
        "dead_component": f"has a flat line on {', '.join(vitals.flat) or 'a component'}",
        "gaps": f"loses {vitals.gap_share or 0:.0%} of its samples",
        "late": f"sends data stamped {abs(latency_s):.3g} s {'ago' if latency_s > 0 else 'ahead'}, unlike the others",
        "chatter": f"triggers {vitals.picks_per_s:.2g} times a second on its own",
    }[fault]
