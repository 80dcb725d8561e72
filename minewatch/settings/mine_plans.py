"""An entry of `seismic.plans`: a drawing of the mine."""

from typing import Literal

from pydantic import model_validator

from minewatch.settings.base import Coordinate, Name, Settings, SitePath

METRES_IN = {"m": 1.0, "ft": 0.3048, "us_ft": 1200 / 3937, "in": 0.0254, "mm": 0.001, "cm": 0.01, "km": 1000.0}


class PlanFile(Settings):
    """`z` puts the whole drawing at one elevation. Without `layers`, those that the file has switched on are drawn."""

    path: SitePath
    units: Literal["m", "ft", "us_ft", "in", "mm", "cm", "km"] | None = None
    z: Coordinate | None = None
    layers: tuple[Name, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _may_be_a_path_alone(cls, given: object) -> object:
        return {"path": given} if isinstance(given, str) else given
