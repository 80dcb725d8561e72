"""What follows the local clock and calendar: the tariff, and the day of a user or an inflow."""

import re
from datetime import date
from typing import Annotated, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from minewatch.settings.base import Name, NonNegative, Settings

DAY_MINUTES = 1440
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)


def _minute_of_day(value: object) -> int:
    match = re.fullmatch(r"(\d\d?)(?::([0-5]\d)(?::00)?)?", str(value).strip())
    if not match or (minute := int(match[1]) * 60 + int(match[2] or 0)) > DAY_MINUTES:
        raise ValueError(f'"{str(value)[:60]}" is not a time of day: write it as 07:00 or 22:30')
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


class Hours(Settings):
    """Those that run past midnight belong to the day on which they start. Equal times mean the whole day."""

    start: Minute = Field(0, alias="from")
    end: Minute = Field(0, alias="to")
    days: tuple[Day, ...] = WEEKDAYS
    season: Name | None = None

    @model_validator(mode="after")
    def _has_days(self) -> Self:
        if not self.days:
            raise ValueError("name at least one day, or leave `days` out for all of them")
        return self


class Period(Hours):
    price_per_kwh: Price
    name: Name | None = None

    @property
    def label(self) -> str:
        clock = " to ".join(f"{minute // 60:02}:{minute % 60:02}" for minute in (self.start, self.end))
        return self.name or f"{clock if self.start != self.end else 'all day'} at {self.price_per_kwh:g}"


class PeakCharge(Hours):
    """On each calendar month's highest power within these hours, so far as that is above `above_kw`."""

    per_kw: NonNegative
    above_kw: NonNegative = 0


class Tariff(Settings):
    """The `series` holds where it has a price, or else the last period that is listed, or else `price_per_kwh`.

    The site file names a table for the series. Here it is that table's times and prices, in order.
    """

    price_per_kwh: Price
    periods: tuple[Period, ...] = ()
    holidays: tuple[date, ...] = ()
    holidays_as: Day = "sun"
    series: tuple[tuple[int, Price], ...] = ()
    peak_charge: PeakCharge | None = None

    @property
    def labels(self) -> list[str]:
        """Of the usual price, of each period, and of the series."""
        return ["other hours" if self.periods else "all hours", *(p.label for p in self.periods), "price series"]
