"""A water reading, and why one of its values was not believed."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

# A laboratory may know only that the truth lies below a value, or above it.
Bound: TypeAlias = Literal["<", ">"]
_NOT_DETECTED = re.compile(
    r"(?i)n[./]? ?d\.?|b\.?d\.?l\.?|(not|non)[ -]?detect(ed)?|(<|below) ?(lod|loq|lor|m?dl|rl|detection( limit)?)"
)
_SWITCH_WORDS = {
    **dict.fromkeys(("true", "on", "yes", "run", "running"), 1),
    **dict.fromkeys(("false", "off", "no", "stop", "stopped"), 0),
}


class Fault(NamedTuple):
    """Why a value was not believed."""

    check: Literal["unit", "sentinel", "range", "stuck", "spike", "time", "link"]
    value: float
    reason: str


@dataclass(frozen=True, slots=True)
class Reading:
    """Values from a tank, a pump, a user's meter or the inflow.

    None is a probe that gave no number, or one that is not believed. One in `faults` that has a value is in doubt.
    A value in `bounds` is only a bound. What was not detected, at a limit that is not stated, is below 0.
    """

    source: str
    time_ns: int
    values: Mapping[str, float | None]
    faults: Mapping[str, Fault] = field(default_factory=dict)
    bounds: Mapping[str, Bound] = field(default_factory=dict)


def split_bound(text: str) -> tuple[Bound | None, str]:
    """Of text such as `<2`, `>1000` or `ND`: which bound it is, if any, and the rest."""
    if _NOT_DETECTED.fullmatch(text := text.strip()):
        return "<", "0"
    if (rest := text.lstrip("<≤＜>≥＞").removeprefix("=").strip()) == text or not rest or text[0] == "=":
        return None, text
    return "<" if text[0] in "<≤＜" else ">", rest


def switch_value(value: object) -> object:
    """A pump's state as 1 or 0, where it is a truth value or a word for one. Anything else is left as it is."""
    return _SWITCH_WORDS.get(str(value).strip().lower(), value)
