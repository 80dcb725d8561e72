"""The `water` section of the site file."""

from collections.abc import Iterable
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from minewatch.settings.base import Name, NonNegative, Positive, Settings, require_unique
from minewatch.settings.tariff import Month, Tariff
from minewatch.settings.water_plant import Costed, Discharge, Outlet, Tank, User
from minewatch.settings.water_probes import DEMAND, INFLOW, LEVEL, LEVEL_UNITS, Check, Parameter, Source, completed
from minewatch.settings.water_units import Scale, conversion

Objective = Literal["cost", "liu", "zhang", "time"]
Solver = Literal["exact", "ldiw-pso", "ediw-pso", "adiw-pso", "ga", "gapso", "tsa-gapso"]
_MAX_STEPS = 744


class SwarmSize(Settings):
    """Zhang's. Every swarm is allowed `particles` × `iterations` evaluations."""

    particles: Annotated[int, Field(ge=4, le=2000)] = 100
    iterations: Annotated[int, Field(ge=1, le=100_000)] = 300


class Water(Settings):
    inflow_m3_h: NonNegative
    seasonal_inflow_m3_h: dict[Name, NonNegative] = Field(default_factory=dict)
    tanks: tuple[Tank, ...] = Field(min_length=1)
    users: tuple[User, ...] = Field(min_length=1)
    discharge: Discharge | None = None
    tariff: Tariff | None = None
    seasons: dict[Name, tuple[Month, ...]] = Field(default_factory=dict)

    horizon_h: Annotated[float, Field(ge=1 / 60, le=744)] = 24
    step_h: Annotated[float, Field(ge=1 / 60, le=744)] = 1
    period_s: Positive = 300
    objective: Objective = "cost"
    solver: Solver = "exact"
    swarm: SwarmSize = SwarmSize()

    stale_after_s: Positive = 3600
    surge_percent: Positive = 30
    surge_window_s: Positive = 10_800
    checks: dict[Parameter, Check] = Field(default_factory=dict)
    sources: tuple[Source, ...] = ()

    @property
    def outlets(self) -> tuple[Outlet, ...]:
        return (*self.users, self.discharge) if self.discharge else self.users

    @property
    def qualities(self) -> set[str]:
        """Every parameter of the water itself that the site file names."""
        named = {name for tank in self.tanks for name in (*tank.quality, *tank.limits)}
        named |= {name for outlet in self.outlets for name in outlet.limits}
        return (named | self.checks.keys()) - {INFLOW, DEMAND, LEVEL}

    @property
    def follows_the_clock(self) -> bool:
        return bool(self.seasons or (self.tariff and self.tariff.periods) or any(user.daily for user in self.users))

    def check(self, parameter: str) -> Check:
        return completed(parameter, self.checks.get(parameter))

    def scale(self, source: str, parameter: str, unit: str) -> Scale | None:
        """From `unit` to the site's unit, or None where there is no way."""
        wanted = self.check(parameter).unit
        tank = next((tank for tank in self.tanks if tank.id == source), None)
        if parameter == LEVEL and tank:
            if conversion(unit, "%"):
                return Scale(tank.max_m3 / 100)
            if tank.area_m2 and (depth := conversion(unit, "m")):
                return Scale(depth.factor * tank.area_m2)
        return conversion(unit, wanted) if wanted else None

    def why_no_scale(self, parameter: str, unit: str) -> str:
        if not (wanted := self.check(parameter).unit):
            return f'it comes in "{unit[:30]}", but the site\'s own unit is not known: set `checks.{parameter}.unit`'
        remedy = ": a depth needs the tank's `area_m2`" if parameter == LEVEL else ""
        return f'"{unit[:30]}" cannot be converted to {wanted}{remedy}'

    @model_validator(mode="after")
    def _pipes_exist(self) -> Self:
        require_unique("tank", (tank.id for tank in self.tanks))
        require_unique("user", (user.id for user in self.users))
        feeders = {tank.id: tank.fed_by for tank in self.tanks}
        for user in self.users:
            _require_known(f'user "{user.id}" is piped to', (*(user.tanks or ()), *user.pipes), "tanks", feeders)
        if self.discharge:
            _require_known("the discharge is piped to", self.discharge.tanks or (), "tanks", feeders)
        for tank in self.tanks:
            _require_known(f'tank "{tank.id}" is fed by', filter(None, [tank.fed_by]), "tanks", feeders)
        for tank in self.tanks:
            chain = [tank.id]
            while (feeder := feeders[chain[-1]]) is not None:
                if feeder in chain:
                    raise ValueError(
                        f"tanks feed each other in a ring, {' ← '.join([*chain, feeder])}: remove a `fed_by`"
                    )
                chain.append(feeder)
        return self

    @model_validator(mode="after")
    def _times_and_prices_exist(self) -> Self:
        months = [month for season in self.seasons.values() for month in set(season)]
        if twice := next((month for month in months if months.count(month) > 1), None):
            raise ValueError(f"month {twice} is in two seasons: keep it in one")
        named = [*self.seasonal_inflow_m3_h, *(name for user in self.users for name in user.seasonal_m3_h)]
        named += [period.season for period in (self.tariff.periods if self.tariff else ()) if period.season]
        _require_known("a figure is given for the season", named, "`seasons`", self.seasons)
        parts: list[Costed | None] = [*self.tanks, self.discharge]
        parts += [pipe for user in self.users for pipe in user.pipes.values()]
        if self.tariff is None and any(part and part.energy_kwh_per_m3 for part in parts):
            raise ValueError("`energy_kwh_per_m3` needs a price: add `tariff: {price_per_kwh: ...}`")
        if self.horizon_h / self.step_h > _MAX_STEPS:
            raise ValueError(f"a plan has at most {_MAX_STEPS} steps: raise `step_h`, or lower `horizon_h`")
        return self

    @model_validator(mode="after")
    def _sources_fit(self) -> Self:
        for name in (INFLOW, DEMAND, LEVEL):
            if name in self.checks and self.checks[name].unit:
                raise ValueError(f"checks.{name} takes no `unit`: its name gives it. State the probe's in `sources`")
        for source in self.sources:
            where = f'the source on "{source.topic}"'
            if source.values.keys() != {INFLOW}:
                ids = [*(tank.id for tank in self.tanks), *(user.id for user in self.users)]
                _require_known(f"{where} has the `id`", [source.id], "tanks and users", ids)
            for name, value in source.values.items():
                unit = value.unit or LEVEL_UNITS.get(name)
                parameter = LEVEL if name in LEVEL_UNITS else name
                if unit and not self.scale(source.id, parameter, unit):
                    raise ValueError(f"{where}, {name}: {self.why_no_scale(parameter, unit)}")
        return self

    @property
    def parameters(self) -> list[str]:
        """Every name that a reading may use."""
        return sorted({INFLOW, DEMAND, LEVEL, *LEVEL_UNITS, *self.qualities})


def _require_known(claim: str, names: Iterable[str], kind: str, known: Iterable[str]) -> None:
    known = list(known)
    for name in names:
        if name not in known:
            raise ValueError(f'{claim} "{name}", but the {kind} are {", ".join(known) or "not given"}')
