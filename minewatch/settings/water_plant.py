"""The parts of a water plant: tanks, pumps, pipes, users and the discharge."""

import math
from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import Field, model_validator

from minewatch.records.readings import Bound
from minewatch.settings.base import Bounds, Name, NonNegative, Positive, Settings
from minewatch.settings.tariff import Daily
from minewatch.settings.water_demand import DemandModel
from minewatch.settings.water_probes import Parameter

OUTFALL = "discharge"
_DEAD_BAND_SHARE = 0.05


class Limit(Bounds):
    dead_band: NonNegative | None = None

    @model_validator(mode="after")
    def _bounds_something(self) -> Self:
        if self.min is None and self.max is None and not self.means:
            raise ValueError("give `min`, `max` or both")
        return self

    @property
    def means(self) -> dict[int, float]:
        """The highest mean that is allowed, by the number of days that it is taken over."""
        return {}

    @property
    def scale(self) -> float:
        """What a change is large or small against: half of the allowed range, or else the size of the limit."""
        if self.min is not None and self.max is not None:
            return (self.max - self.min) / 2
        return abs(next(end for end in (self.max, self.min, *self.means.values()) if end is not None))

    def room(self, value: float) -> float:
        """How far inside the limit a value lies. It is negative outside."""
        above = math.inf if self.min is None else value - self.min
        return min(above, math.inf if self.max is None else self.max - value)

    @property
    def band(self) -> float:
        """How far inside the limit a value must come back, once it has been outside."""
        return _DEAD_BAND_SHARE * self.scale if self.dead_band is None else self.dead_band

    def breach(self, value: float, bound: Bound | None = None) -> str | None:
        """How `value` breaks the limit, in words, or None where it does not. A bound must prove that it does not."""
        if bound == "<" and self.min is not None and self.min > 0:
            return f"<{value:zg} may be below {self.min:g}" if value else f"was not detected, so is below {self.min:g}"
        if bound == "<" and self.max is not None and value > self.max:
            return f"<{value:zg} may be above {self.max:g}"
        if bound == ">" and self.max is not None:
            return f">{value:zg} {'is' if value >= self.max else 'may be'} above {self.max:g}"
        if self.max is not None and value > self.max:
            return f"{value:zg} is above {self.max:g}"
        if self.min is not None and value < self.min:
            return f"{value:zg} is below {self.min:g}"
        return None


class DischargeLimit(Limit):
    """A permit may also limit the mean of what was discharged, weighted by volume."""

    max_1_day_mean: Positive | None = None
    max_30_day_mean: Positive | None = None

    @property
    def means(self) -> dict[int, float]:
        return {days: most for days, most in ((1, self.max_1_day_mean), (30, self.max_30_day_mean)) if most}


class Costed(Settings):
    """What one cubic metre costs at this place alone."""

    cost_per_m3: NonNegative = 0
    chemicals_per_m3: NonNegative = 0
    repair_per_m3: NonNegative = 0
    energy_kwh_per_m3: NonNegative = 0

    @property
    def fixed_per_m3(self) -> float:
        return self.cost_per_m3 + self.chemicals_per_m3 + self.repair_per_m3


