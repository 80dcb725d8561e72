"""The `water` section of the site file."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from minewatch.settings.base import Name, NonNegative, Positive, Settings, require_unique
from minewatch.settings.tariff import Month, Tariff
from minewatch.settings.water_plant import OUTFALL, Costed, Discharge, Limit, Outlet, Pump, Tank, User
from minewatch.settings.water_probes import (
    DEMAND,
    DISCHARGE,
    INFLOW,
    LEVEL,
    LEVEL_UNITS,
    POWER,
    PUMPS_RUNNING,
    SWITCHES,
    Check,
    Parameter,
    Source,
    completed,
)
from minewatch.settings.water_units import Scale, conversion

Objective = Literal["cost", "liu", "zhang", "time"]
Solver = Literal["exact", "ldiw-pso", "ediw-pso", "adiw-pso", "ga", "gapso", "tsa-gapso"]
_MAX_STEPS, _MOST_PUMPS = 744, 100


class SwarmSize(Settings):
    """Zhang's. Every swarm is allowed `particles` × `iterations` evaluations."""

    particles: Annotated[int, Field(ge=4, le=2000)] = 100
    iterations: Annotated[int, Field(ge=1, le=100_000)] = 300


class Water(Settings):
    inflow_m3_h: NonNegative = 0
    seasonal_inflow_m3_h: dict[Name, NonNegative] = Field(default_factory=dict)
    tanks: tuple[Tank, ...] = Field(min_length=1)
    pumps: tuple[Pump, ...] = Field((), max_length=_MOST_PUMPS)
    users: tuple[User, ...] = ()
    discharge: Discharge | None = None
    tariff: Tariff | None = None
    seasons: dict[Name, tuple[Month, ...]] = Field(default_factory=dict)

    horizon_h: Annotated[float, Field(ge=1 / 60, le=744)] = 24
    step_h: Annotated[float, Field(ge=1 / 60, le=744)] = 1
    period_s: Positive = 300
    objective: Objective = "cost"
    solver: Solver = "exact"
    swarm: SwarmSize = SwarmSize()
    time_limit_s: Annotated[float, Field(ge=0.1, le=120)] = 4

    stale_after_s: Positive = 3600
    surge_percent: Positive = 30
    surge_window_s: Positive = 10_800
    clear_after_s: NonNegative | None = None
    checks: dict[Parameter, Check] = Field(default_factory=dict)
    sources: tuple[Source, ...] = ()

    @property
    def outlets(self) -> tuple[Outlet, ...]:
        return (*self.users, outfall) if (outfall := self.outfall) else self.users

    @property
    def outfall(self) -> Discharge | None:
        """The discharge, with the dams that are pumped to it. Unless it lists them, other dams do not reach it."""
        if self.discharge is None or not self.pumps:
            return self.discharge
        lifted, piped = {pump.source for pump in self.pumps}, self.discharge.tanks
        piped = tuple(tank.id for tank in self.tanks if tank.id not in lifted) if piped is None else piped
        return self.discharge.model_copy(update={"tanks": (*piped, *(p.source for p in self.pumps if p.to == OUTFALL))})

    @property
    def dams(self) -> list[Tank]:
        """The tanks that a pump draws from or fills."""
        ends = {end for pump in self.pumps for end in (pump.source, pump.to)}
        return [tank for tank in self.tanks if tank.id in ends]

    @property
    def catchments(self) -> list[Tank]:
        """The tanks with an inflow of their own. Every dam may have one, if only seepage."""
        dams = {dam.id for dam in self.dams}
        return [tank for tank in self.tanks if tank.inflow_m3_h is not None or tank.id in dams]

    def limits_on(self, tank: Tank, parameter: str) -> list[Limit]:
        """The tank's own, and those of all that is piped to it."""
        holders: list[Tank | Outlet] = [tank, *(outlet for outlet in self.outlets if outlet.piped_to(tank))]
        return [holder.limits[parameter] for holder in holders if parameter in holder.limits]

    def require_solvable(self) -> None:
        """Raises `ValueError`."""
        if self.pumps and (self.solver, self.objective) != ("exact", "cost"):
            asked = f"the solver {self.solver}" if self.solver != "exact" else f"the objective {self.objective}"
            raise ValueError(
                f"{asked} cannot switch whole pumps: a plant with `pumps` needs `solver: exact` and `objective: cost`"
            )

    @property
    def qualities(self) -> set[str]:
        """Every parameter of the water itself that the site file names."""
        named = {name for tank in self.tanks for name in (*tank.quality, *tank.limits)}
        named |= {name for outlet in self.outlets for name in outlet.limits}
        return (named | self.checks.keys()) - {INFLOW, DEMAND, LEVEL, DISCHARGE, PUMPS_RUNNING}

    @property
    def follows_the_clock(self) -> bool:
        timed_tariff = self.tariff and (self.tariff.periods or self.tariff.peak_charge)
        return bool(
            self.seasons or timed_tariff or any(u.daily for u in self.users) or any(t.daily for t in self.tanks)
        )

    def check(self, parameter: str) -> Check:
        return completed(parameter, self.checks.get(parameter))

    def stale_s(self, parameter: str) -> float:
        """How long a reading of it stays fresh."""
        return self.check(parameter).stale_after_s or self.stale_after_s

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
    def _water_comes_from_somewhere(self) -> Self:
        catchments = {tank.id for tank in self.catchments}
        for tank in self.tanks:
            if "rate_m3_h" not in tank.model_fields_set and (tank.fed_by or tank.id not in catchments):
                other = "" if tank.fed_by else ", an `inflow_m3_h` of its own, or a pump"
                raise ValueError(f'tank "{tank.id}" needs the `rate_m3_h` of the stage that fills it{other}')
            if tank.daily and tank.inflow_m3_h is None:
                raise ValueError(f'tank "{tank.id}" has `daily` factors, but no `inflow_m3_h` to apply them to')
        if "inflow_m3_h" not in self.model_fields_set and not catchments:
            raise ValueError("`inflow_m3_h` is required, for the plant or for a tank")
        return self

    @model_validator(mode="after")
    def _pumps_fit(self) -> Self:
        tanks = [tank.id for tank in self.tanks]
        require_unique("pump", (pump.id for pump in self.pumps))
        for pump in self.pumps:
            if pump.id in (*tanks, *(user.id for user in self.users)):
                raise ValueError(
                    f'pump "{pump.id}" has the id of a tank or user, so their readings would be mixed up: '
                    "give it another id"
                )
            _require_known(f'pump "{pump.id}" draws from', [pump.source], "tanks", tanks)
            _require_known(
                f'pump "{pump.id}" delivers to', [pump.to], "places that it can deliver to", [*tanks, OUTFALL]
            )
            if pump.to == pump.source:
                raise ValueError(f'pump "{pump.id}" delivers to the tank that it draws from')
        if self.pumps and OUTFALL in tanks:
            raise ValueError(f'a pump\'s `to: {OUTFALL}` means the discharge: give the tank "{OUTFALL}" another id')
        if dam := next((dam for dam in self.dams if not dam.max_m3), None):
            raise ValueError(
                f'tank "{dam.id}" needs `max_m3`, since a pump that is on or off needs storage at each end'
            )
        self.require_solvable()
        return self

    @model_validator(mode="after")
    def _times_and_prices_exist(self) -> Self:
        months = [month for season in self.seasons.values() for month in set(season)]
        if twice := next((month for month in months if months.count(month) > 1), None):
            raise ValueError(f"month {twice} is in two seasons: keep it in one")
        named = [*self.seasonal_inflow_m3_h, *(name for user in self.users for name in user.seasonal_m3_h)]
        timed = (*self.tariff.periods, self.tariff.peak_charge) if self.tariff else ()
        named += [hours.season for hours in timed if hours and hours.season]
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
                raise ValueError(
                    f"checks.{name} takes no `unit`: its name gives it. State the probe's unit in `sources`"
                )
        for source in self.sources:
            units = {name: value.unit for name, value in source.values.items()}
            self.require_readable(f'the source on "{source.topic}"', source.id, units)
        return self

    def require_readable(self, where: str, source: str, units: Mapping[str, str | None]) -> None:
        """Of values that the site file maps to a tank, user, pump or meter. Raises `ValueError`."""
        if units.keys() != {INFLOW}:
            ids = [*(tank.id for tank in self.tanks), *(user.id for user in self.users), *(p.id for p in self.pumps)]
            kinds = "tanks, users and pumps" if self.pumps else "tanks and users"
            _require_known(f"{where} has the `id`", [source], kinds, ids)
        for name, stated in units.items():
            unit, parameter = stated or LEVEL_UNITS.get(name), LEVEL if name in LEVEL_UNITS else name
            if unit and not self.scale(source, parameter, unit):
                raise ValueError(f"{where}, {name}: {self.why_no_scale(parameter, unit)}")

    @property
    def parameters(self) -> list[str]:
        """Every name that a reading may use."""
        of_pumps = (*SWITCHES, POWER, PUMPS_RUNNING) if self.pumps else ()
        of_discharge = [DISCHARGE] if self.discharge or self.pumps else []
        return sorted({INFLOW, DEMAND, LEVEL, *LEVEL_UNITS, *self.qualities, *of_pumps, *of_discharge})


def _require_known(claim: str, names: Iterable[str], kind: str, known: Iterable[str]) -> None:
    known = list(known)
    for name in names:
        if name not in known:
            raise ValueError(f'{claim} "{name}", but the {kind} are {", ".join(known) or "not given"}')
