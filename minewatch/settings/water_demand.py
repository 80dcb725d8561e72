"""Demand from what a mine does: equations 1 to 4 of Zhang et al. (2022), Sensors 22:883.

The paper gives no units, so each equation is taken as a day's volume. A term that is left out is zero.
"""

from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from minewatch.settings.base import NonNegative, Settings

Hours = Annotated[float, Field(ge=0, le=24)]


class _Equation(Settings):
    _PRODUCTS: ClassVar[tuple[tuple[str, ...], ...]]

    @model_validator(mode="after")
    def _products_are_whole(self) -> Self:
        for factors in self._PRODUCTS:
            absent = [name for name in factors if name not in self.model_fields_set]
            if 0 < len(absent) < len(factors):
                raise ValueError(
                    f"{' × '.join(factors)} are multiplied together, so all are needed: add {', '.join(absent)}"
                )
        return self


class Underground(_Equation):
    """Q1 = S n + G α + Y m + L + C t."""

    _PRODUCTS = ("fire_m3", "fires_per_year"), ("support_m3_day", "supports"), ("dust_m3_h", "dust_h_day")

    fire_m3: NonNegative = 0
    fires_per_year: NonNegative = 0
    grout_m3_day: NonNegative = 0
    grout_water_share: Annotated[float, Field(ge=0, le=1)] = 0.6
    support_m3_day: NonNegative = 0
    supports: NonNegative = 0
    cooling_m3_day: NonNegative = 0
    dust_m3_h: NonNegative = 0
    dust_h_day: Hours = 0

    @property
    def m3_day(self) -> float:
        safety = self.fire_m3 * self.fires_per_year / 365 + self.dust_m3_h * self.dust_h_day
        production = self.grout_m3_day * self.grout_water_share + self.support_m3_day * self.supports
        return safety + production + self.cooling_m3_day


class Surface(_Equation):
    """Q2 = q D d / 365 + S n."""

    _PRODUCTS = ("sprinkling_l_m2_day", "road_m2", "sprinkling_days_per_year"), ("fire_m3", "fires_per_year")

    sprinkling_l_m2_day: NonNegative = 0
    road_m2: NonNegative = 0
    sprinkling_days_per_year: Annotated[float, Field(ge=0, le=366)] = 0
    fire_m3: NonNegative = 0
    fires_per_year: NonNegative = 0

    @property
    def m3_day(self) -> float:
        sprinkling = self.sprinkling_l_m2_day / 1000 * self.road_m2 * self.sprinkling_days_per_year
        return (sprinkling + self.fire_m3 * self.fires_per_year) / 365


class Machine(Settings):
    m3_h: NonNegative
    h_day: Hours = 24


class Processing(Settings):
    """Q3 = XZ T1 + XT T2 + H T3 + G T4 + L T5."""

    heavy_medium: Machine | None = None
    jigging: Machine | None = None
    heat_exchange: Machine | None = None
    boiler: Machine | None = None
    cooling: Machine | None = None

    @property
    def m3_day(self) -> float:
        return float(sum(machine.m3_h * machine.h_day for _, machine in self if machine))


class Domestic(_Equation):
    """Q4 = N g + S l."""

    _PRODUCTS = ("residents", "resident_l_day"), ("green_m2", "greening_l_m2_day")

    residents: NonNegative = 0
    resident_l_day: NonNegative = 0
    green_m2: NonNegative = 0
    greening_l_m2_day: NonNegative = 0

    @property
    def m3_day(self) -> float:
        return (self.residents * self.resident_l_day + self.green_m2 * self.greening_l_m2_day) / 1000


class DemandModel(Settings):
    """The sum of the equations that are given."""

    underground: Underground | None = None
    surface: Surface | None = None
    processing: Processing | None = None
    domestic: Domestic | None = None

    @property
    def m3_h(self) -> float:
        return float(sum(equation.m3_day for _, equation in self if equation)) / 24

    @model_validator(mode="after")
    def _is_a_flow(self) -> Self:
        if not self.model_fields_set:
            raise ValueError("give `underground`, `surface`, `processing` or `domestic`")
        if self.m3_h > 1e9:
            raise ValueError(f"this comes to {self.m3_h:.3g} m³/h: check the units")
        return self
