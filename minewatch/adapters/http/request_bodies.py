"""The JSON that the changing addresses take."""

from typing import Self, TypeVar

from aiohttp import web
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from minewatch.errors import InputError
from minewatch.records import Kind, Phase
from minewatch.settings.sensors import MOST_SENSORS


class _Body(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, strict=True)


class Login(_Body):
    name: str
    password: str


class AlertToAcknowledge(_Body):
    id: str


class GivenPick(_Body):
    """Its `time`, or the seconds `at_s` after the origin time of the revision that is being reviewed."""

    sensor: str = Field(max_length=100)
    phase: Phase
    time: str | None = None
    at_s: float | None = Field(None, ge=-1e4, le=1e4)

    @model_validator(mode="after")
    def _has_one_time(self) -> Self:
        if (self.time is None) == (self.at_s is None):
            raise ValueError("give a pick either its `time` or its `at_s`")
        return self


class GivenReview(_Body):
    """`revision` is the one that the person is looking at."""

    revision: int
    kind: Kind | None = None
    picks: tuple[GivenPick, ...] | None = Field(None, max_length=4 * MOST_SENSORS)
    comment: str | None = None
    reject: bool = False
    restore: bool = False


_Parsed = TypeVar("_Parsed", bound=_Body)


async def read_body(model: type[_Parsed], request: web.Request) -> _Parsed:
    if request.content_type != "application/json":
        raise web.HTTPUnsupportedMediaType(text="send the request as application/json")
    return parse_body(model, await request.read())


def parse_body(model: type[_Parsed], body: bytes) -> _Parsed:
    """No message repeats what was sent, since it may be a password."""
    try:
        return model.model_validate_json(body)
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(str(part)[:60] for part in fault["loc"]) or "the request"
        raise InputError(f"{place}: {fault['msg'].removeprefix('Value error, ').removeprefix('Input ')}") from None
