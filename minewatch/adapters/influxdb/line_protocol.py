"""Points as InfluxDB lines. Numbers are always floats, so a field's type never changes."""

import math
import re
from collections.abc import Mapping

from minewatch.adapters.influxdb.points import Fields, Points, Value, result_points
from minewatch.records import Interval, Published, Reading
from minewatch.settings.site import Site


def to_lines(site: str, result: Published | Reading | Interval, settings: Site | None = None) -> list[str]:
    return lines_of(site, result_points(result, settings))


def lines_of(site: str, points: Points) -> list[str]:
    lines = (line(name, {"site": site, **tags}, fields, time_ns) for name, tags, fields, time_ns in points)
    return [text for text in lines if text]


def line(measurement: str, tags: Mapping[str, str], fields: Fields, time_ns: int) -> str | None:
    """None where no field has a value."""
    written = ",".join(
        f"{_key(name)}={_value(value)}"
        for name, value in fields.items()
        if value is not None and (isinstance(value, str | tuple) or math.isfinite(value))
    )
    tagged = "".join(f",{name}={_key(value)}" for name, value in sorted(tags.items()) if value)
    return f"{measurement}{tagged} {written} {time_ns}" if written else None


def _as_stored(name: str) -> str:
    """The protocol cannot hold a line break, nor a backslash before a separator, so those are percent-encoded."""
    return re.sub(r"[\x00-\x1f]|\\(?=[\\,= \"]|$)", lambda match: f"%{ord(match[0]):02X}", name)


def _key(text: str) -> str:
    return re.sub(r"[,= ]", r"\\\g<0>", _as_stored(text))


def _value(value: Value) -> str:
    if isinstance(value, tuple):
        # Spelled as in a tag, so that a query can match the two. No name holds a tab.
        return _quoted("\t".join(map(_as_stored, value)))
    if isinstance(value, str):
        return _quoted(re.sub(r"[\x00-\x1f]", " ", value))
    return str(value).lower() if isinstance(value, bool) else repr(float(value))


def _quoted(text: str) -> str:
    return '"' + re.sub(r'[\\"]', r"\\\g<0>", text) + '"'
