"""The catalogue as QuakeML 1.2, through ObsPy.

QuakeML knows only latitude, longitude and depth. The grid's coordinates, and whatever else it has no
element for, go beside them in a namespace of our own.
"""

import io
import math
import re
from collections.abc import Iterable
from itertools import islice
from typing import Any, TextIO

from obspy import UTCDateTime
from obspy.core import event as quake

from minewatch.adapters.files.xml_formats.quakeml_picks import NAMESPACE
from minewatch.adapters.payloads.events import MEASURES
from minewatch.records import Event, Origin, Size
from minewatch.records.times import format_time
from minewatch.settings.seismic import Seismic
from minewatch.settings.zones import ECCENTRICITY_SQUARED, RADIUS_M, Georeference, Point

_TYPES = {"rock": "induced or triggered event", "blast": "mining explosion", "noise": "not existing"}


def write_quakeml(events: Iterable[Event], site: str, settings: Seismic, file: TextIO) -> int:
    """A hundred events at a time, since ObsPy holds a whole catalogue in memory."""
    x, y, _ = (sum(span) / 2 for span in settings.volume.spans)
    anchor = settings.georeference or Georeference(x=x, y=y, latitude=0, longitude=0)
    note = "Mine-grid metres are in each origin's x, y and z."
    if not settings.georeference:
        note += " The site has no georeference, so latitude and longitude count from the centre of its volume."
    root, count, rest = f"smi:local/{_safe(site)}", 0, iter(events)

    def text(batch: list[Any]) -> str:
        buffer = io.BytesIO()
        quake.Catalog(batch, resource_id=root, description=note).write(buffer, "QUAKEML", nsmap={"mine": NAMESPACE})
        return buffer.getvalue().decode()

    head, close, tail = text([]).rpartition("</eventParameters>")
    file.write(head.rstrip(" "))
    while batch := [_event(event, f"{root}/{_safe(event.id)}", anchor) for event in islice(rest, 100)]:
        body = text(batch)
        file.write("    " + body[body.index("<event ") : body.rindex("</eventParameters>")].rstrip(" "))
        count += len(batch)
    file.write(f"  {close}{tail}")
    return count


def _safe(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9.-]", lambda match: f"~{ord(match[0]):x}~", name)


def _text(text: str) -> str:
    return re.sub(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", text)


def _extend(element: Any, **values: object) -> Any:
    stated = {name: _text(str(value)) for name, value in values.items() if value is not None}
    element.extra = {name: {"value": value, "namespace": NAMESPACE} for name, value in stated.items()}
    return element


def _event(event: Event, name: str, anchor: Georeference) -> Any:
    origin, size = event.origin, event.size or Size(())
    result = quake.Event(resource_id=name, event_type=_TYPES[event.kind])
    if review := event.review:
        result.creation_info = quake.CreationInfo(author=_text(review.by), creation_time=UTCDateTime(ns=review.time_ns))
        if review.comment:
            result.comments.append(quake.Comment(resource_id=f"{name}/comment", text=_text(review.comment)))
    for i, (pick, phase, _, _) in enumerate(origin.arrivals):
        known = quake.Pick(
            resource_id=f"{name}/pick/{i}",
            time=UTCDateTime(ns=pick.time_ns),
            time_errors={"uncertainty": pick.sigma_s},
            waveform_id=_stream(pick.sensor),
            phase_hint=phase,
            evaluation_mode="automatic",
        )
        result.picks.append(_extend(known, sensor=pick.sensor))
    for i, shaking in enumerate(size.sensors):
        if shaking.ppv_m_s:
            peak = {"generic_amplitude": shaking.ppv_m_s, "type": "PPV", "unit": "m/s"}
            amplitude = quake.Amplitude(resource_id=f"{name}/ppv/{i}", waveform_id=_stream(shaking.sensor), **peak)
            result.amplitudes.append(amplitude)
    if origin.position:
        result.origins.append(_origin(origin, origin.position, name, anchor, event))
        result.preferred_origin_id = f"{name}/origin"
    for scale, value, error in (("Mw", size.mw, size.mw_error), ("ML", size.ml, None)):
        if value is not None:
            where = {"resource_id": f"{name}/{scale}", "origin_id": result.preferred_origin_id}
            stated = {"mag": round(value, 2), "mag_errors": {"uncertainty": error and round(error, 2)}}
            result.magnitudes.append(quake.Magnitude(magnitude_type=scale, **stated, **where))
    result.preferred_magnitude_id = size.scale and f"{name}/{size.scale}"
    measures = {field: getattr(size, field) for field in MEASURES[2:]}
    # An origin must have a place, so an event with none keeps its time here.
    measures["time"] = None if origin.position else format_time(origin.time_ns)
    return _extend(
        result, id=event.id, kind=event.kind, reason=event.reason, flags=" ".join(event.flags) or None, **measures
    )


def _stream(sensor: str) -> Any:
    """The schema allows a station code eight characters."""
    return quake.WaveformStreamID(network_code="", station_code=_text(sensor)[:8])


def _origin(origin: Origin, position: Point, name: str, anchor: Georeference, event: Event) -> Any:
    x, y, z = position
    cos, sin = math.cos(math.radians(anchor.north_deg)), math.sin(math.radians(anchor.north_deg))
    east_m, north_m = (x - anchor.x) * cos + (y - anchor.y) * sin, (y - anchor.y) * cos - (x - anchor.x) * sin
    # The ellipsoid's two radii of curvature at the anchor.
    squeeze = 1 - ECCENTRICITY_SQUARED * math.sin(math.radians(anchor.latitude)) ** 2
    east_radius_m = RADIUS_M / squeeze**0.5 * math.cos(math.radians(anchor.latitude))
    north_radius_m = RADIUS_M * (1 - ECCENTRICITY_SQUARED) / squeeze**1.5
    covariance = origin.covariance_m2 or ((0.0,) * 3,) * 3
    arrivals = [
        quake.Arrival(
            resource_id=f"{name}/arrival/{i}",
            pick_id=f"{name}/pick/{i}",
            phase=phase,
            time_residual=residual_s,
            time_weight=float(used),
        )
        for i, (_, phase, residual_s, used) in enumerate(origin.arrivals)
    ]
    result = quake.Origin(
        resource_id=f"{name}/origin",
        time=UTCDateTime(ns=origin.time_ns),
        time_errors={"uncertainty": origin.time_error_s},
        latitude=anchor.latitude + math.degrees(north_m / north_radius_m),
        longitude=(anchor.longitude + math.degrees(east_m / east_radius_m) + 180) % 360 - 180,
        depth=anchor.sea_level_z - z,
        depth_errors={"uncertainty": math.sqrt(covariance[2][2])},
        origin_uncertainty={"horizontal_uncertainty": math.sqrt(covariance[0][0] + covariance[1][1])},
        quality={"used_phase_count": sum(a.used for a in origin.arrivals), "standard_error": origin.rms_s},
        evaluation_mode="manual" if event.review and "picks" in event.review.decided else "automatic",
        evaluation_status="reviewed" if event.review else "final" if event.final else "preliminary",
        arrivals=arrivals,
    )
    return _extend(result, x=x, y=y, z=z, covariance=" ".join(str(value) for row in covariance for value in row))
