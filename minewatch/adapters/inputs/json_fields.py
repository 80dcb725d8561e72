"""A payload's JSON, within limits, and the text and numbers in its fields."""

import json
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, tzinfo
from decimal import Decimal

from minewatch.errors import InputError
from minewatch.records.times import SECOND, parse_time
from minewatch.settings.water_units import is_unit

_MAX_JSON_BYTES, _MAX_DEPTH = 1 << 20, 64
# A string that never ends is taken whole too, or it would be scanned again from each quotation mark in it.
_STRING_OR_BRACKET = re.compile(rb'"(?:[^"\\]+|\\.)*+"?|[][{}]', re.DOTALL)
_TIME_NAME = re.compile(
    r"[@_]?(time_?stamp|date_?time|date|ts|t_stamp|time|epoch|unix_?time|(measured|sampled|observed|recorded)_?at"
    r"|(sample|reading|event|device|trigger|pick|arrival|onset)_?time(stamp)?|utc)(_?(utc|ms|us|ns|s))?"
)
_CLOCK, _DATE = re.compile(r"\d\d?:\d\d"), re.compile(r"\d{4}-\d\d-\d\d")
_WITHOUT_ZONE = re.compile(r"\d{4}-\d\d-\d\d[T ][\d:.]+")
_YEAR_2000_NS = 946_684_800 * SECOND
_WITH_UNIT = re.compile(r"\s*([-+]?[\d.]{1,30}(?:[eE][-+]?\d+)?)\s*((?![eE][-+]?\d)(?:[^\W\d]|[%°]).{0,29})")


def read_text(fields: Mapping[str, object], name: str, longest: int = 100) -> str | None:
    if (value := fields.get(name)) is None:
        return None
    if not (text := str(value)).isprintable() or len(text) > longest:
        raise InputError(f'"{name}" should be one line of up to {longest} characters')
    return text


def read_quantity(field: object) -> tuple[object, str] | None:
    """The value and the unit of "12 mg/L", or of {"value": 12, "unit": "mg/L"}."""
    if isinstance(field, dict) and isinstance(unit := field.get("unit"), str) and unit.isprintable():
        return field.get("value"), unit
    match = _WITH_UNIT.fullmatch(field) if isinstance(field, str) and field.isprintable() else None
    return (match[1], match[2]) if match and is_unit(match[2]) else None


def within_limits(payload: bytes) -> bytes:
    if len(payload) > _MAX_JSON_BYTES:
        raise InputError(f"the payload has {len(payload)} bytes, and JSON may have {_MAX_JSON_BYTES}")
    if payload.count(b"[") + payload.count(b"{") > _MAX_DEPTH:
        depth = 0
        for token in _STRING_OR_BRACKET.finditer(payload):
            depth += (token[0] in b"[{") - (token[0] in b"]}")
            if depth > _MAX_DEPTH:
                raise InputError(f"the payload is nested too deeply: JSON may have {_MAX_DEPTH} levels")
    return payload


def read_json(payload: bytes) -> object:
    within_limits(payload)
    try:
        # A float would lose the nanoseconds of a time given as seconds.
        return json.loads(payload, parse_float=Decimal)
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(f"the payload is not JSON: {error}") from None


def read_object(payload: bytes) -> dict[str, object]:
    return fields_of(read_json(payload))


def fields_of(fields: object) -> dict[str, object]:
    """With the keys in lower case."""
    if not isinstance(fields, dict):
        raise InputError('the payload should be a JSON object, such as {"time": "2026-03-01T14:05:09Z"}')
    return {key.lower(): value for key, value in fields.items() if key and key.isprintable()}


def take_time(fields: dict[str, object], zone: tzinfo | None) -> object:
    """Remove the time from the fields, under whichever usual name it has, and return it. None where there is none.

    Under a name other than `time`, a small number is a count since the device started, and stays as a value.
    """
    if (time := fields.pop("time", None)) is not None:
        date = fields.get("date")
        return f"{date} {time}" if isinstance(date, str) and _CLOCK.match(str(time)) else time
    for name in [name for name in fields if _TIME_NAME.fullmatch(name)]:
        if not isinstance(time := fields[name], str | int | float | Decimal) or _DATE.fullmatch(str(time)):
            continue
        with suppress(InputError):
            if parse_time(time, zone or UTC) < _YEAR_2000_NS:
                continue
        del fields[name]
        return f"{time}Z" if name.endswith("utc") and _WITHOUT_ZONE.fullmatch(str(time)) else time
    return None


def read_number(name: str, value: object) -> float | None:
    if value is None:
        return None
    try:
        if isinstance(value, bool) or not isinstance(value, int | float | Decimal | str):
            raise ValueError
        number = float(value)
    except (ValueError, OverflowError):
        raise InputError(f'{name} "{str(value)[:60]}" is not a number') from None
    return number if math.isfinite(number) else None
