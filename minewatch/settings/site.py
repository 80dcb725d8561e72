"""The top level of the site file."""

from pathlib import Path
from typing import Annotated, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, Field, model_validator

from minewatch.settings.base import Name, Settings, SitePath
from minewatch.settings.links import Http, InfluxDb, Mqtt, SeedLink
from minewatch.settings.seismic import Seismic
from minewatch.settings.tables import Tables
from minewatch.settings.water import Water


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f'"{name}" is no time zone: write UTC, or a name such as Australia/Perth') from None
    return name


class Site(Settings):
    """One mine's settings."""

    site: Name
    state_dir: SitePath = Field(Path("state"), validate_default=True)
    timezone: Annotated[str, AfterValidator(_known_zone)] | None = None
    tables: Tables = Tables()
    seismic: Seismic | None = None
    water: Water | None = None
    mqtt: Mqtt | None = None
    seedlink: tuple[SeedLink, ...] = ()
    influxdb: InfluxDb | None = None
    http: Http | None = None

    @model_validator(mode="after")
    def _watches_something(self) -> Self:
        if self.seismic is None and self.water is None:
            raise ValueError("add a `seismic` section, a `water` section or both")
        if self.seedlink and self.seismic is None:
            raise ValueError("`seedlink` needs a `seismic` section")
        if self.seismic and self.timezone is None and any(entry.is_timed for entry in self.seismic.blasting):
            raise ValueError("blasting times follow the local clock: set `timezone`, such as UTC or Australia/Perth")
        if self.seismic and self.water is None and any(not rule.meters for rule in self.seismic.rules.inrush):
            raise ValueError("an `inrush` rule needs `meters`, or a `water` section for the plant's inflow")
        if self.water and self.water.follows_the_clock and self.timezone is None:
            raise ValueError("tariff periods, seasons and daily demand follow the local clock: set `timezone`")
        return self

    @property
    def zone(self) -> ZoneInfo | None:
        """The zone of the tariff, of daily demand, of blasting, and of times that are written without one."""
        return ZoneInfo(self.timezone) if self.timezone else None
