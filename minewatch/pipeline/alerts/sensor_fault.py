"""A sensor that still speaks, but badly."""

from collections.abc import Iterable, Mapping
from typing import cast

from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.pipeline.seismic.sensor_health import HealthMonitor, SensorHealth
from minewatch.records import Alert, Event
from minewatch.records.text import duration, listed, rounded

KIND = "sensor_fault"
_TO_CHECK = {
    "noisy": ("its cable", "any machinery nearby"),
    "hum": ("its cable", "its earthing"),
    "clipped": ("its cable", "its gain"),
    "dead_component": ("its cable",),
    "gaps": ("its link",),
    "late": ("its clock", "its link"),
    "chatter": ("its cable", "any machinery nearby"),
}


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
                message = (
                    f"Sensor {name} {listed(_says(fault, vitals) for fault in faults)}"
                    f"{', so it is left out of locations and magnitudes' * left_out}. "
                    f"Check {listed(dict.fromkeys(part for fault in faults for part in _TO_CHECK[fault]))}"
                )
                figures = {"faults": faults, "left_out": left_out, "usual_noise": vitals.usual_noise}
                news = tuple(faults), left_out
                conditions[name] = Condition("warning", message, figures, news)
        return Findings(KIND, conditions, "Sensor {} has recovered, and is used again")


def _says(fault: str, vitals: SensorHealth) -> str:
    latency_s = vitals.latency_s or 0
    stamped = f"{duration(latency_s)} in the {'past' if latency_s > 0 else 'future'}"
    return {
        "noisy": f"has {(vitals.noise or 0) / (vitals.usual_noise or 1):.0f} times its usual noise",
        "hum": "is swamped by mains hum",
        "clipped": "is clipping all the time",
        "dead_component": f"has a flat line on {listed(vitals.flat) or 'a component'}",
        "gaps": f"is losing {vitals.gap_share or 0:.0%} of its samples",
        "late": f"sends data that is stamped {stamped}, unlike the other sensors",
        "chatter": f"triggers {rounded(vitals.picks_per_s, 2)} times a second on its own",
    }[fault]
