"""Residuals that repeat from one event to the next, so that calibrating would pay."""

from collections.abc import Iterable, Mapping

from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.records import Alert, Event
from minewatch.records.text import rounded
from minewatch.solvers.calibration.systematic_residuals import Prospect, SystematicResiduals
from minewatch.solvers.location.clock_offsets import ClockOffsets
from minewatch.solvers.traveltime.sensor_network import Network

KIND, _SUBJECT = "calibration_due", "velocity"
# The shares of the residuals that calibrating must remove, to raise the alert and to keep it.
_RAISED_AT, _KEPT_AT = 0.25, 0.15
# Residuals below this share of the tolerance are too small to be worth it.
_LEAST_RMS = 0.03


class CalibrationRule:
    """A bad clock also repeats, so the sensors that `timing` names are left out."""

    def __init__(self, network: Network, timing: ClockOffsets, standing: Mapping[str, Alert]) -> None:
        self._residuals = SystematicResiduals(network)
        self._timing = timing
        self._least_rms_s = _LEAST_RMS * network.tolerance_s
        self._conditions = {subject: Condition.of(alert) for subject, alert in standing.items()}

    def findings(self, events: Iterable[Event], _now_ns: int) -> Findings:
        named = self._timing.offsets_s
        for event in events:
            if event.final and event.kind != "noise" and (prospect := self._residuals.observe(event.origin, named)):
                needed = _KEPT_AT if self._conditions else _RAISED_AT
                pays = prospect.rms_s > max(self._least_rms_s, prospect.calibrated_rms_s / (1 - needed))
                self._conditions = {_SUBJECT: _condition(prospect)} if pays else {}
        return Findings(KIND, self._conditions, "The residuals no longer call for a calibration")


def _condition(prospect: Prospect) -> Condition:
    events, rms_s, calibrated_rms_s = prospect
    message = (
        f"The velocity model needs calibrating: the last {events} events share one pattern of residuals. "
        f"Run `minewatch calibrate`, which should cut them from {rounded(1000 * rms_s, 2)} ms to "
        f"{rounded(1000 * calibrated_rms_s, 2)} ms or less"
    )
    return Condition("info", message, {"rms_s": round(rms_s, 6), "calibrated_rms_s": round(calibrated_rms_s, 6)})
