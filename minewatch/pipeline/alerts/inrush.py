"""A burst of events together with more water nearby: rock that breaks into an aquifer or old workings."""

from collections import deque
from collections.abc import Iterable
from statistics import median

from minewatch.pipeline.alerts.activity_rate import burst_in
from minewatch.pipeline.alerts.state import AlertState, Condition, Findings
from minewatch.pipeline.alerts.wording import RULE_REMOVED, in_zone
from minewatch.pipeline.seismicity.event_history import History
from minewatch.records import Event, Reading
from minewatch.records.alerts import NO_CLEARANCE
from minewatch.records.text import counted, duration, rounded
from minewatch.records.times import to_ns
from minewatch.settings.seismic_rules import Inrush
from minewatch.settings.water_probes import IMPOSSIBLE, INFLOW

KIND = "inrush"
_READINGS_A_WINDOW = 60
_MOST_SERIES = 2000
# A rise is measured against at least this, since a drip that doubles is no inrush.
_LEAST_M3_H = 1.0


class InrushRule:
    """The inflow now is the lower of its last two readings, so that one wild reading raises nothing."""

    def __init__(self, history: History, alert_state: AlertState) -> None:
        self._history = history
        self._alert_state = alert_state
        self._rules = history.settings.rules.inrush
        self._hold_ns = {rule.id: to_ns(rule.clear_after_s) for rule in self._rules}
        self._cleared = {
            rule.id: f"Events and inflow {in_zone(rule.zone)} are no longer seen to rise together "
            f'(rule "{rule.id}"). {NO_CLEARANCE}'
            for rule in self._rules
        }
        self._past: dict[tuple[str, str], deque[tuple[int, float]]] = {}
        self._latest: dict[tuple[str, str], deque[tuple[int, float]]] = {}

    def take(self, reading: Reading, meter: str, now_ns: int) -> None:
        """`meter` is empty for the plant's own inflow, which may itself come from several meters."""
        inflow, time_ns = reading.values.get(INFLOW), min(reading.time_ns, now_ns)
        if inflow is None or not 0 <= inflow < IMPOSSIBLE:
            return
        for rule in self._rules:
            key = rule.id, reading.source
            if meter in (rule.meters or ("",)) and (key in self._past or len(self._past) < _MOST_SERIES):
                self._latest.setdefault(key, deque(maxlen=2)).append((time_ns, inflow))
                past = self._past.setdefault(key, deque(maxlen=3 * _READINGS_A_WINDOW))
                if not past or abs(time_ns - past[-1][0]) >= to_ns(rule.window_s / _READINGS_A_WINDOW):
                    past.append((time_ns, inflow))

    def findings(self, _events: Iterable[Event], now_ns: int) -> Findings:
        conditions = {}
        for rule in self._rules:
            already, burst = (KIND, rule.id) in self._alert_state.raised, burst_in(self._history, rule, now_ns)
            if not burst.stands_out(rule, already=already):
                continue
            meters = rule.meters or [name for own, name in self._past if own == rule.id] or [""]
            rise, meter, usual, inflow = max(self._rise(rule, meter, now_ns) for meter in meters)
            meter = meter if rule.meters or len(meters) > 1 else ""
            if rise >= rule.rise_percent / (200 if already else 100):
                where = f' at meter "{meter}"' * bool(meter)
                message = (
                    f"Possible inrush {in_zone(rule.zone)}: {counted(burst.events, 'event')} in "
                    f"{duration(rule.window_s)}, and the inflow{where} has risen from {rounded(usual, 4)} to "
                    f"{rounded(inflow, 4)} m³/h. Follow the mine's inrush procedure"
                )
                figures = {"zone": rule.zone, "count": burst.events, "meter": meter or None}
                conditions[rule.id] = Condition(rule.level, message, figures | {INFLOW: inflow, "usual_m3_h": usual})
        return Findings(KIND, conditions, RULE_REMOVED, self._hold_ns, cleared_as=self._cleared)

    def _rise(self, rule: Inrush, meter: str, now_ns: int) -> tuple[float, str, float, float]:
        latest, past = self._latest.get((rule.id, meter), ()), self._past.get((rule.id, meter), ())
        fresh = [value for time_ns, value in latest if now_ns - time_ns <= 2 * to_ns(rule.window_s)]
        if len(fresh) < 2 or len(past) < 2:
            return 0.0, meter, 0.0, 0.0
        usual, inflow = median(value for _, value in list(past)[: len(past) // 2]), min(fresh)
        return (inflow - usual) / max(usual, _LEAST_M3_H), meter, usual, inflow
