"""The parameters that an address may have."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, tzinfo
from typing import Annotated, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, ValidationInfo, model_validator

from minewatch.errors import InputError
from minewatch.records import Kind
from minewatch.records.reviews import ReviewState
from minewatch.records.times import LATEST_NS, parse_time


def _time_ns(text: str, info: ValidationInfo) -> int:
    """A date alone is its first moment. The + of an offset arrives as a space unless it was escaped."""
    zone = (info.context or {}).get("zone")
    try:
        if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
            return parse_time(f"{text}T00:00", zone or UTC)
        return parse_time(re.sub(r"(:[\d.]+) (\d\d(:?\d\d)?)$", r"\1+\2", text), zone)
    except InputError as error:
        raise ValueError(str(error)) from None


class _Query(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class _Span(_Query):
    since: Annotated[int, BeforeValidator(_time_ns)] = -LATEST_NS
    until: Annotated[int, BeforeValidator(_time_ns)] = LATEST_NS

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.since >= self.until:
            raise ValueError("since must come before until")
        return self


class EventQuery(_Span):
    limit: int = Field(100, ge=1, le=10_000)
    kind: Kind | None = None
    min_magnitude: float | None = None
    final: bool | None = None


class SelectionQuery(_Span):
    """`kind` may name several, with commas between them. `limit` is how many of the events are wanted to draw."""

    stored_since: Annotated[int | None, BeforeValidator(_time_ns)] = None
    zone: str | None = None
    kind: Annotated[tuple[Kind, ...], BeforeValidator(lambda text: text.split(","))] = ()
    min_magnitude: float | None = None
    max_magnitude: float | None = None
    review: ReviewState | None = None
    limit: int = Field(5000, ge=0, le=10_000)


class WaveformQuery(_Query):
    """`offset` and `limit` count sensors."""

    points: int = Field(600, ge=10, le=2000)
    offset: int = Field(0, ge=0, le=1_000_000)
    limit: int = Field(24, ge=1, le=24)


class TraceQuery(WaveformQuery):
    """A span in seconds from the origin time, and the corners of a filter."""

    start_s: float = Field(ge=-1000, le=1000)
    stop_s: float = Field(ge=-1000, le=1000)
    low_hz: float | None = Field(None, ge=0.01)
    high_hz: float | None = Field(None, ge=0.01)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.stop_s - self.start_s < 1e-6 or (self.low_hz or 0) >= (self.high_hz or math.inf):
            raise ValueError("start_s must be below stop_s, and low_hz below high_hz")
        return self


_Parsed = TypeVar("_Parsed", bound=_Query)


def parse_query(model: type[_Parsed], pairs: Iterable[tuple[str, str]], zone: tzinfo | None) -> _Parsed:
    given: dict[str, str] = {}
    for name, text in pairs:
        if name not in model.model_fields:
            raise InputError(f'"{name[:60]}" is not a parameter here: use {", ".join(model.model_fields)}')
        if given.setdefault(name, text) != text:
            raise InputError(f"{name} is given twice: give it once")
    try:
        return model.model_validate(given, context={"zone": zone})
    except ValidationError as error:
        fault = error.errors()[0]
        places = (f'{name} "{given.get(str(name), "")[:60]}": ' for name in fault["loc"][:1])
        raise InputError("".join(places) + fault["msg"].removeprefix("Value error, ").removeprefix("Input ")) from None
