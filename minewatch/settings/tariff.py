"""What follows the local clock and calendar: the tariff, and a user's day."""

import re
from typing import Annotated, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from minewatch.settings.base import Name, NonNegative, Settings

DAY_MINUTES = 1440
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)


def _minute_of_day(value: object) -> int:
    match = re.fullmatch(r"(\d\d?)(?::([0-5]\d)(?::00)?)?", str(value).strip())
    if not match or (minute := int(match[1]) * 60 + int(match[2] or 0)) > DAY_MINUTES:
        raise ValueError(f'"{str(value)[:60]}" is no time of day: write it as 07:00 or 22:30')
    return minute % DAY_MINUTES


def _by_hour(value: object) -> object:
    if not isinstance(value, list | tuple):
        return value
    if len(value) != 24:
        raise ValueError(
            f"give 24 factors, not {len(value)}, or the times of change, such as {{06:00: 1.5, 18:00: 0.5}}"
        )
    return dict(enumerate(value))


Minute = Annotated[int, BeforeValidator(_minute_of_day)]
Day = Annotated[Weekday, BeforeValidator(lambda day: str(day).lower()[:3])]
Month = Annotated[int, Field(ge=1, le=12)]
# Each factor holds from its time of day until the next.
Daily = Annotated[dict[Minute, Annotated[NonNegative, Field(le=1000)]], BeforeValidator(_by_hour)]
# Spot prices do fall below zero.
Price = Annotated[float, Field(ge=-1e6, le=1e6)]


class Period(Settings):
    """One that runs past midnight belongs to the day on which it starts. Equal times mean the whole day."""

    start: Minute = Field(0, alias="from")
    end: Minute = Field(0, alias="to")
    price_per_kwh: Price
    days: tuple[Day, ...] = WEEKDAYS
    season: Name | None = None

    @model_validator(mode="after")
    def _has_days(self) -> Self:
        if not self.days:
            raise ValueError("name at least one day, or leave `days` out for all of them")
        return self


class Tariff(Settings):
    """`price_per_kwh` holds outside the periods. Where periods overlap, the last one listed holds."""

    price_per_kwh: Price
    periods: tuple[Period, ...] = ()
