"""Check names and values from outside against the site, and make records of them."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import lru_cache
from typing import get_args

from minewatch.adapters.inputs.sensor_names import SensorNames
from minewatch.errors import InputError
from minewatch.records import Fault, Phase, Pick, Reading
from minewatch.records.channels import ChannelId
from minewatch.records.readings import Bound
from minewatch.records.times import format_time, parse_time
from minewatch.settings.site import Site
from minewatch.settings.water import Water
from minewatch.settings.water_probes import IMPOSSIBLE, INFLOW, LEVEL, LEVEL_UNITS
from minewatch.settings.water_units import Scale

_PHASES: dict[str, Phase] = {phase.upper(): phase for phase in get_args(Phase)}
_PHASES |= {"PD": "Pg", "SD": "Sg", "PH": "Pn", "SH": "S", "SV": "S"}
_LEADING_ZEROS = re.compile(r"(?<!\d)0+(?=\d)")


def suggestion(name: str, known: Collection[str]) -> str:
    by_lower = {option.lower(): option for option in known}
    name = name[:100].lower()
    # "S1" is as like "S10" as "S01", letter by letter.
    unpadded = _LEADING_ZEROS.sub("", name)
    close = [option for option in by_lower if _LEADING_ZEROS.sub("", option) == unpadded]
    close = close or difflib.get_close_matches(name, by_lower, n=1)
    return f'; did you mean "{by_lower[close[0]]}"?' if close else ""


def _loosely(name: str) -> str:
    """Without letter case, and without what a spreadsheet does to a name that looks like a number."""
    text = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    return number[1] if (number := re.fullmatch(r"0*(\d+)(?:[.,]0+)?", text[:200])) else text


def _by_loose_name(names: Iterable[str]) -> dict[str, str | None]:
    """None where two names differ only in that way."""
    found: dict[str, str | None] = {}
    for name in set(names):
        key = _loosely(name)
        found[key] = None if key in found else name
    return found


class Validator:
    """The sensors, tanks, users and parameters that one site knows."""

    def __init__(self, site: Site) -> None:
        self.zone, self.tables = site.zone, site.tables
        self.seismic, self.names = site.seismic, SensorNames(site.seismic)
        self.georeference = site.seismic.georeference if site.seismic else None
        self.sensors = frozenset(sensor.id for sensor in site.seismic.sensors) if site.seismic else frozenset()
        tanks, users = (site.water.tanks, site.water.users) if site.water else ((), ())
        self.tanks = [tank.id for tank in tanks]
        self.users = [user.id for user in users]
        self.pumps = [pump.id for pump in site.water.pumps] if site.water else []
        self.catchments = [tank.id for tank in site.water.catchments] if site.water else []
        self._sources = [*self.tanks, *self.users, *self.pumps]
        self._loose_sensors = _by_loose_name(self.sensors)
        self._loose_sources = _by_loose_name(self._sources)
        self.stores = {tank.id: tank.max_m3 for tank in tanks if tank.max_m3}
        self.meters = sorted(site.seismic.rules.meters) if site.seismic else []
        self.parameters = frozenset(site.water.parameters if site.water else ())
        # An inrush rule's meters need the units of a flow, and no plant.
        meters_only = site.water is None and site.seismic and site.seismic.rules.meters
        if water := Water.model_construct(inflow_m3_h=0, tanks=(), users=()) if meters_only else site.water:
            self.parameters |= {INFLOW}
            self._check, self._scale = lru_cache(1000)(water.check), lru_cache(1000)(water.scale)
            self._why_no_scale = water.why_no_scale

    def time(self, value: object) -> int:
        return parse_time(value, self.zone)

    def sensor(self, name: str) -> str:
        if name not in self.sensors:
            raise InputError(f'sensor "{name[:60]}" is not in the sensor table{suggestion(name, self.sensors)}')
        return name

    def sensor_like(self, name: str) -> str:
        """The one sensor that a file can mean by this name, or else the name as it is."""
        if found := name if name in self.sensors else self._loose_sensors.get(_loosely(name)):
            return found
        parts = name.split(".")
        # As NETWORK.STATION and so on, or as STATION.LOCATION and so on.
        readings = ([*codes, "", ""][:4] for codes in (parts, ["", *parts]) if 1 < len(codes) <= 4)
        return next(filter(None, (self.names.of_pick(ChannelId.of(*codes)) for codes in readings)), name)

    def sensor_of(self, channel: ChannelId, networks: Collection[str]) -> str:
        """The sensor of another program's pick, or else the pick's own name.

        `networks` are those of all the picks around it. If none is ours, that program has codes of its own.
        """
        if self.names.networks.isdisjoint(networks):
            channel = channel._replace(network="")
        station = self._loose_sensors.get(_loosely(channel.station)) or channel.station
        found = self.names.of_pick(channel) or self.names.of_pick(channel._replace(station=station))
        return found or ".".join(filter(None, channel))

    def require_in_place(self, sensor: str, time_ns: int) -> None:
        """The service locates with the sensors where they are now."""
        if (own := self.names.sensors[sensor]).epochs and own.at(time_ns) != own:
            raise InputError(
                f"sensor {sensor} had another position or instrument at {format_time(time_ns)}: "
                "use `minewatch replay` for data from that time"
            )

    def source_like(self, name: str) -> str:
        """The same for a tank, a user or a pump."""
        return name if name in self._sources else self._loose_sources.get(_loosely(name)) or name

    def pick(self, sensor: str, phase: object, time: object, number: Callable[[str], float | None]) -> Pick:
        """`number` looks up the optional fields."""
        return self.pick_at(self.sensor(sensor), phase, self.time(time), number)

    def pick_at(self, sensor: str, phase: object, time_ns: int, number: Callable[[str], float | None]) -> Pick:
        known_phase = _PHASES.get(str(phase or "P").strip().upper())
        if known_phase is None:
            raise InputError(f'phase "{str(phase)[:60]}" is neither P nor S, nor Pg, Sg, Pn or Sn')
        sigma_s, azimuth = number("sigma_s"), number("back_azimuth_deg")
        if sigma_s is not None and not 0 <= sigma_s <= 100:
            raise InputError(f"sigma_s {sigma_s:g} is not between 0 and 100 seconds")
        return Pick(
            self.sensor(sensor),
            known_phase,
            time_ns,
            sigma_s or None,
            None if azimuth is None else azimuth % 360,
            number("amplitude"),
        )

    def reading(
        self,
        source: str,
        time_ns: int,
        values: Mapping[str, float | None],
        units: Mapping[str, str] | None = None,
        bounds: Mapping[str, Bound] | None = None,
    ) -> Reading:
        """A tank gives qualities and its level, a user its demand, and a pump its state.

        The inflow may come under any name. Values are brought from `units` to the site's, or are a fault.
        """
        if not self.parameters:
            raise InputError("a water reading came, but the site file has no `water` section")
        if source not in self._sources and INFLOW not in values:
            kinds = "tank, user or pump" if self.pumps else "tank or user"
            raise InputError(f'"{source[:60]}" is not a {kinds} of this site{suggestion(source, self._sources)}')
        values, units, faults = dict(values), dict(units or {}), {}
        for name, unit in LEVEL_UNITS.items():
            stated = units.pop(name, unit)
            if name in values and LEVEL not in values and source in self.stores:
                values[LEVEL], units[LEVEL] = values[name], stated
        for name, unit in units.items():
            if (value := values.get(name)) is None:
                continue
            if scale := self._scale(source, name, unit):
                values[name] = self.scaled(name, value, scale)
            else:
                values[name], faults[name] = None, Fault("unit", value, self._why_no_scale(name, unit))
        return Reading(source, time_ns, values, faults, bounds or {})

    def unit(self, parameter: str) -> str | None:
        return self._check(LEVEL if parameter in LEVEL_UNITS else parameter).unit

    def has_unit(self, parameter: str) -> bool:
        return self.unit(parameter) is not None

    def scaled(self, name: str, value: float, scale: Scale) -> float:
        """A logger's code for no measurement is left as it is, for the checks to find."""
        if scale == Scale() or abs(value) > IMPOSSIBLE or (value and value in self._check(name).sentinels):
            return value
        return float(f"{value * scale.factor + scale.offset:.12g}")

    def only_source(self, hint: str) -> str | None:
        """The tank or user that `hint` names, or else the site's only tank."""
        if (hint := self.source_like(hint)) in self._sources:
            return hint
        return self.tanks[0] if len(self.tanks) == 1 else None
