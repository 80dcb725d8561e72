"""Sensors from StationXML."""

import math
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

from pydantic import ValidationError

from minewatch.adapters.files.safe_xml import children, elements, number_at, text_at
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.settings.seismic import MOST_SENSORS, Sensor
from minewatch.settings.zones import Georeference, Point

_STANDARD = "{http://www.fdsn.org/xml/station/"
_GRID_NAMES = ("x", "easting"), ("y", "northing"), ("z", "rl", "elevation")
# A geophone and an accelerometer in one hole are one sensor. Levels of a string are not.
_ONE_PLACE_M = 5.0


class Stations(NamedTuple):
    sensors: list[Sensor]
    has_responses: bool


class _Channel(NamedTuple):
    """`end` sorts an epoch that is still open last."""

    end: str
    position: Point
    north_deg: float | None
    units: str


def read_stations(path: Path, anchor: Georeference | None) -> Stations:
    """A station's code is its sensor's id, and its latest epoch gives its place."""
    by_code: dict[str, list[_Channel]] = {}
    for station in elements(path, "Station", 2, "StationXML"):
        code = station.get("code", "").strip()
        try:
            channels = [_channel(station, channel, anchor) for channel in children(station, "Channel") or [station]]
        except InputError as error:
            raise InputError(f'{path}: station "{code[:60]}": {error}') from None
        by_code.setdefault(code, []).extend(channels)
        if len(by_code) > MOST_SENSORS:
            raise InputError(f"{path}: a site has at most {MOST_SENSORS:,} sensors")
    if not by_code:
        raise InputError(f"{path}: holds no station: sensors come as StationXML or as a table")
    sensors = [_sensor(path, code, channels) for code, channels in by_code.items()]
    return Stations(sensors, any(channel.units for channels in by_code.values() for channel in channels))


def _sensor(path: Path, code: str, channels: list[_Channel]) -> Sensor:
    end = max(channel.end for channel in channels)
    latest = [channel for channel in channels if channel.end == end]
    position = latest[0].position
    if (apart_m := max(math.dist(channel.position, position) for channel in latest)) > _ONE_PLACE_M:
        cause = f"has channels {apart_m:.0f} m apart: give each place a station code of its own, or use a sensor table"
        raise InputError(f'{path}: station "{code[:60]}" {cause}')
    if any(math.dist(channel.position, position) > 1 for channel in channels if channel.end != end):
        log.warning("a station has been moved, and its latest place is taken", file=str(path), station=code)
    north_deg = next((channel.north_deg for channel in latest if channel.north_deg is not None), None)
    units = [channel.units for channel in latest if channel.units]
    is_accelerometer = units and all(unit.endswith(("2", "2)", "/S/S")) for unit in units)
    x, y, z = (round(value, 4) for value in position)
    try:
        return Sensor(
            id=code,
            x=x,
            y=y,
            z=z,
            kind="accelerometer" if is_accelerometer else None,
            orientation=f"{north_deg % 360:.3f}" if north_deg else None,
        )
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f'{path}: station "{code[:60]}": {first["loc"][0]}: {first["msg"]}') from None


def _channel(station: Element, channel: Element, anchor: Georeference | None) -> _Channel:
    position = _in_grid(channel) or _in_grid(station) or _on_earth(station, channel, anchor)
    is_north = channel is not station and channel.get("code", "").endswith(("N", "1"))
    azimuth = number_at(channel, "Azimuth") if is_north and not number_at(channel, "Dip") else None
    return _Channel(
        channel.get("endDate") or station.get("endDate") or "open",
        position,
        None if azimuth is None else azimuth - (anchor.north_deg if anchor else 0),
        text_at(channel, "Response", "InstrumentSensitivity", "InputUnits", "Name").upper(),
    )


def _in_grid(element: Element) -> Point | None:
    """From x, y and z as elements or attributes in a namespace beside the standard's."""
    stated = {child.tag: child.text or "" for child in element} | element.attrib
    extra = {
        tag.rpartition("}")[2].lower(): text
        for tag, text in stated.items()
        if tag.startswith("{") and not tag.startswith(_STANDARD)
    }
    texts = [next((extra[name] for name in names if name in extra), None) for names in _GRID_NAMES]
    if None in texts:
        return None
    try:
        x, y, z = (float(str(text)) for text in texts)
    except ValueError:
        x = y = z = math.nan
    if not all(abs(value) <= 1e9 for value in (x, y, z)):
        raise InputError(f"x, y and z are not coordinates in metres: {', '.join(str(text)[:30] for text in texts)}")
    return x, y, z


def _metres(element: Element, name: str) -> float | None:
    is_feet = any(child.get("unit", "").lower() in ("feet", "ft") for child in children(element, name))
    value = number_at(element, name)
    return value * 0.3048 if value and is_feet else value


def _on_earth(station: Element, channel: Element, anchor: Georeference | None) -> Point:
    if anchor is None:
        raise InputError(
            "has a latitude and a longitude, and no x, y and z: set `seismic.georeference` to one point's x, y, "
            "latitude and longitude"
        )
    holder = channel if text_at(channel, "Latitude") else station
    latitude, longitude = number_at(holder, "Latitude"), number_at(holder, "Longitude")
    elevation_m, ground_m = _metres(holder, "Elevation"), _metres(station, "Elevation")
    if latitude is None or longitude is None or elevation_m is None:
        raise InputError("needs a Latitude, a Longitude and an Elevation")
    # A channel's elevation should be its sensor's, but many files repeat that of the ground above it.
    if elevation_m == ground_m:
        elevation_m -= _metres(channel, "Depth") or 0
    if (position := anchor.to_grid(latitude, longitude, elevation_m)) is None:
        raise InputError(f"at {latitude:g}, {longitude:g} is over 500 km from `seismic.georeference`")
    return position
