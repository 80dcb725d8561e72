"""The state of the connections, and how they wait between attempts."""

import asyncio
import time
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from minewatch.logs import log
from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.records import Alert
from minewatch.records.times import SECOND

KIND = "link_down"
_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.25, 4.0
_ALERT_AFTER_S = 60.0
# A disk that is nearly full fails by fits.
_HELD_NS = {"store": 5 * SECOND}
_LINK = 'The connection "{}"'
_NAMES = {
    "mqtt": "The connection to the MQTT broker",
    "influxdb": "The connection to InfluxDB",
    "http": "The status page",
    "store": "The store",
}
_WORKING = {name: f"{words} is working again" for name, words in _NAMES.items()}


class _Fault(NamedTuple):
    reason: str
    alert_at_s: float
    wait_s: float


class Links:
    """Logs each change once, and not each attempt. One whose alert is `standing` is down until it has worked."""

    def __init__(self, standing: Mapping[str, Alert] = MappingProxyType({})) -> None:
        self._faults: dict[str, _Fault | None] = {
            name: _Fault(str(alert.figures.get("reason")), 0, _FIRST_WAIT_S / 2) for name, alert in standing.items()
        }

    def up(self, name: str) -> None:
        if name not in self._faults or self._faults[name]:
            log.info("link up", link=name)
        self._faults[name] = None

    async def down(self, name: str, reason: str, wait_s: float | None = None, *, urgent: bool = False) -> None:
        """Note the fault, and wait longer each time, or for `wait_s` where the other side named a time."""
        await asyncio.sleep(max(wait_s or 0, self.note_down(name, reason, urgent=urgent)))

    def note_down(self, name: str, reason: str, *, urgent: bool = False) -> float:
        """Returns how long to wait, for a link that has no period of its own."""
        before = self._faults.get(name)
        if before is None or before.reason != reason:
            log.warning("link down", link=name, reason=reason)
        alert_at_s = 0 if urgent else before.alert_at_s if before else time.monotonic() + _ALERT_AFTER_S
        backoff_s = min(2 * before.wait_s, _LONGEST_WAIT_S) if before else _FIRST_WAIT_S
        self._faults[name] = _Fault(reason, alert_at_s, backoff_s)
        return backoff_s

    def is_up(self, name: str) -> bool:
        return name in self._faults and self._faults[name] is None

    def summary(self) -> dict[str, str]:
        return {name: fault.reason if fault else "up" for name, fault in self._faults.items()}

    def findings(self) -> Findings:
        conditions = {
            name: Condition("warning", f"{_in_words(name)} is failing: {fault.reason}", {"reason": fault.reason})
            for name, fault in self._faults.items()
            if fault and time.monotonic() >= fault.alert_at_s
        }
        return Findings(KIND, conditions, _LINK + " is working again", _HELD_NS, cleared_as=_WORKING)


def _in_words(name: str) -> str:
    return _NAMES.get(name) or _LINK.format(name)
