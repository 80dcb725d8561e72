"""What all settings share."""

import os
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, model_validator


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)


class Bounds(Settings):
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _min_is_lower(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("`min` is above `max`")
        return self


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError(f"write the lower end first, and then a higher one, not [{pair[0]:g}, {pair[1]:g}]")
    return pair


def _printable(name: str) -> str:
    if not name.isprintable():
        raise ValueError(f"{name!r} holds a control character")
    return name


def _beside_site_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    # `Path.expanduser` raises where there is no home or no such user.
    return folder / os.path.expanduser(path)  # noqa: PTH111


def require_unique(what: str, ids: Iterable[str]) -> None:
    for name, count in Counter(ids).items():
        if count > 1:
            raise ValueError(f'{what} "{name}" is listed {count} times: give each its own id')


Name = Annotated[str, Field(min_length=1, max_length=100), AfterValidator(_printable)]
Positive = Annotated[float, Field(gt=0, le=1e9)]
NonNegative = Annotated[float, Field(ge=0, le=1e9)]
Coordinate = Annotated[float, Field(ge=-1e9, le=1e9)]
Span = Annotated[tuple[Coordinate, Coordinate], AfterValidator(_ascending)]
PositiveSpan = Annotated[tuple[Positive, Positive], AfterValidator(_ascending)]
Port = Annotated[int, Field(ge=1, le=65535)]
SitePath = Annotated[Path, AfterValidator(_beside_site_file)]
