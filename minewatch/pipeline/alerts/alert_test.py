"""A marked alert that somebody asked for, to prove the path to its subscribers."""

from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.records import AlertTest
from minewatch.records.times import to_ns

KIND = SUBJECT = "test"
MESSAGE = "TEST, no action is needed: this alert only proves that alerts arrive"


class AlertTestRule:
    def __init__(self) -> None:
        self._asked: tuple[int, AlertTest] | None = None

    def take(self, drill: AlertTest, now_ns: int) -> None:
        self._asked = now_ns, drill

    def findings(self, now_ns: int) -> Findings:
        conditions = {}
        if self._asked and abs(now_ns - self._asked[0]) <= to_ns((drill := self._asked[1]).duration_s):
            conditions[SUBJECT] = Condition(drill.level, MESSAGE, {"test": True, "token": drill.token}, drill.token)
        return Findings(KIND, conditions, "TEST: the {} is over")
