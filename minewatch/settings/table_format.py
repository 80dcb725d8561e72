"""The `tables` section of the site file: what a table cannot say of itself."""

import re
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BeforeValidator, Field

from minewatch.settings.base import Coordinate, Name, Settings

DateOrder = Literal["dmy", "mdy", "ymd"]


def is_zone(name: str) -> bool:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return False
    return True


def is_character_set(name: str) -> bool:
    """Some of Python's codecs are none, and fail on this text or change it."""
    try:
        text = b"a,\\u0041.-1+\xff".decode(name, "replace")
    except (LookupError, ValueError):
        return False
    # The escape sequences of ISO 2022 and HZ can stop their decoders, whatever is asked for on errors.
    return (text.startswith("a,\\u0041.-1+") and not re.search("(?i)2022|hz", name)) or name.lower().startswith("utf")


def _known_zone(name: str) -> str:
    if not is_zone(name):
        raise ValueError(f'"{name}" is not a known time zone: write UTC, or a name such as Australia/Perth')
    return name


def _known_encoding(name: str) -> str:
    if not is_character_set(name):
        raise ValueError(f'"{name}" is not a known encoding: write a name such as cp1251, gbk or shift_jis')
    return name


ZoneName = Annotated[Name, AfterValidator(_known_zone)]
_Names = Annotated[tuple[Name, ...], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
_Column = Annotated[Name, AfterValidator(str.lower)]


class Format(Settings):
    """What a file states or proves of itself comes before any of these."""

    encoding: Annotated[Name, AfterValidator(_known_encoding)] | None = None
    sheet: _Names = ()
    columns: dict[_Column, _Names] = Field(default_factory=dict)
    units: dict[_Column, Name] = Field(default_factory=dict)
    decimal: Literal["point", "comma"] | None = None
    depth_datum_z: Coordinate | None = None
    date_order: DateOrder | None = None
    time_numbers: Literal["seconds", "days"] | None = None
    timezone: ZoneName | None = None
    repeated_hour: Literal["first", "second"] | None = None


class Tables(Format):
    """`files` holds exceptions, by a pattern of the file's name."""

    files: dict[Name, Format] = Field(default_factory=dict)

    def of(self, path: Path) -> Format:
        settled = {name: getattr(self, name) for name in Format.model_fields}
        for pattern, own in self.files.items():
            tail = "/".join(path.absolute().parts[-1 - pattern.count("/") :]).lower()
            if tail == pattern.lower() or fnmatchcase(tail, pattern.lower()):
                settled |= {name: getattr(own, name) for name in own.model_fields_set} | {
                    "columns": settled["columns"] | own.columns,
                    "units": settled["units"] | own.units,
                }
        return Format.model_construct(**settled)
