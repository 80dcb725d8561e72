"""A zone with far more events than it usually has."""

from collections.abc import Iterable
from typing import NamedTuple

from scipy.special import bdtrc, pdtrc

from minewatch.pipeline.alerts.state import AlertState, Condition, Findings
from minewatch.pipeline.alerts.wording import RULE_REMOVED, in_zone
from minewatch.pipeline.seismicity.event_history import History
from minewatch.records import Event, Level
from minewatch.records.alerts import FOLLOW_THE_PLAN, NO_CLEARANCE
from minewatch.records.text import counted, duration, rounded
from minewatch.records.times import SECOND, to_ns
from minewatch.settings.seismic_rules import Activity, Inrush

KIND = "activity"
# How often a steady rate may give such a count in one window. A year has 17,500 half hours.
_BY_CHANCE = 1e-6
_LEARNING_WINDOWS = 4


class Burst(NamedTuple):
    """`expected` is None until the background is known."""

    events: int
    expected: float | None
    chance: float

    def stands_out(self, rule: Activity | Inrush, *, already: bool) -> bool:
        """One that `already` does has to fall halfway back before it stops."""
        if already:
            return self.events >= max(rule.min_events / 2, (1 + rule.factor) / 2 * (self.expected or 0))
        return self.events >= max(rule.min_events, rule.factor * (self.expected or 0)) and self.chance < _BY_CHANCE


def burst_in(history: History, rule: Activity | Inrush, now_ns: int, stated_per_h: float | None = None) -> Burst:
    window_ns, since_ns = to_ns(rule.window_s), history.watched_from_ns(now_ns)
    # A sensor's clock may run a little ahead of ours.
    count = history.count_own(rule.zone, now_ns - window_ns, now_ns + 60 * SECOND)
    before_ns = history.watched_ns(since_ns, now_ns - window_ns)
    if stated_per_h:
        expected = stated_per_h * rule.window_s / 3600
        return Burst(count, expected, pdtrc(count - 1, expected) if count else 1)
    if before_ns < _LEARNING_WINDOWS * window_ns:
        return Burst(count, None, 0)
    usual = history.count(rule.zone, since_ns, now_ns - window_ns)
    # The background is itself a count, so the question is how the two spans share the events.
    chance = bdtrc(count - 1, count + usual, window_ns / (window_ns + before_ns)) if count >= rule.min_events else 1
    return Burst(count, (usual + 0.5) * window_ns / before_ns, chance)


class ActivityRule:
    def __init__(self, history: History, alert_state: AlertState) -> None:
        self._history = history
        self._alert_state = alert_state
        self._rules = history.settings.rules.activity
        self._hold_ns = {rule.id: to_ns(rule.clear_after_s) for rule in self._rules}
        self._cleared = {
            rule.id: f'Seismic activity {in_zone(rule.zone)} has fallen back (rule "{rule.id}"). {NO_CLEARANCE}'
            for rule in self._rules
        }

    def findings(self, _events: Iterable[Event], now_ns: int) -> Findings:
        conditions = {}
        for rule in self._rules:
            burst, raised = (
                burst_in(self._history, rule, now_ns, rule.background_per_h),
                self._alert_state.raised.get((KIND, rule.id)),
            )
            if burst.expected is None or not burst.stands_out(rule, already=bool(raised)):
                continue
            severe = burst.events >= max(rule.factor**2 * burst.expected, rule.factor * rule.min_events)
            level: Level = "critical" if severe else raised.level if raised else "warning"
            message = (
                f"Seismic activity is high {in_zone(rule.zone)}: {counted(burst.events, 'event')} in "
                f"{duration(rule.window_s)}, against the usual {rounded(burst.expected, 2)}. {FOLLOW_THE_PLAN}"
            )
            figures = {"zone": rule.zone, "count": burst.events, "expected": burst.expected, "window_s": rule.window_s}
            conditions[rule.id] = Condition(level, message, figures)
        return Findings(KIND, conditions, RULE_REMOVED, self._hold_ns, cleared_as=self._cleared)
