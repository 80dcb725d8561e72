"""The `seismic.velocity` section of the site file."""

from statistics import fmean
from typing import Annotated, Self

from pydantic import AfterValidator, Discriminator, Tag, model_validator

from minewatch.settings.base import Settings


def _plausible(speed: float) -> float:
    if not 50 <= speed <= 20_000:
        raise ValueError(f"{speed:g} is no wave speed in m/s: for 5.45 km/s write 5450")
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


class Velocity(Settings):
    """Speeds in m/s. With a range for `vp`, S keeps the ratio that the middles of the two have."""

    vp: SpeedOrRange
    vs: SpeedOrRange | None = None

    @model_validator(mode="after")
    def _s_is_slower(self) -> Self:
        if isinstance(self.vs, tuple) and not isinstance(self.vp, tuple):
            raise ValueError("`vs` can be a range only where `vp` is one")
        if self.vs is not None and middle(self.vs) >= middle(self.vp):
            raise ValueError("`vs` must be below `vp`")
        return self
