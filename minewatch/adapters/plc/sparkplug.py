"""Follow one Sparkplug B edge node through its births, data and deaths."""

from typing import Any, NamedTuple

from paho.mqtt.client import topic_matches_sub

from minewatch.adapters.plc.samples import Sample, unknown
from minewatch.adapters.plc.sparkplug_payload import BOOLEAN, bad_quality, parsed, payload_class, value_of
from minewatch.settings.plc import Metric, Sparkplug

# By device, with "" for the node itself, and then by a mapped metric's name: its alias, if any, and its type.
Births = dict[str, dict[str, tuple[int | None, int]]]
_SEQUENCE_NUMBERS = 256


class News(NamedTuple):
    """`problem` says why a message was of no use. `births` is given when it has changed."""

    samples: list[Sample]
    problem: str | None = None
    births: Births | None = None


class EdgeNode:
    """A node sends a value only when it changes. So each one `stands` for as long as no message can have been missed.

    `births` are those of an earlier run, since a node does not repeat them for a subscriber who comes late.
    Raises `InputError` where protobuf is not installed.
    """

    def __init__(self, settings: Sparkplug, births: Births) -> None:
        payload_class()
        self.settings, self._births = settings, births
        self.standing: dict[Metric, Sample] = {}
        self.needs_birth = True
        self._sequence: int | None = None
        self._session: object = None

    def covers(self, topic: str) -> bool:
        return any(topic_matches_sub(own, topic) for own in self.settings.topics)

    def take(self, topic: str, data: bytes) -> News:
        _, _, kind, _, device, *_ = *topic.split("/"), ""
        if (payload := parsed(data)) is None and not kind.endswith("DEATH"):
            self.lose_track()
            return News([], f"a message on {topic} is not a Sparkplug B payload")
        if kind == "NDEATH":
            session = _session_of(payload)
            # The will of an earlier connection may come after the birth of the next.
            is_late = None not in (session, self._session) and session != self._session
            return News([] if is_late else self.lost("the edge node has gone offline"))
        if payload is not None and not self._is_next(kind, payload):
            return News([])
        own = [metric for metric in self.settings.metrics if (metric.device or "") == device]
        if kind == "DDEATH":
            return News(self._noted(unknown(own, f"the device {device} has gone offline")))
        if kind.endswith("BIRTH"):
            return self._born(device, own, payload)
        if own and device not in self._births and not all(metric.name for metric in payload.metrics):
            self.needs_birth = True
            reason = (
                "no birth message has come from the edge node, so its aliases are unknown: restart it, "
                "or set `request_rebirth`"
            )
            return News(unknown((metric for metric in own if metric not in self.standing), reason))
        return News(self._samples(device, own, payload))

    def lost(self, reason: str) -> list[Sample]:
        self.lose_track()
        return unknown(self.settings.metrics, reason)

    def rebirth_request(self, now_ms: int) -> tuple[str, bytes]:
        payload = payload_class()(timestamp=now_ms)
        payload.metrics.add(name=b"Node Control/Rebirth", datatype=BOOLEAN, boolean_value=True)
        return f"spBv1.0/{self.settings.group}/NCMD/{self.settings.node}", payload.SerializeToString()

    def lose_track(self) -> None:
        self.standing, self.needs_birth, self._sequence = {}, True, None

    def _is_next(self, kind: str, payload: Any) -> bool:
        """False for a message that comes twice."""
        if not payload.HasField("seq"):
            return True
        if kind != "NBIRTH" and self._sequence is not None:
            if payload.seq == self._sequence:
                return False
            if payload.seq != (self._sequence + 1) % _SEQUENCE_NUMBERS:
                self.lose_track()
        self._sequence = payload.seq
        return True

    def _born(self, device: str, own: list[Metric], payload: Any) -> News:
        if not device:
            self._births, self.standing, self.needs_birth, self._session = {}, {}, False, _session_of(payload)
        elif not own:
            return News([])
        named = {each.name.decode(errors="replace"): each for each in payload.metrics}
        self._births[device] = {
            name: (named[name].alias if named[name].HasField("alias") else None, named[name].datatype)
            for name in (metric.name for metric in own)
            if name in named
        }
        absent = [
            Sample(metric, None, f'the birth message lists no metric "{metric.name}"')
            for metric in own
            if metric.name not in named
        ]
        return News([*self._samples(device, own, payload), *absent], births=dict(self._births))

    def _samples(self, device: str, own: list[Metric], payload: Any) -> list[Sample]:
        """What a node has stored while it was off line is older than its birth, and says nothing of the present."""
        born, samples = self._births.get(device, {}), []
        for sent in (each for each in payload.metrics if not each.is_historical):
            for metric in own:
                alias, datatype = born.get(metric.name, (None, 0))
                if sent.name == metric.name.encode() if sent.name else sent.HasField("alias") and sent.alias == alias:
                    code, value = bad_quality(sent), value_of(sent, sent.datatype or datatype)
                    good = Sample.of(metric, value, single=sent.HasField("float_value"))
                    samples.append(
                        good
                        if code is None
                        else Sample(metric, None, f"the edge node marks it as bad, with quality {code}")
                    )
        return self._noted(samples)

    def _noted(self, samples: list[Sample]) -> list[Sample]:
        self.standing |= {sample.point: sample for sample in samples if isinstance(sample.point, Metric)}
        return samples


def _session_of(payload: Any) -> object:
    return next(
        (value_of(metric, 0) for metric in (payload.metrics if payload else ()) if metric.name == b"bdSeq"), None
    )
