"""All the alert rules of the water plant."""

from collections.abc import Sequence

from minewatch.pipeline.alerts import inflow_surge, water_probe_fault
from minewatch.pipeline.alerts.hold_times import HoldTimes
from minewatch.pipeline.alerts.state import AlertState, Findings
from minewatch.pipeline.alerts.tank_level_forecast import OutlookRule
from minewatch.pipeline.alerts.water_quality_and_shortfall import (
    mean_findings,
    quality_findings,
    shortfall_findings,
    well_within_limits,
)
from minewatch.pipeline.alerts.water_trends import TrendRules
from minewatch.pipeline.water.replanning import WaterPipeline
from minewatch.records import Plan, Reading
from minewatch.records.times import to_ns


class WaterAlerts:
    def __init__(self, water: WaterPipeline, alerts: AlertState) -> None:
        self._water, self._raised, hold_s = water, alerts.raised, water.settings.clear_after_s
        self._surge_rule = inflow_surge.SurgeRule(water, alerts.standing(inflow_surge.KIND))
        self._trend_rules, self._outlook_rule = TrendRules(water, alerts.raised), OutlookRule()
        self._hold_times = HoldTimes(None if hold_s is None else to_ns(hold_s))
        water_probe_fault.resume_faults(water.instruments, alerts.standing(water_probe_fault.FAULTY))

    def of_readings(self, readings: Sequence[Reading], now_ns: int) -> list[Findings]:
        water = self._water
        findings = (
            water_probe_fault.silent_probes(water.instruments, now_ns),
            water_probe_fault.faulty_probes(water.instruments, self._raised),
            self._surge_rule.findings(readings, now_ns),
        )
        return [
            self._hold_times.held(quality_findings(water), now_ns, well_within_limits(water)),
            *(self._hold_times.held(each, now_ns) for each in findings),
            *self._trend_rules.findings(readings, now_ns),
        ]

    def of_plan(self, plan: Plan, now_ns: int) -> list[Findings]:
        findings = (
            shortfall_findings(self._water.settings, plan),
            *self._outlook_rule.findings(plan),
            mean_findings(plan, self._raised),
        )
        return [self._hold_times.held(each, now_ns) for each in findings]
