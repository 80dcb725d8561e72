"""A sensor: where it is, what it is, which channels are its own, and how that has changed."""

import re
from datetime import UTC
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field

from minewatch.records.channels import quantity_of
from minewatch.records.times import parse_typed_time
from minewatch.settings.base import Coordinate, Name, Positive, Settings
from minewatch.settings.zones import Place

# Of a site.
MOST_SENSORS = 10_000


def _whole_pattern(pattern: str) -> str:
    """With all four parts. One part alone is a channel code."""
    sign, parts = "!" * pattern.startswith("!"), pattern.removeprefix("!").split(".")
    if len(parts) > 4 or not any(parts):
        raise ValueError(f'write "{pattern}" as a channel code, such as GP?, or as NETWORK.STATION.LOCATION.CHANNEL')
    parts = ["*", "*", "*", *parts] if len(parts) == 1 else [*parts, "*", "*"][:4]
    return sign + ".".join("" if part == "--" else part for part in parts)


ChannelPatterns = Annotated[
    tuple[Annotated[Name, AfterValidator(_whole_pattern)], ...],
    BeforeValidator(lambda given: re.findall(r"[^\s,;]+", given) if isinstance(given, str) else given),
]
Moment = Annotated[
    int, BeforeValidator(lambda given: given if isinstance(given, int) else parse_typed_time(str(given), UTC))
]


class Instrument(Settings):
    """`sensitivity` is in counts per m/s, or per m/s² for an accelerometer."""

    kind: str | None = None
    sensitivity: float | None = Field(None, gt=0, le=1e15)
    natural_hz: Positive | None = None
    damping: Positive = Field(0.7, le=10)
    clip_counts: float | None = Field(None, gt=0)
    orientation: str | None = None


class Epoch(Instrument):
    """Where and what a sensor is from `since`, in nanoseconds, until its next epoch."""

    since: Moment
    x: Coordinate
    y: Coordinate
    z: Coordinate


_CHANGING = tuple(name for name in Epoch.model_fields if name != "since")


class Sensor(Instrument, Place):
    """Only one that has been moved or replaced has `epochs`. Its own figures are then those of one of them."""

    channels: ChannelPatterns = ()
    epochs: Annotated[tuple[Epoch, ...], AfterValidator(lambda own: tuple(sorted(own, key=lambda e: e.since)))] = ()

    @classmethod
    def through(cls, history: "list[tuple[int, Sensor]]") -> "Sensor":
        """One sensor, from what it was since each of these times."""
        epochs: list[Epoch] = []
        history = sorted(history, key=lambda entry: entry[0])
        for since_ns, sensor in history:
            epoch = Epoch(since=since_ns, **{name: getattr(sensor, name) for name in _CHANGING})
            if not epochs or epochs[-1].model_copy(update={"since": since_ns}) != epoch:
                epochs.append(epoch)
        channels = tuple(dict.fromkeys(pattern for _, sensor in history for pattern in sensor.channels))
        return history[-1][1].model_copy(update={"channels": channels, "epochs": tuple(epochs) * (len(epochs) > 1)})

    def at(self, time_ns: int) -> Self:
        """As it was then. Its first epoch also covers all time before."""
        if not self.epochs:
            return self
        epoch = next((epoch for epoch in reversed(self.epochs) if epoch.since <= time_ns), self.epochs[0])
        return self.model_copy(update={name: getattr(epoch, name) for name in _CHANGING})

    @property
    def is_accelerometer(self) -> bool:
        return (self.kind or "").strip().lower().startswith(("acc", "mems"))

    def has_sensitivity_for(self, channel: str) -> bool:
        """Whether the stated one can be this channel's, and is not that of a geophone beside it."""
        quantity = quantity_of(channel)
        return quantity == "velocity" or (quantity == "acceleration" and self.is_accelerometer)

    @property
    def turned_deg(self) -> float | None:
        """The orientation, where it is a number: the azimuth of the N or 1 component, clockwise from grid north."""
        is_number = re.fullmatch(r"[-+]?\d{1,3}([.,]\d+)?", self.orientation or "")
        return float(is_number[0].replace(",", ".")) if is_number else None
