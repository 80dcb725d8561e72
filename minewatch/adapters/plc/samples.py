"""What every kind of PLC link gives."""

import json
import math
from collections.abc import Iterable
from importlib import import_module
from typing import Any, NamedTuple, Protocol

from minewatch.adapters.inputs.raw_message import PLC, Message
from minewatch.errors import InputError
from minewatch.settings.plc import Point


class PlcError(Exception):
    """The PLC cannot be reached, or turns the connection down."""


class Sample(NamedTuple):
    """A value as the PLC holds it, or why it has none."""

    point: Point
    value: float | str | None
    fault: str | None = None

    @classmethod
    def of(cls, point: Point, value: object, *, single: bool = False) -> "Sample":
        """A `single` precision number is rounded, so that 7.1 stays 7.1 and a logger's -999.9 is still that code."""
        if isinstance(value, str):
            return cls(point, value[:100])
        if not isinstance(value, int | float) or not math.isfinite(value):
            return cls(point, None, "the PLC holds no number there")
        return cls(point, float(f"{value:.7g}") if single else float(value))


def unknown(points: Iterable[Point], reason: str) -> list[Sample]:
    return [Sample(point, None, reason) for point in points]


def plc_message(link: str, samples: Iterable[Sample], now_ns: int, problem: str | None = None) -> Message:
    """For the journal.

    It holds each scale and unit, so a change of the site file cannot misread one that waits there.
    """
    rows = [
        (point.id, point.parameter, value, fault, point.unit, point.scale, point.offset)
        for point, value, fault in samples
    ]
    return Message(f"{PLC}{link}", json.dumps({"samples": rows, "problem": problem}).encode(), now_ns)


class Poller(Protocol):
    async def read(self) -> list[Sample]:
        """Each point once. It connects if it has to, and raises `PlcError`."""

    async def close(self) -> None: ...


def import_extra(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"`{extra}` needs a library that is not installed: pip install 'minewatch[{extra}]'") from None
