"""Which times one channel's records have covered. Sequence numbers cannot tell: a server skips them silently."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from minewatch.records.times import SECOND

# A gap is no loss while records may still be filling it.
_FILLING_NS = 2 * SECOND
_MOST_SPANS = 128


class Gap(NamedTuple):
    """`after_ns` is the length of the data just before it."""

    start_ns: int
    length_ns: int
    after_ns: int


@dataclass(slots=True)
class _Span:
    start_ns: int
    end_ns: int
    heard_ns: int


class Coverage:
    """Records may come in any order, or twice."""

    def __init__(self, start_ns: int, now_ns: int) -> None:
        self._latest = _Span(start_ns, start_ns, now_ns)
        self._spans = [self._latest]

    @property
    def heard_ns(self) -> int:
        return self._latest.heard_ns

    @property
    def unbroken_ns(self) -> int:
        return self._latest.end_ns - self._latest.start_ns

    def add(self, start_ns: int, end_ns: int, slack_ns: float, now_ns: int) -> None:
        latest = self._latest
        if len(self._spans) == 1 and abs(start_ns - latest.end_ns) <= slack_ns:
            latest.end_ns, latest.heard_ns = end_ns, now_ns
            return
        self._latest, apart = _Span(start_ns, end_ns, now_ns), []
        for span in self._spans:
            if span.start_ns - slack_ns <= end_ns and start_ns <= span.end_ns + slack_ns:
                self._latest.start_ns = min(self._latest.start_ns, span.start_ns)
                self._latest.end_ns = max(self._latest.end_ns, span.end_ns)
            else:
                apart.append(span)
        self._spans = [*apart[-_MOST_SPANS:], self._latest]

    def gaps(self, now_ns: int, long_ns: int) -> list[Gap]:
        """Each once, when nothing is filling it any more.

        A gap of `long_ns` counts only beside as much data. Otherwise it is the pause between triggered windows.
        """
        if len(self._spans) == 1:
            return []
        latest = self._latest
        # What lies ahead of the data that is coming now, and has stopped, was dated wrongly.
        spans = [s for s in self._spans if s.start_ns <= latest.start_ns or self._is_recent(s, latest.heard_ns)]
        spans.sort(key=lambda span: span.start_ns)
        gaps, settled = [], 0
        for span, following in pairwise(spans):
            gap = Gap(span.end_ns, following.start_ns - span.end_ns, span.end_ns - span.start_ns)
            counts = gap.length_ns < long_ns or max(gap.after_ns, following.end_ns - following.start_ns) >= long_ns
            if span is latest or self._is_recent(span, now_ns) or (following is latest and not counts):
                break
            gaps += [gap] * counts
            settled += 1
        self._spans = spans[settled:]
        return gaps

    @staticmethod
    def _is_recent(span: _Span, now_ns: int) -> bool:
        return abs(now_ns - span.heard_ns) < _FILLING_NS
