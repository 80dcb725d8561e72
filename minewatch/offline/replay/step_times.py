"""When a replay advances its pipeline. The clock is the time of the data."""

from collections.abc import Iterator
from typing import NamedTuple, Self

from minewatch.records import Input, Waveform
from minewatch.records.times import SECOND, to_ns
from minewatch.settings.seismic import Seismic


class StepTimes(NamedTuple):
    step_ns: int
    waits_ns: tuple[int, ...]

    @classmethod
    def of(cls, settings: Seismic | None) -> Self:
        wait_ns = to_ns(settings.association.wait_s) if settings else SECOND
        silences_ns = (to_ns(rule.after_s) + 3 * wait_ns for rule in settings.rules.silence) if settings else ()
        # A step longer than the waits would end them early.
        return cls(min(SECOND, wait_ns // 3), tuple(sorted({wait_ns, 3 * wait_ns, *silences_ns})) if settings else ())

    def at_speed(self, speed: float) -> Self:
        return self._replace(step_ns=min(to_ns(max(min(speed / 10, 1), 0.1)), self.step_ns))

    def moments(self, last_ns: int | None, end_ns: int, batch: list[Input]) -> Iterator[tuple[int, list[Input]]]:
        """The times of the advances up to this step's, from that of the step before, each with its inputs."""
        now_ns = max(end_ns if isinstance(item, Waveform) else item.time_ns for item in batch)
        # In a gap, let the waits run out, as they would have.
        for waited_ns in self.waits_ns:
            if last_ns is not None and last_ns + waited_ns < now_ns - self.step_ns:
                yield last_ns + waited_ns, []
        yield now_ns, batch
