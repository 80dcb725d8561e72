"""Picks from QuakeML, an event at a time and to the nanosecond, neither of which ObsPy's reader offers."""

import re
from collections import Counter
from collections.abc import Iterator
from datetime import UTC
from pathlib import Path
from xml.etree.ElementTree import Element

from minewatch.adapters.files.safe_xml import children, elements, number_at, text_at, xml_root
from minewatch.adapters.inputs.validation import Validator
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.records import Pick
from minewatch.records.channels import ChannelId
from minewatch.records.times import parse_time

NAMESPACE = "urn:minewatch:quakeml:1"
# An onset's letter may come first, as in iP.
_PHASE = re.compile(r"[ie]?([ps][gn]?|s[hv])1?", re.IGNORECASE)


def named_events(path: Path) -> Iterator[tuple[str, Element]]:
    """Each event, with a name of its own. Those that another system has deleted are passed over."""
    if (root := xml_root(path)) != "quakeml":
        raise InputError(f"{path}: is XML of the kind <{root}>: give picks and events as QuakeML or as a table")
    names: set[str] = set()
    for number, event in enumerate(elements(path, "event", 2, "QuakeML"), start=1):
        own_id = event.findtext(f"{{{NAMESPACE}}}id")
        public_id = event.get("publicID", "")
        if text_at(event, "type") == "not existing" and not own_id:
            continue
        options = own_id, re.split("[/=#]", public_id)[-1], public_id
        name = next((name for name in options if name and name not in names), f"{path.stem}-{number}")
        names.add(name)
        yield name, event


def preferred(event: Element, name: str, pointer: str) -> Element | None:
    """The child that `pointer` names, or else the last."""
    found, wanted = children(event, name), text_at(event, pointer)
    return next((each for each in found if each.get("publicID") == wanted), found[-1] if found else None)


def read_quakeml_picks(path: Path, validator: Validator) -> Iterator[tuple[str | None, Pick]]:
    """Each P and S pick with its event. Those at stations that the sensor table lacks are left out, with a warning."""
    left_out: Counter[str] = Counter()
    found = False
    for name, event in named_events(path):
        try:
            picks = _picks(event, validator, left_out)
        except InputError as error:
            raise InputError(f'{path}: event "{name[:100]}": {error}') from None
        found |= bool(picks)
        yield from ((name, pick) for pick in picks)
    causes = [cause for cause, _ in left_out.most_common(8)]
    if causes and not found:
        raise InputError(f"{path}: holds no P or S pick at a station in the sensor table, only {', '.join(causes)}")
    if causes:
        log.warning("picks of other stations or phases are left out", file=str(path), count=left_out.total(), of=causes)


def _picks(event: Element, validator: Validator, left_out: Counter[str]) -> list[Pick]:
    """One for each sensor and phase: the one that the preferred origin used, or else a manual one, or the first."""
    origin = preferred(event, "origin", "preferredOriginID")
    arrivals = {} if origin is None else {text_at(each, "pickID"): each for each in children(origin, "arrival")}
    best: dict[tuple[str, str | None], tuple[tuple[bool, ...], Pick]] = {}
    networks = {
        stream.get("networkCode", "") for pick in children(event, "pick") for stream in children(pick, "waveformID")
    }
    for element in children(event, "pick"):
        if text_at(element, "evaluationStatus") == "rejected":
            continue
        arrival = arrivals.get(element.get("publicID", ""))
        label = (arrival is not None and text_at(arrival, "phase")) or text_at(element, "phaseHint") or "P"
        stream = next(iter(children(element, "waveformID")), element)
        channel = ChannelId.of(
            *(stream.get(f"{part}Code", "") for part in ("network", "station", "location", "channel"))
        )
        own = element.findtext(f"{{{NAMESPACE}}}sensor")
        sensor, station = (
            validator.sensor_like(own) if own else validator.sensor_of(channel, networks),
            own or channel.station,
        )
        phase = _PHASE.fullmatch(label)
        if sensor not in validator.sensors or not phase:
            left_out[f'station "{station[:30]}"' if phase else f'phase "{label[:30]}"'] += 1
            continue
        # QuakeML's times are in UTC, whether or not they say so.
        time_ns = parse_time(text_at(element, "time", "value"), UTC)
        pick = validator.pick_at(sensor, phase[1], time_ns, _figures(element, validator).get)
        is_used = arrival is not None and number_at(arrival, "timeWeight") != 0
        rank = is_used, arrival is not None, text_at(element, "evaluationMode") == "manual"
        if (sensor, pick.phase) not in best or rank > best[sensor, pick.phase][0]:
            best[sensor, pick.phase] = rank, pick
    return [pick for _, pick in best.values()]


def _figures(pick: Element, validator: Validator) -> dict[str, float | None]:
    sides = [side for name in ("lowerUncertainty", "upperUncertainty") if (side := number_at(pick, "time", name))]
    sigma_s = number_at(pick, "time", "uncertainty") or (sum(sides) / len(sides) if sides else 0)
    bearing, anchor = number_at(pick, "backazimuth", "value"), validator.georeference
    return {
        # Some programs write -1 for unknown.
        "sigma_s": max(sigma_s, 0),
        "back_azimuth_deg": None if bearing is None else bearing - (anchor.north_deg if anchor else 0),
    }
