"""The `seismic.velocity` section of the site file."""

from statistics import fmean
from typing import Annotated, Self, TypeVar

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from minewatch.settings.base import Coordinate, Settings, SitePath


def _plausible(speed: float) -> float:
    if not 50 <= speed <= 20_000:
        raise ValueError(f"{speed:g} is not a plausible wave speed in m/s: for 5.45 km/s write 5450")
    return speed


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("write the slower speed first")
    return pair


Speed = Annotated[float, AfterValidator(_plausible)]
SpeedOrRange = Annotated[
    Annotated[Speed, Tag("<one>")] | Annotated[tuple[Speed, Speed], AfterValidator(_ascending), Tag("<range>")],
    Discriminator(lambda value: "<range>" if isinstance(value, list | tuple) else "<one>"),
]


def middle(speed: float | tuple[float, float]) -> float:
    return fmean(speed) if isinstance(speed, tuple) else speed


class _Speeds(Settings):
    vp: Speed
    vs: Speed | None = None

    @model_validator(mode="after")
    def _s_is_slower(self) -> Self:
        if self.vs is not None and self.vs >= self.vp:
            raise ValueError("`vs` must be below `vp`")
        return self


class Layer(_Speeds):
    elevation: Coordinate = Field(alias="top")


class Node(_Speeds):
    elevation: Coordinate = Field(alias="z")


_Level = TypeVar("_Level", Layer, Node)


def _from_the_top(levels: tuple[_Level, ...]) -> tuple[_Level, ...]:
    if len({level.elevation for level in levels}) < len(levels):
        raise ValueError("two entries have the same elevation")
    if len({level.vs is None for level in levels}) > 1:
        raise ValueError("give `vs` for every entry or for none")
    return tuple(sorted(levels, key=lambda level: -level.elevation))


class Velocity(Settings):
    """Speeds in m/s. With a range for `vp`, S keeps the ratio that the middles of the two have."""

    vp: SpeedOrRange | None = None
    vs: SpeedOrRange | None = None
    layers: Annotated[tuple[Layer, ...], Field(min_length=1), AfterValidator(_from_the_top)] | None = None
    profile: Annotated[tuple[Node, ...], Field(min_length=1), AfterValidator(_from_the_top)] | None = None
    grid: SitePath | None = None
    vp_factor: float = Field(1, ge=0.2, le=5)
    vs_factor: float = Field(1, ge=0.2, le=5)

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        if sum(model is not None for model in (self.vp, self.layers, self.profile, self.grid)) != 1:
            raise ValueError("give exactly one of `vp`, `layers`, `profile` and `grid`")
        if self.vs is None:
            return self
        if self.vp is None:
            raise ValueError(
                "`vs` can be given here only with `vp`: layers, profiles and grids hold their own S velocities"
            )
        if isinstance(self.vs, tuple) and not isinstance(self.vp, tuple):
            raise ValueError("`vs` can be a range only if `vp` is a range too")
        if middle(self.vs) >= middle(self.vp):
            raise ValueError("`vs` must be below `vp`")
        return self
