"""Keep a water alert raised while its cause comes and goes."""

from collections.abc import Container
from dataclasses import dataclass, field

from minewatch.pipeline.alerts.state import Findings
from minewatch.records.times import DAY, HOUR

_LONGEST_NS = 12 * HOUR


@dataclass
class _Course:
    """When the cause last held, whether it still does, and each recent pause with the time at which that ended."""

    last_ns: int
    holds: bool = True
    pauses: list[tuple[int, int]] = field(default_factory=list)


class HoldTimes:
    """An alert clears at once, unless its cause has come back within the last day.

    It then waits twice as long as the cause has stayed away. `fixed_ns` is the site's own wait, for every time.
    """

    def __init__(self, fixed_ns: int | None) -> None:
        self._fixed_ns = fixed_ns
        self._courses: dict[str, dict[str, _Course]] = {}

    def held(self, findings: Findings, now_ns: int, settled: Container[str] = ()) -> Findings:
        """`settled` are the subjects that are so far from the cause that their past need not hold them."""
        courses = self._courses.setdefault(findings.kind, {})
        for subject in findings.conditions:
            course = courses.setdefault(subject, _Course(now_ns))
            if not course.holds:
                recent = [pause for pause in course.pauses if now_ns - pause[0] < DAY]
                course.pauses = [
                    *(pause for pause in recent if pause[1] > now_ns - course.last_ns),
                    (now_ns, now_ns - course.last_ns),
                ]
            course.last_ns = now_ns
        holds_ns = {}
        for subject, course in list(courses.items()):
            course.holds = subject in findings.conditions
            if abs(now_ns - course.last_ns) > DAY:
                del courses[subject]
            learnt_ns = min(2 * max((length_ns for _, length_ns in course.pauses), default=0), _LONGEST_NS)
            holds_ns[subject] = learnt_ns * (subject not in settled) if self._fixed_ns is None else self._fixed_ns
        return findings._replace(hold_ns=holds_ns)
