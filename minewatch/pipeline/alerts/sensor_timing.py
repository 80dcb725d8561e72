"""A sensor whose picks are steadily early or late."""

from collections.abc import Iterable, Mapping

from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.records import Alert, Event
from minewatch.solvers.location.clock_offsets import ClockOffsets

KIND = "sensor_timing"


class TimingRule:
    def __init__(self, watch: ClockOffsets, standing: Mapping[str, Alert]) -> None:
        self._watch = watch
        for sensor, alert in standing.items():
            watch.restore(sensor, float(str(alert.figures["offset_s"])))

    def findings(self, _events: Iterable[Event], _now_ns: int) -> Findings:
        conditions = {
            sensor: Condition(
                "warning",
                f"Sensor {sensor} picks {1000 * abs(offset_s):.1f} ms {'late' if offset_s > 0 else 'early'}, and is "
                "given little weight: check its clock and position, or calibrate",
                {"offset_s": round(offset_s, 6)},
            )
            for sensor, offset_s in self._watch.offsets_s.items()
        }
        return Findings(KIND, conditions, "Sensor {} picks on time again")
