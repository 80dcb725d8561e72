"""The `seismic` section of the site file."""

import math
import re
from typing import Literal, Self

from pydantic import Field, model_validator

from minewatch.settings.base import (
    Coordinate,
    Name,
    Positive,
    PositiveSpan,
    Settings,
    SitePath,
    Span,
    require_unique,
)
from minewatch.settings.velocity import Velocity


class Sensor(Settings):
    id: Name
    x: Coordinate
    y: Coordinate
    z: Coordinate
    kind: str | None = None
    sensitivity: Positive | None = None
    orientation: str | None = None

    @property
    def position(self) -> tuple[float, float, float]:
        return self.x, self.y, self.z

    @property
    def turned_deg(self) -> float | None:
        """The orientation, where it is a number: the azimuth of the N or 1 component, clockwise from grid north."""
        is_number = re.fullmatch(r"[-+]?\d{1,3}([.,]\d+)?", self.orientation or "")
        return float(is_number[0].replace(",", ".")) if is_number else None


class Box(Settings):
    x: Span
    y: Span
    z: Span

    @property
    def spans(self) -> tuple[tuple[float, float], ...]:
        return self.x, self.y, self.z

    def holds(self, point: tuple[float, float, float]) -> bool:
        return all(low <= value <= high for value, (low, high) in zip(point, self.spans, strict=True))


class Sphere(Settings):
    centre: tuple[Coordinate, Coordinate, Coordinate]
    radius_m: Positive

    def holds(self, point: tuple[float, float, float]) -> bool:
        return math.dist(point, self.centre) <= self.radius_m


class Zone(Settings):
    """A named place where any event raises an alert."""

    id: Name
    box: Box | None = None
    sphere: Sphere | None = None
    level: Literal["info", "warning", "critical"] = "warning"
    clear_after_s: Positive = 600

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if (self.box is None) == (self.sphere is None):
            raise ValueError("give the zone either a `box` or a `sphere`")
        return self

    def holds(self, point: tuple[float, float, float]) -> bool:
        return any(shape is not None and shape.holds(point) for shape in (self.box, self.sphere))


class Picking(Settings):
    """What is left unset follows each channel's sampling rate."""

    band_hz: PositiveSpan | None = None
    sta_s: Positive | None = Field(None, le=10)
    lta_s: Positive | None = None
    trigger_ratio: float = Field(4.0, gt=1)
    picker: Literal["aic", "baer"] = "aic"


class Association(Settings):
    min_sensors: int = Field(5, ge=4)
    tolerance_s: Positive | None = Field(None, le=10)
    wait_s: Positive = Field(3.0, le=600)


Objective = Literal["robust", "least-squares", "l1", "edt", "1plus"]
Minimiser = Literal[
    "pso", "full-grid", "nested-grid", "directed-grid", "octree", "differential-evolution", "simulated-annealing"
]


class Location(Settings):
    objective: Objective = "robust"
    minimiser: Minimiser = "pso"


class Delay(Settings):
    """How much later than the velocity model predicts a sensor's picks come."""

    p_s: float = Field(0, ge=-10, le=10)
    s_s: float = Field(0, ge=-10, le=10)


class Seismic(Settings):
    sensors: tuple[Sensor, ...]
    volume: Box
    velocity: Velocity
    delays: dict[Name, Delay] = Field(default_factory=dict)
    cache_dir: SitePath | None = None
    zones: tuple[Zone, ...] = ()
    picking: Picking = Picking()
    association: Association = Association()
    location: Location = Location()
    silent_after_s: Positive = 30

    @model_validator(mode="after")
    def _usable_network(self) -> Self:
        require_unique("sensor", (sensor.id for sensor in self.sensors))
        require_unique("zone", (zone.id for zone in self.zones))
        if strangers := sorted(self.delays.keys() - {sensor.id for sensor in self.sensors}):
            raise ValueError(f"`delays` names {', '.join(strangers)}, which the sensor table does not")
        places = len({sensor.position for sensor in self.sensors})
        if places < 4:
            raise ValueError(f"locating needs sensors at four places or more, and these are at {places}")
        return self
