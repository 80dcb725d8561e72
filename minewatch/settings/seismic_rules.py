"""When blasts are fired, and which seismicity raises an alert."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from minewatch.records import Level
from minewatch.settings.base import Name, Positive, Settings, require_unique
from minewatch.settings.tariff import WEEKDAYS, Day, Minute

Magnitude = Annotated[float, Field(ge=-10, le=10)]
_BY_LEVEL = BeforeValidator(lambda value: value if isinstance(value, dict) else {"warning": value})

# An event that most mines would call large.
LARGE_MAGNITUDE = 0.5
# Shaking that everyone underground notices.
_FELT_PPV_M_S = 0.01


class Blasting(Settings):
    """One that runs past midnight belongs to the day on which it starts. Equal times mean the whole day."""

    start: Minute = Field(0, alias="from")
    end: Minute = Field(0, alias="to")
    days: tuple[Day, ...] = WEEKDAYS
    zones: tuple[Name, ...] = ()
    max_magnitude: Magnitude | None = None

    @property
    def is_timed(self) -> bool:
        return self.start != self.end or set(self.days) != set(WEEKDAYS)


class Rule(Settings):
    id: Name
    zone: Name | None = None
    clear_after_s: Positive = 600


class LargeEvent(Rule):
    """Each threshold is one number, for a warning, or a number for each level."""

    magnitude: Annotated[dict[Level, Magnitude], _BY_LEVEL] = Field(default_factory=dict)
    ppv_m_s: Annotated[dict[Level, Annotated[Positive, Field(le=20)]], _BY_LEVEL] = Field(default_factory=dict)
    exclusion_radius_m: Annotated[dict[Level, Positive], _BY_LEVEL] = Field(default_factory=dict)
    clear_after_s: Positive = 3600

    @model_validator(mode="after")
    def _has_a_threshold(self) -> Self:
        if not self.magnitude and not self.ppv_m_s:
            raise ValueError("give the rule a `magnitude`, a `ppv_m_s` or both")
        return self


class Activity(Rule):
    factor: float = Field(3, gt=1, le=1e6)
    window_s: Positive = Field(1800, le=7 * 86_400)
    min_events: int = Field(10, ge=2)
    background_per_h: Positive | None = None


class Silence(Rule):
    of: Literal["data", "events"] = "data"
    after_s: Positive
    level: Level = "critical"
    clear_after_s: Positive = 10


class Inrush(Rule):
    """`meters` report nearby inflows, which are not the plant's. Without them, the plant's inflow counts."""

    meters: tuple[Name, ...] = ()
    min_events: int = Field(10, ge=2)
    factor: float = Field(3, gt=1, le=1e6)
    rise_percent: Positive = 20
    window_s: Positive = Field(3600, le=7 * 86_400)
    level: Level = "critical"
    clear_after_s: Positive = 3600


class Rules(Settings):
    large_event: tuple[LargeEvent, ...] = ()
    activity: tuple[Activity, ...] = ()
    silence: tuple[Silence, ...] = ()
    inrush: tuple[Inrush, ...] = ()

    @model_validator(mode="after")
    def _named_apart(self) -> Self:
        for name in type(self).model_fields:
            require_unique(f"{name} rule", (rule.id for rule in getattr(self, name)))
        return self

    @property
    def meters(self) -> frozenset[str]:
        return frozenset(meter for rule in self.inrush for meter in rule.meters)

    @property
    def strong_ppv_m_s(self) -> float:
        """An onset of this size is never passed over. The peak that follows it may be ten times as large."""
        return min([_FELT_PPV_M_S, *(ppv for rule in self.large_event for ppv in rule.ppv_m_s.values())]) / 10

    def each(self) -> Iterator[Rule]:
        yield from (*self.large_event, *self.activity, *self.silence, *self.inrush)


class Statistics(Settings):
    background_days: Positive = Field(7, le=366)
    mainshock_magnitude: Magnitude | None = None
    period_s: float = Field(60, ge=1, le=86_400)
