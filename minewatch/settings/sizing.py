"""How events are sized."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from minewatch.settings.base import Positive, Settings, SitePath

_Factor = Annotated[float, Field(ge=-1000, le=1000)]


class LocalMagnitude(Settings):
    """The factors of a sum. Logarithms are to base 10, of quantities in m/s, m, N·m, J and m³."""

    log_ppv: _Factor = 0
    log_distance: _Factor = 0
    distance_km: _Factor = 0
    log_moment: _Factor = 0
    log_energy: _Factor = 0
    log_potency: _Factor = 0
    constant: _Factor = 0

    @model_validator(mode="after")
    def _measures_something(self) -> Self:
        if not (self.log_ppv or self.log_moment or self.log_energy or self.log_potency):
            raise ValueError("give a factor for `log_ppv`, `log_moment`, `log_energy` or `log_potency`")
        return self


class Sizing(Settings):
    stationxml: Annotated[
        tuple[SitePath, ...], BeforeValidator(lambda paths: [paths] if isinstance(paths, str) else paths)
    ] = ()
    density_kg_m3: float = Field(2700, ge=500, le=10_000)
    quality: Positive | None = Field(None, ge=1)
    free_surface: bool = False
    local_magnitude: LocalMagnitude | None = None
    prefer: Literal["mw", "ml"] = "mw"
