"""An overflow or an empty tank that the plans foresee."""

from typing import NamedTuple

from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.records import Level, Plan
from minewatch.records.plans import Foreseen
from minewatch.records.times import HOUR, SECOND, format_time

_URGENT_H = 3
# What lies in the last quarter of the horizon comes and goes with the meters' noise, so it is held for a while.
_FAR_SHARE, _HOLD_NS = 0.75, HOUR
_KINDS = {
    "overflow": ("overflow", 'Tank "{}" is no longer expected to overflow'),
    "empty": ("tank_empty", 'Tank "{}" is no longer expected to run out'),
}
_OF_THE_INLET = {"overflow": {"inflow": "The plant's inlet is no longer expected to overflow"}, "empty": {}}
_TO_DO = {
    "overflow": "Cut the inflow or make room, and warn anyone downstream",
    "empty": "Find more supply, or cut the demand that can wait",
}


class _Seen(NamedTuple):
    entry: Foreseen
    time_ns: int
    told_h: float


class OutlookRule:
    """Sent again when the time left has changed by an hour and by a fifth, or has run out."""

    def __init__(self) -> None:
        self._seen: dict[tuple[str, str], _Seen] = {}

    def findings(self, plan: Plan) -> list[Findings]:
        before, far_h = self._seen, _FAR_SHARE * plan.totals.hours
        self._seen = {
            key: seen
            for key, seen in before.items()
            if seen.entry.hours_left > far_h and abs(plan.time_ns - seen.time_ns) <= _HOLD_NS
        }
        for entry in plan.foreseen:
            key, left_h = (entry.kind, entry.tank or "inflow"), entry.hours_left
            told_h = before[key].told_h if key in before else left_h
            is_news = not left_h or abs(left_h - told_h) >= max(1, told_h / 5)
            self._seen[key] = _Seen(entry, plan.time_ns, left_h if is_news else told_h)
        return [
            Findings(
                name,
                {key[1]: _condition(seen) for key, seen in self._seen.items() if key[0] == kind},
                cleared,
                cleared_as=_OF_THE_INLET[kind],
            )
            for kind, (name, cleared) in _KINDS.items()
        ]


def _condition(seen: _Seen) -> Condition:
    entry = seen.entry
    level: Level = "critical" if min(entry.hours_left, seen.told_h) <= _URGENT_H else "warning"
    due = format_time(seen.time_ns + round(entry.hours_left * 3600) * SECOND)
    figures = {"hours_left": entry.hours_left, "due": due, "m3": entry.m3, "reason": entry.reason}
    return Condition(level, f"{entry.warning}. {_TO_DO[entry.kind]}", figures, (level, seen.told_h))
