"""What is remembered of the water plant: each half hour as it was measured, and what one plan hands to the next."""

from copy import copy
from dataclasses import dataclass, field
from typing import NamedTuple

from minewatch.records.plans import Step
from minewatch.records.times import DAY, HOUR

INTERVAL_NS = HOUR // 2
# A month's peak demand and a mean over 30 days need this much of the past.
RECALLED_NS = 32 * DAY
# The name of the plant's common inflow, where those of its tanks have theirs. No id can be empty.
COMMON = ""
VOLUMES = "taken_in_m3", "reused_m3", "discharged_m3", "stored_m3"
Pair = tuple[float, float]


def add_pair(totals: dict[str, Pair], name: str, first: float, second: float) -> None:
    before = totals.get(name, (0.0, 0.0))
    totals[name] = before[0] + first, before[1] + second


class Statistic(NamedTuple):
    """One quantity over the `hours` for which it was known. `mean` is over time."""

    hours: float
    mean: float
    low: float
    high: float


@dataclass(slots=True)
class Interval:
    """Half an hour of the plant. `hours` is how much of it the service saw.

    `readings` are by source and then parameter. `inflows` are in m³/h by tank or `COMMON`, from a meter or else from
    levels and pump states. `account` holds the measured volumes and `planned` the plans', with `energy_kwh` and `cost`.
    `assumed` names the account's figures that lack a measurement, wholly or in part.
    `tariff` holds energy and cost by tariff period, `pumps` the hours run and planned, and `discharged` a volume and
    the sum of volume × value for each parameter whose mean is limited.
    """

    start_ns: int
    hours: float = 0.0
    readings: dict[str, dict[str, Statistic]] = field(default_factory=dict)
    inflows: dict[str, Statistic] = field(default_factory=dict)
    account: dict[str, float] = field(default_factory=dict)
    planned: dict[str, float] = field(default_factory=dict)
    assumed: list[str] = field(default_factory=list)
    tariff: dict[str, Pair] = field(default_factory=dict)
    pumps: dict[str, Pair] = field(default_factory=dict)
    discharged: dict[str, Pair] = field(default_factory=dict)

    def copy(self) -> "Interval":
        own = {name: copy(getattr(self, name)) for name in self.__slots__}
        own["readings"] = {source: dict(values) for source, values in self.readings.items()}
        return Interval(**own)

    @property
    def unexplained_m3(self) -> float:
        """What came in, less what was reused, discharged or stored. It holds leaks, spills and the meters' errors."""
        taken_in, *placed = (self.account.get(name, 0.0) for name in VOLUMES)
        return taken_in - sum(placed)


class PumpState(NamedTuple):
    """`since_ns` is when it last started or stopped, if that is known. `starts_ns` are those of the last day."""

    on: bool
    since_ns: int | None = None
    starts_ns: tuple[int, ...] = ()


class Carryover(NamedTuple):
    """What the next plan needs of the last, also after a restart.

    `owed_m3` is by user, as at the first step's start.
    """

    steps: tuple[Step, ...]
    owed_m3: dict[str, float]
    pumps: dict[str, PumpState]
