"""The `water` section of the site file."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from minewatch.settings.base import Name, NonNegative, Positive, Settings, require_unique

INFLOW = "inflow_m3_h"
DEMAND = "demand_m3_h"

# Probes and people write pH, PH and ph.
Parameter = Annotated[Name, AfterValidator(str.lower)]


class Limit(Settings):
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _bounds_something(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give `min`, `max` or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("`min` is above `max`")
        return self

    def breach(self, value: float) -> str | None:
        """How `value` breaks the limit, in words, or None where it does not."""
        if self.max is not None and value > self.max:
            return f"{value:g} is above {self.max:g}"
        if self.min is not None and value < self.min:
            return f"{value:g} is below {self.min:g}"
        return None


class Tank(Settings):
    id: Name
    rate_m3_h: NonNegative
    cost_per_m3: NonNegative = 0
    quality: dict[Parameter, float] = Field(default_factory=dict)
    limits: dict[Parameter, Limit] = Field(default_factory=dict)


class User(Settings):
    id: Name
    demand_m3_h: NonNegative
    priority: int = 1
    tanks: tuple[Name, ...] | None = None
    limits: dict[Parameter, Limit] = Field(default_factory=dict)

    def piped_to(self, tank: Tank) -> bool:
        return self.tanks is None or tank.id in self.tanks


class Water(Settings):
    inflow_m3_h: NonNegative
    tanks: tuple[Tank, ...] = Field(min_length=1)
    users: tuple[User, ...] = Field(min_length=1)
    period_s: Positive = 300
    stale_after_s: Positive = 3600

    @model_validator(mode="after")
    def _pipes_exist(self) -> Self:
        tanks = [tank.id for tank in self.tanks]
        require_unique("tank", tanks)
        require_unique("user", (user.id for user in self.users))
        for user in self.users:
            for tank in user.tanks or ():
                if tank not in tanks:
                    raise ValueError(f'user "{user.id}" is piped to "{tank}", but the tanks are {", ".join(tanks)}')
        return self