class Tank(Costed):
    """A tank or a dam, with the stage of treatment that fills it, if any. Without `max_m3` it stores nothing."""

    id: Name
    rate_m3_h: NonNegative = 0
    fed_by: Name | None = None
    inflow_m3_h: NonNegative | None = None
    daily: Daily = Field(default_factory=dict)
    quality: dict[Parameter, float] = Field(default_factory=dict)
    limits: Mapping[Parameter, Limit] = Field(default_factory=dict)
    max_m3: NonNegative = 0
    min_m3: NonNegative = 0
    reserve_m3: NonNegative = 0
    headroom_m3: NonNegative | None = None
    level_m3: NonNegative | None = None
    target_m3: NonNegative | None = None
    area_m2: Positive | None = None

    @property
    def floor_m3(self) -> float:
        """The fire reserve lies above the minimum, since no pump reaches what is below that."""
        return self.min_m3 + self.reserve_m3

    @property
    def usual_m3(self) -> float:
        """The level that plans come back to."""
        given = self.level_m3 if self.target_m3 is None else self.target_m3
        return (self.floor_m3 + self.max_m3) / 2 if given is None else given

    @model_validator(mode="after")
    def _volumes_fit(self) -> Self:
        volumes = {
            "`min_m3`, `reserve_m3` and `headroom_m3` come to": self.floor_m3 + (self.headroom_m3 or 0),
            "`level_m3` is": self.level_m3 or 0,
            "`target_m3` is": self.target_m3 or 0,
        }
        for what, volume_m3 in volumes.items():
            if volume_m3 > self.max_m3:
                most = f"more than `max_m3`, {self.max_m3:g}" if self.max_m3 else "but the tank has no `max_m3`"
                raise ValueError(f"{what} {volume_m3:g}, {most}")
        return self


class Pump(Settings):
    """It is on or off. `max_starts_per_day` holds for any 24 hours."""

    id: Name
    source: Name = Field(alias="from")
    to: Name
    m3_h: Positive
    kw: NonNegative
    min_run_h: Annotated[float, Field(ge=0, le=24)] = 0
    min_rest_h: Annotated[float, Field(ge=0, le=24)] = 0
    max_starts_per_day: Annotated[int, Field(ge=1, le=1000)] | None = None
    in_service: bool = True


class Pipe(Costed):
    max_m3_h: NonNegative | None = None
    length_m: NonNegative | None = None


class Outlet(Settings):
    """Anything that takes water from the tanks, if that water is good enough."""

    tanks: tuple[Name, ...] | None = None
    limits: Mapping[Parameter, Limit] = Field(default_factory=dict)

    @property
    def name(self) -> str:
        return OUTFALL

    def piped_to(self, tank: Tank) -> bool:
        return self.tanks is None or tank.id in self.tanks


class Discharge(Outlet, Costed):
    limits: dict[Parameter, DischargeLimit] = Field(default_factory=dict)
    max_m3_h: NonNegative | None = None

    @property
    def takes_untreated(self) -> bool:
        """The inflow's quality is not known, so any limit bars it."""
        return self.tanks is None and not self.limits


_PLAIN_PIPE = Pipe()


class User(Outlet):
    id: Name
    demand_m3_h: NonNegative | None = None
    demand_from: DemandModel | None = None
    seasonal_m3_h: dict[Name, NonNegative] = Field(default_factory=dict)
    daily: Daily = Field(default_factory=dict)
    variation_percent: Annotated[float, Field(ge=0, le=100)] = 0
    priority: int = 1
    pipes: dict[Name, Pipe] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _has_one_demand(self) -> Self:
        if (self.demand_m3_h is None) == (self.demand_from is None):
            raise ValueError("give either `demand_m3_h` or `demand_from`")
        for tank in self.pipes:
            if self.tanks is not None and tank not in self.tanks:
                raise ValueError(f'`pipes` names "{tank}", which `tanks` does not list: add it there')
        return self

    @property
    def name(self) -> str:
        return self.id

    @property
    def usual_m3_h(self) -> float:
        return self.demand_from.m3_h if self.demand_from else self.demand_m3_h or 0.0

    def pipe(self, tank: Tank) -> Pipe:
        return self.pipes.get(tank.id, _PLAIN_PIPE)

    def nearest_first(self, tanks: tuple[Tank, ...]) -> list[Tank]:
        """Those piped to it: by the pipe's length where that is given, and otherwise as they are listed."""

        def distance(tank: Tank) -> tuple[bool, float, int]:
            length_m = self.pipe(tank).length_m
            return length_m is None, length_m or 0, self.tanks.index(tank.id) if self.tanks else 0

        return sorted(filter(self.piped_to, tanks), key=distance)
