"""A catalogue of events from QuakeML: our own export, or another system's."""

from collections import Counter
from collections.abc import Iterator
from datetime import UTC
from pathlib import Path
from xml.etree.ElementTree import Element

from minewatch.adapters.files.catalogue_fields import catalogue_event, kind_of
from minewatch.adapters.files.safe_xml import children, number_at, text_at
from minewatch.adapters.files.xml_formats.quakeml_picks import NAMESPACE, named_events, preferred
from minewatch.adapters.payloads.events import MEASURES
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.records import Event, Origin
from minewatch.records.times import parse_time
from minewatch.settings.zones import Georeference, Point


def read_quakeml_events(path: Path, anchor: Georeference | None) -> Iterator[Event]:
    """Each by its preferred origin and magnitude. Without an `anchor`, latitude and longitude give no position."""
    problems = Counter[str]()
    for name, element in named_events(path):
        try:
            event = _event(name, element, anchor, problems)
        except InputError as error:
            raise InputError(f'{path}: event "{name[:100]}": {error}') from None
        if event:
            yield event
    for problem, count in problems.items():
        log.warning(problem, file=str(path), count=count)


def _own(element: Element, name: str) -> str:
    return element.findtext(f"{{{NAMESPACE}}}{name}") or ""


def _event(name: str, event: Element, anchor: Georeference | None, problems: Counter[str]) -> Event | None:
    found = preferred(event, "origin", "preferredOriginID")
    source = Element("origin") if found is None else found
    times = text_at(source, "time", "value"), _own(event, "time"), text_at(event, "pick", "time", "value")
    if not any(times):
        problems["events that have no time are left out"] += 1
        return None
    origin = Origin(
        parse_time(next(filter(None, times)), UTC),
        _position(source, anchor, problems),
        None,
        number_at(source, "quality", "standardError"),
        _covariance(source),
        number_at(source, "time", "uncertainty"),
        tuple(_own(event, "flags").split()),
        (),
    )
    figures, scale = {measure: number_at(event, measure) for measure in MEASURES}, ""
    chosen = preferred(event, "magnitude", "preferredMagnitudeID")
    for magnitude in children(event, "magnitude"):
        value, its_scale = number_at(magnitude, "mag", "value"), text_at(magnitude, "type")
        if its_scale.lower().startswith("mw"):
            figures |= {"mw": value, "mw_error": number_at(magnitude, "mag", "uncertainty")}
        elif its_scale.lower() == "ml":
            figures["ml"] = value
        if magnitude is chosen:
            figures["magnitude"], scale = value, its_scale
    return catalogue_event(name, origin, kind_of(text_at(event, "type")), _own(event, "reason"), scale, figures)


def _position(origin: Element, anchor: Georeference | None, problems: Counter[str]) -> Point | None:
    """Mine systems put the grid's x, y and z beside the latitude, each in a namespace of its own."""
    x, y, z = (number_at(origin, axis) for axis in "xyz")
    if x is not None and y is not None and z is not None:
        return x, y, z
    latitude, longitude, depth_m = (number_at(origin, name, "value") for name in ("latitude", "longitude", "depth"))
    if latitude is None or longitude is None or depth_m is None:
        return None
    if position := anchor and anchor.to_grid(latitude, longitude, -depth_m):
        return position
    problems["events in latitude and longitude have no position: set `seismic.georeference` to a point near them"] += 1
    return None


def _covariance(origin: Element) -> tuple[tuple[float, ...], ...] | None:
    if not (cells := _own(origin, "covariance").split()):
        return None
    try:
        values = [float(cell) for cell in cells]
    except ValueError:
        values = []
    if len(values) != 9 or not all(abs(value) < 1e30 for value in values) or min(values[::4]) < 0:
        raise InputError("its covariance should be nine numbers, with no negative variance")
    return tuple(tuple(values[i : i + 3]) for i in (0, 3, 6)) if any(values) else None
