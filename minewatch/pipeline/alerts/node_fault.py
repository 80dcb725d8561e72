"""A picker node that is silent, or has an alert of its own."""

from collections.abc import Iterable, Mapping

from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.pipeline.seismic.stages import SeismicPipeline
from minewatch.records import Alert, Event
from minewatch.records.text import counted
from minewatch.records.times import to_ns

KIND = "node_fault"


class NodeRule:
    def __init__(self, pipeline: SeismicPipeline, standing: Mapping[str, Alert]) -> None:
        self._nodes = pipeline.detector.remote
        self._patience_ns = to_ns(pipeline.settings.silent_after_s)
        self._standing = standing
        self._started_ns: int | None = None

    def findings(self, _events: Iterable[Event], now_ns: int) -> Findings:
        self._started_ns, conditions = self._started_ns or now_ns, {}
        for node, sensors in self._nodes.sensors.items():
            heard_ns, troubles = self._nodes.heard_ns.get(node), self._nodes.troubles.get(node)
            if heard_ns is None and (alert := self._standing.get(node)):
                conditions[node] = Condition.of(alert)
            elif now_ns - (heard_ns or self._started_ns) > self._patience_ns:
                message = (
                    f'Node "{node}" has stopped reporting, so events are located without its '
                    f"{counted(len(sensors), 'sensor')}. Check its power and its link"
                )
                conditions[node] = Condition("warning", message, {"silent": True})
            elif troubles:
                message = f'Node "{node}" reports: {". ".join(troubles)}'
                conditions[node] = Condition("warning", message, {"silent": False}, message)
        return Findings(KIND, conditions, 'Node "{}" is working again')
