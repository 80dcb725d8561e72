"""Input that is refused, or of no use, as an alert that says why."""

from dataclasses import dataclass

from minewatch.adapters.inputs.raw_message import PLC
from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.records.channels import ChannelId
from minewatch.records.text import counted, printable
from minewatch.records.times import DAY, SECOND

KIND, CHANNELS = "input_refused", "unused_channels"
_MOST_SOURCES = 20
_OTHERS = "others"
_RAISED = {"influxdb": "InfluxDB is refusing points", _OTHERS: "Input from further sources is being refused"}
_CLEARED = {name: text.replace(" is ", " is no longer ") for name, text in _RAISED.items()}
# So many refusals, each within this time of the last, are no accident.
_OFTEN, _QUIET_NS = 3, 600 * SECOND
# A probe may report only once an hour, so a single refusal counts if nothing good follows within this time.
_GRACE_NS = 5 * SECOND


@dataclass
class _Refusals:
    last_ns: int
    reason: str
    count: int = 0
    unanswered_since_ns: int | None = None


class DroppedInput:
    """By source: an MQTT topic, a SeedLink server, a PLC, a file or `influxdb`."""

    def __init__(self, root: str) -> None:
        self._own_inputs = f"{root}/in/"
        self._sources: dict[str, _Refusals] = {}

    def refused(self, source: str, reason: str, now_ns: int, *, is_probe: bool = False) -> None:
        name = self._subject(source)
        name = name if name in self._sources or len(self._sources) < _MOST_SOURCES else _OTHERS
        own = self._sources.setdefault(name, _Refusals(now_ns, reason))
        own.count = own.count * (now_ns - own.last_ns < _QUIET_NS) + 1
        own.last_ns, own.reason = now_ns, reason if name != _OTHERS else f"{source[:100]}: {reason}"
        if is_probe and own.unanswered_since_ns is None:
            own.unanswered_since_ns = now_ns

    def accepted(self, source: str) -> None:
        if self._sources and (own := self._sources.get(self._subject(source))):
            own.unanswered_since_ns = None

    def findings(self, now_ns: int) -> Findings:
        conditions = {}
        for name, own in list(self._sources.items()):
            is_recent, since_ns = now_ns - own.last_ns < _QUIET_NS, own.unanswered_since_ns
            if not is_recent and (since_ns is None or now_ns - own.last_ns > DAY):
                del self._sources[name]
            elif (is_recent and own.count >= _OFTEN) or (since_ns is not None and now_ns - since_ns >= _GRACE_NS):
                reason = printable(own.reason[:500])
                what = _RAISED.get(name, f'Input from "{name}" is being refused')
                conditions[name] = Condition("warning", f"{what}: {reason}", {"reason": reason, "count": own.count})
        return Findings(KIND, conditions, 'Input from "{}" is no longer being refused', cleared_as=_CLEARED)

    def _subject(self, source: str) -> str:
        return printable(source.removeprefix(self._own_inputs).removeprefix(PLC)[:100]) or _OTHERS


def unused_channels(doubts: dict[ChannelId, str]) -> Findings:
    conditions = {}
    if doubts:
        channel, remark = min(doubts.items())
        names = [str(channel) for channel in sorted(doubts)[:100]]
        others = f". {counted(len(doubts) - 1, 'more channel is', 'more channels are')} in doubt too" * (
            len(doubts) > 1
        )
        message = printable(f"Channel {channel} is in doubt: {remark}{others}. Check the sensor table")
        conditions["sensors"] = Condition("warning", message, {"channels": names}, len(doubts).bit_length())
    return Findings(CHANNELS, conditions, "No channel is in doubt any more", {"sensors": _QUIET_NS})
