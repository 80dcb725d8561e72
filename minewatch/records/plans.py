"""The record of a water plan, and its parts."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from minewatch.records.text import duration
from minewatch.records.times import HOUR


class Flow(NamedTuple):
    tank: str
    user: str
    m3_h: float


class Shortfall(NamedTuple):
    user: str
    m3_h: float
    reason: str


class TankStep(NamedTuple):
    """`level_m3` is at the step's start and `end_m3` at its end. They are None where no level is known.

    `inflow_m3_h` is the tank's own, and `discharge_m3_h` counts what its pumps discharge.
    """

    tank: str
    treated_m3_h: float
    discharge_m3_h: float
    level_m3: float | None
    end_m3: float | None
    inflow_m3_h: float
    overflow_m3_h: float


class PumpStep(NamedTuple):
    pump: str
    on: bool


class Step(NamedTuple):
    """Steady flows for a while. The inflow, discharge and overflow are the whole plant's, with its tanks' own.

    `put_off` is each user's flow below its demand that another step makes up, and is negative in that step.
    """

    time_ns: int
    hours: float
    flows: tuple[Flow, ...]
    shortfall: tuple[Shortfall, ...]
    put_off: tuple[tuple[str, float], ...]
    tanks: tuple[TankStep, ...]
    inflow_m3_h: float
    discharge_m3_h: float
    overflow_m3_h: float
    price_per_kwh: float | None
    cost_per_h: float
    pumps: tuple[PumpStep, ...]
    power_kw: float

    @property
    def stop_ns(self) -> int:
        return self.time_ns + round(self.hours * HOUR)

    @property
    def reuse_rate(self) -> float | None:
        return min(sum(flow.m3_h for flow in self.flows) / self.inflow_m3_h, 1.0) if self.inflow_m3_h else None


def step_at(steps: tuple[Step, ...], time_ns: int) -> Step | None:
    return next((step for step in steps if step.time_ns <= time_ns < step.stop_ns), None)


class Totals(NamedTuple):
    """Over the horizon. `treatment_h` is how long the busiest stage must run at its full rate.

    `peak_charge` is what the plan would add to the month's charge on peak demand. It is no part of `cost`.
    """

    hours: float
    cost: float
    reused_m3: float
    reuse_rate: float | None
    shortfall_m3: float
    discharge_m3: float
    overflow_m3: float
    treatment_h: float
    energy_kwh: float
    peak_charge: float


class Barred(NamedTuple):
    """Those piped to a tank that may not have its water. The discharge counts as a user."""

    tank: str
    users: tuple[str, ...]
    reason: str


class Turnover(NamedTuple):
    """A tank whose water is off specification. `good_ns` is when mixing should have put that right, if in this plan."""

    tank: str
    parameter: str
    good_ns: int | None
    outlook: str


class DischargeMean(NamedTuple):
    """A limit on a mean over some days. `mean` is as it stands, and `planned` the highest that the plan leads to.

    They are None where nothing is discharged. `worst_now` is the worst water of the tanks that may discharge.
    """

    parameter: str
    days: int
    max: float
    mean: float | None
    planned: float | None
    worst_now: float | None


class Margin(NamedTuple):
    """What the present step keeps free below a tank's maximum, and above its minimum, for the forecast's errors."""

    tank: str
    below_max_m3: float
    above_min_m3: float


class Foreseen(NamedTuple):
    """`tank` is None for an overflow ahead of the tanks. `m3` is what spills or goes short within the horizon."""

    kind: Literal["overflow", "empty"]
    tank: str | None
    hours_left: float
    m3: float
    reason: str

    @property
    def warning(self) -> str:
        subject = f'Tank "{self.tank}"' if self.tank else "The plant's inlet"
        will, does = ("overflow", "overflowing") if self.kind == "overflow" else ("run out", "out of usable water")
        when = f"will {will} in {duration(3600 * self.hours_left)}" if self.hours_left else f"is {does}"
        return f"{subject} {when}: {self.reason}"


@dataclass(frozen=True, slots=True)
class Plan:
    """Which tank serves which user, now and over the horizon.

    `gap` is the relative distance of `objective_value` from the proven optimum, or from a bound on it.
    """

    steps: tuple[Step, ...]
    totals: Totals
    nearest: Totals
    foreseen: tuple[Foreseen, ...]
    barred: tuple[Barred, ...]
    objective: str
    objective_value: float
    solver: str
    gap: float | None
    notes: tuple[str, ...] = ()
    turnover: tuple[Turnover, ...] = ()
    discharge_means: tuple[DischargeMean, ...] = ()
    margins: tuple[Margin, ...] = ()

    @property
    def time_ns(self) -> int:
        return self.steps[0].time_ns

    @property
    def flows(self) -> tuple[Flow, ...]:
        return self.steps[0].flows

    @property
    def shortfall(self) -> tuple[Shortfall, ...]:
        return self.steps[0].shortfall

    @property
    def cost_per_h(self) -> float:
        return self.steps[0].cost_per_h

    @property
    def reuse_rate(self) -> float | None:
        return self.steps[0].reuse_rate

    @property
    def saving(self) -> float | None:
        """As a share of what nearest-tank dispatch costs. None where only that is free."""
        saved = self.nearest.cost - self.totals.cost
        return round(saved / abs(self.nearest.cost), 6) + 0.0 if self.nearest.cost else None if saved else 0.0

    @property
    def yardstick(self) -> str:
        """What `nearest` and `saving` refer to."""
        return "level set-points" if self.steps[0].pumps else "nearest-tank dispatch"
