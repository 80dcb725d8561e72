"""Named volumes and points of the mine."""

import math
from typing import Annotated, Self, TypeAlias

from pydantic import Field, model_validator

from minewatch.records import Level
from minewatch.settings.base import Coordinate, Name, Positive, Settings, Span

Point: TypeAlias = tuple[float, float, float]

# WGS 84.
RADIUS_M, ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999014e-3


class Place(Settings):
    id: Name
    x: Coordinate
    y: Coordinate
    z: Coordinate

    @property
    def position(self) -> Point:
        return self.x, self.y, self.z


class Box(Settings):
    x: Span
    y: Span
    z: Span

    @property
    def spans(self) -> tuple[tuple[float, float], ...]:
        return self.x, self.y, self.z

    def holds(self, point: Point) -> bool:
        return all(low <= value <= high for value, (low, high) in zip(point, self.spans, strict=True))


class Sphere(Settings):
    centre: tuple[Coordinate, Coordinate, Coordinate]
    radius_m: Positive

    def holds(self, point: Point) -> bool:
        return math.dist(point, self.centre) <= self.radius_m


class Polygon(Settings):
    """An outline in plan, extruded between two elevations."""

    points: Annotated[tuple[tuple[Coordinate, Coordinate], ...], Field(max_length=10_000)]
    z: Span

    @model_validator(mode="after")
    def _has_an_inside(self) -> Self:
        (x0, y0), (x1, y1) = [*dict.fromkeys(self.points), (0, 0), (0, 0)][:2]
        if not any((x1 - x0) * (y - y0) != (y1 - y0) * (x - x0) for x, y in self.points):
            raise ValueError("give three or more `points`, as [x, y], that are not on one line")
        return self

    def holds(self, point: Point) -> bool:
        """By how many sides a ray towards the east crosses."""
        x, y, z = point
        sides = zip(self.points, (*self.points[1:], self.points[0]), strict=True)
        crossings = (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0) for (x0, y0), (x1, y1) in sides if (y0 > y) != (y1 > y))
        return self.z[0] <= z <= self.z[1] and sum(crossings) % 2 == 1


class Zone(Settings):
    """A named volume. Unless `any_event` is off, each event in it raises an alert.

    A `noise_source`, such as an ore pass or a crusher, makes the small events in it noise.
    """

    id: Name
    box: Box | None = None
    sphere: Sphere | None = None
    polygon: Polygon | None = None
    any_event: bool = True
    noise_source: bool = False
    level: Level = "warning"
    clear_after_s: Positive = 600

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if sum(shape is not None for shape in (self.box, self.sphere, self.polygon)) != 1:
            raise ValueError("give the zone either a `box` or a `sphere` or a `polygon`")
        return self

    @property
    def width_m(self) -> float:
        """The longest side of the box that holds it."""
        if self.sphere:
            return 2 * self.sphere.radius_m
        if self.polygon:
            spans = *zip(*self.polygon.points, strict=True), self.polygon.z
            return float(max(max(span) - min(span) for span in spans))
        assert self.box
        return max(high - low for low, high in self.box.spans)

    def holds(self, point: Point) -> bool:
        return any(shape is not None and shape.holds(point) for shape in (self.box, self.sphere, self.polygon))


class Georeference(Settings):
    """One point in both the grid and WGS 84. `north_deg` is the bearing of the grid's y axis."""

    x: Coordinate
    y: Coordinate
    latitude: float = Field(ge=-89, le=89)
    longitude: float = Field(ge=-180, le=180)
    north_deg: float = Field(0, ge=-360, le=360)
    sea_level_z: Coordinate = 0

    def to_grid(self, latitude: float, longitude: float, elevation_m: float) -> Point | None:
        """On the plane that touches the ellipsoid at this point. None beyond 500 km, where no plane will do."""
        out_m, east_m, up_m = _from_earth_centre(latitude, longitude - self.longitude)
        own_out_m, _, own_up_m = own = _from_earth_centre(self.latitude, 0)
        if math.dist((out_m, east_m, up_m), own) > 500_000:
            return None
        tilt, turn = math.radians(self.latitude), math.radians(self.north_deg)
        north_m = (up_m - own_up_m) * math.cos(tilt) - (out_m - own_out_m) * math.sin(tilt)
        return (
            self.x + east_m * math.cos(turn) - north_m * math.sin(turn),
            self.y + east_m * math.sin(turn) + north_m * math.cos(turn),
            self.sea_level_z + elevation_m,
        )


def _from_earth_centre(latitude: float, longitude: float) -> Point:
    sin, cos = math.sin(math.radians(latitude)), math.cos(math.radians(latitude))
    radius_m, angle = RADIUS_M / math.sqrt(1 - ECCENTRICITY_SQUARED * sin**2), math.radians(longitude)
    return (
        radius_m * cos * math.cos(angle),
        radius_m * cos * math.sin(angle),
        radius_m * (1 - ECCENTRICITY_SQUARED) * sin,
    )
