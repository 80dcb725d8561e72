"""The `seismic` section of the site file."""

from typing import Literal, Self

from pydantic import Field, ValidationInfo, model_validator

from minewatch.settings.base import Name, NonNegative, Positive, PositiveSpan, Settings, SitePath, require_unique
from minewatch.settings.mine_plans import PlanFile
from minewatch.settings.seismic_rules import Blasting, Rules, Statistics
from minewatch.settings.sensors import ChannelPatterns, Sensor
from minewatch.settings.sizing import Sizing
from minewatch.settings.velocity import Velocity
from minewatch.settings.zones import Box, Georeference, Place, Point, Zone

# Of an event that is to be located.
FEWEST_SENSORS = 4


class Picking(Settings):
    """What is left unset follows each channel's sampling rate."""

    band_hz: PositiveSpan | None = None
    sta_s: Positive | None = Field(None, le=10)
    lta_s: Positive | None = None
    trigger_ratio: float = Field(4.0, gt=1)
    picker: Literal["aic", "baer"] = "aic"


class Association(Settings):
    """`min_evidence` is a natural logarithm of odds. `max_searches_per_s` is for each sensor."""

    min_sensors: int = Field(5, ge=FEWEST_SENSORS)
    min_evidence: float = Field(3.0, ge=0, le=1000)
    max_searches_per_s: Positive = 200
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
    channels: ChannelPatterns = ()
    volume: Box
    velocity: Velocity
    delays: dict[Name, Delay] = Field(default_factory=dict)
    cache_dir: SitePath | None = None
    zones: tuple[Zone, ...] = ()
    picking: Picking = Picking()
    association: Association = Association()
    location: Location = Location()
    silent_after_s: Positive = 30
    size: Sizing = Sizing()
    blasting: tuple[Blasting, ...] = ()
    plans: tuple[PlanFile, ...] = Field((), max_length=100)
    workplaces: tuple[Place, ...] = ()
    rules: Rules = Rules()
    statistics: Statistics = Statistics()
    keep_waveforms_mb: NonNegative = 1000
    georeference: Georeference | None = None

    @model_validator(mode="after")
    def _usable_network(self, info: ValidationInfo) -> Self:
        require_unique("sensor", (sensor.id for sensor in self.sensors))
        require_unique("zone", (zone.id for zone in self.zones))
        require_unique("workplace", (place.id for place in self.workplaces))
        zones = [zone.id for zone in self.zones]
        for name in (*(rule.zone for rule in self.rules.each()), *(n for entry in self.blasting for n in entry.zones)):
            if name and name not in zones:
                raise ValueError(
                    f'a rule or blasting time names zone "{name}", but `zones` has {", ".join(zones) or "none"}'
                )
        if strangers := sorted(self.delays.keys() - {sensor.id for sensor in self.sensors}):
            raise ValueError(f"`delays` names {', '.join(strangers)}, which the sensor table does not list")
        places = len({sensor.position for sensor in self.sensors})
        if places < 4 and not (info.context or {}).get("planning"):
            raise ValueError(f"locating needs sensors at four places or more, but the sensor table has only {places}")
        return self

    @property
    def changes_ns(self) -> list[int]:
        """When a sensor was moved or replaced."""
        return sorted({epoch.since for sensor in self.sensors for epoch in sensor.epochs[1:]})

    def at(self, time_ns: int) -> Self:
        """With each sensor as it was at that time."""
        if not any(sensor.epochs for sensor in self.sensors):
            return self
        return self.model_copy(update={"sensors": tuple(sensor.at(time_ns) for sensor in self.sensors)})

    def zones_at(self, point: Point | None) -> list[str]:
        return [zone.id for zone in self.zones if point is not None and zone.holds(point)]

    def in_zone(self, name: str | None, point: Point | None) -> bool:
        """No name means the whole mine."""
        return point is not None and (name is None or any(zone.id == name and zone.holds(point) for zone in self.zones))
