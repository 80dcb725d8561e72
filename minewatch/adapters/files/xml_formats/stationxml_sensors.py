"""Sensors from StationXML: one for each place at which a station has channels, with the epochs of each."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

from pydantic import ValidationError

from minewatch.adapters.files.safe_xml import children, elements_within, number_at, text_at
from minewatch.adapters.files.sensor_places import Installed, sensors_of_station
from minewatch.errors import InputError
from minewatch.records.channels import MIN_SAMPLING_RATE, ChannelId, quantity_of
from minewatch.records.times import EARLIEST_NS, LATEST_NS, parse_typed_time
from minewatch.settings.sensors import MOST_SENSORS, Sensor
from minewatch.settings.zones import Georeference, Point

_STANDARD = "{http://www.fdsn.org/xml/station/"
_GRID_NAMES = ("x", "easting"), ("y", "northing"), ("z", "rl", "elevation")


class Stations(NamedTuple):
    sensors: list[Sensor]
    has_responses: bool


def read_stations(path: Path, anchor: Georeference | None) -> Stations:
    """A station at one place gives its code as the id. One at several has an id for each, such as `B1.01`."""
    by_code: dict[str, list[tuple[Installed, bool]]] = {}
    has_responses = False
    for network, station in elements_within(path, "Station", 2, "StationXML"):
        code = station.get("code", "").strip()
        for channel in children(station, "Channel") or [station]:
            has_responses |= bool(_units(channel))
            with _naming(f'{path}: station "{code[:60]}":'):
                installed = _installed(network, station, channel, anchor)
                is_slow = 0 < (number_at(channel, "SampleRate") or 0) < MIN_SAMPLING_RATE
            feels_ground = quantity_of(installed.channel.code) != "other" and not is_slow
            by_code.setdefault(code, []).append((installed, feels_ground))
        if len(by_code) > MOST_SENSORS:
            raise InputError(f"{path}: a site has at most {MOST_SENSORS:,} sensors")
    if not by_code:
        raise InputError(f"{path}: holds no station: give sensors as StationXML or as a table")
    sensors: list[Sensor] = []
    for code, own in by_code.items():
        with _naming(f'{path}: station "{code[:60]}"'):
            sensors += sensors_of_station([each for each, feels_ground in own if feels_ground] or [own[0][0]])
    return Stations(sensors, has_responses)


@contextmanager
def _naming(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place} {error}") from None
    except ValidationError as error:
        raise InputError(f"{place} {error.errors()[0]['loc'][0]}: {error.errors()[0]['msg']}") from None


def _units(channel: Element) -> str:
    return text_at(channel, "Response", "InstrumentSensitivity", "InputUnits", "Name").upper()


def _installed(network: Element, station: Element, channel: Element, anchor: Georeference | None) -> Installed:
    """A station with no channels stands for all of them."""
    position = _in_grid(channel) or _in_grid(station) or _on_earth(station, channel, anchor)
    own = ("*", "*") if channel is station else (channel.get("locationCode", ""), channel.get("code", ""))
    name = ChannelId.of(network.get("code") or "*", station.get("code", ""), *own)
    azimuth = (
        number_at(channel, "Azimuth") if name.code.endswith(("N", "1")) and not number_at(channel, "Dip") else None
    )
    north_deg = None if azimuth is None else azimuth - (anchor.north_deg if anchor else 0)
    x, y, z = (round(value, 4) for value in position)
    sensor = Sensor(
        id=name.station,
        x=x,
        y=y,
        z=z,
        kind="accelerometer" if _units(channel).endswith(("2", "2)", "/S/S")) else None,
        orientation=f"{north_deg % 360:.3f}" if north_deg else None,
        channels=(str(name),) if re.fullmatch(r"[^.!]*(\.[^.]*){3}", str(name)) else (),
    )
    start_ns = max(_date_ns(each, "startDate", EARLIEST_NS) for each in (station, channel))
    return Installed(name, start_ns, _date_ns(channel, "endDate", _date_ns(station, "endDate", LATEST_NS)), sensor)


def _date_ns(element: Element, name: str, absent_ns: int) -> int:
    """Files write a year such as 1900 or 2599 for an epoch with no start or no end."""
    if not (text := element.get(name, "").strip()):
        return absent_ns
    if text[:4].isdecimal() and not 1970 < int(text[:4]) < 2199:
        return EARLIEST_NS if int(text[:4]) <= 1970 else LATEST_NS
    return parse_typed_time(text, UTC)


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
