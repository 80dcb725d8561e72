"""One measured figure, and the target that it is held to."""

import math
from typing import NamedTuple


class Figure(NamedTuple):
    name: str
    value: float
    unit: str = ""
    at_least: float = -math.inf
    at_most: float = math.inf

    @property
    def met(self):
        return self.at_least <= self.value <= self.at_most

    def __str__(self):
        bounds = [
            f"{sign} {limit:g}" for sign, limit in (("≥", self.at_least), ("≤", self.at_most)) if abs(limit) < math.inf
        ]
        verdict = f"{'met' if self.met else 'MISSED'}: {', '.join(bounds)}" if bounds else ""
        return f"{self.name:<76} {self.value:>10.5g} {self.unit:<3} {verdict}".rstrip()
