"""The picker nodes, as the service that locates sees them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from minewatch.records import Origin, Pick
from minewatch.relay import Answer, Ask, Look, Progress, Report
from minewatch.settings.nodes import Node


class RemotePicker:
    """Stands for a sensor's picker on a node, with what that last said."""

    def __init__(self) -> None:
        self.picked_to_ns, self.alive, self.unbroken_ns = Progress(0, False, 0)
        self.found: dict[Look, Pick] = {}

    def final_onset(self, look: Look) -> Pick | None:
        return self.found.get(look)


@dataclass
class _Question:
    origin: Origin
    asked_ns: int
    unanswered: dict[str, Ask] = field(default_factory=dict)


class Nodes:
    """A final review needs samples, which stay on the nodes. So they are asked, and the event waits a little."""

    def __init__(self, nodes: Sequence[Node], wait_ns: int) -> None:
        self.sensors = {node.id: frozenset(node.sensors) for node in nodes}
        self.pickers: dict[str, RemotePicker] = {}
        self.heard_ns: dict[str, int] = {}
        self.troubles: dict[str, tuple[str, ...]] = {}
        self.asks: list[Ask] = []
        self._wait_ns = wait_ns
        self._questions: dict[str, _Question] = {}

    def take_report(self, report: Report, now_ns: int) -> Mapping[str, RemotePicker]:
        """Returns the pickers that it speaks of."""
        self.heard_ns[report.node], self.troubles[report.node] = now_ns, report.troubles
        for sensor, progress in report.progress.items():
            picker = self.pickers.setdefault(sensor, RemotePicker())
            picker.picked_to_ns, picker.alive, picker.unbroken_ns = progress
        return {sensor: self.pickers[sensor] for sensor in report.progress}

    def take_answer(self, answer: Answer) -> None:
        question = self._questions.get(answer.token.partition(" ")[0])
        ask = question and question.unanswered.get(answer.node)
        if question and ask and ask.token == answer.token:
            del question.unanswered[answer.node]
            for look, pick in zip(ask.looks, answer.found, strict=False):
                if pick and pick.sensor == look.sensor:
                    self.pickers[look.sensor].found[look] = pick

    def have_answered(
        self,
        event_id: str,
        origin: Origin,
        needs: Callable[[], tuple[Sequence[Look], tuple[int, int] | None]],
        now_ns: int,
    ) -> bool:
        """Or have been waited for long enough. The first call for an origin asks those that are being heard."""
        question = self._questions.get(event_id)
        if question is None or question.origin.arrivals != origin.arrivals:
            question = self._questions[event_id] = _Question(origin, now_ns)
            looks, span_ns = needs()
            for node, heard_ns in self.heard_ns.items():
                own = tuple(look for look in looks if look.sensor in self.sensors[node] and look.sensor in self.pickers)
                if (own or span_ns) and now_ns - heard_ns <= self._wait_ns:
                    question.unanswered[node] = Ask(node, f"{event_id} {now_ns}", own, span_ns)
            self.asks += question.unanswered.values()
        return not question.unanswered or now_ns - question.asked_ns >= self._wait_ns

    def close(self, event_id: str) -> None:
        if question := self._questions.pop(event_id, None):
            # What lies before this event is of no use to those after it.
            for picker in self.pickers.values():
                picker.found = {at: pick for at, pick in picker.found.items() if at.due_ns > question.origin.time_ns}
