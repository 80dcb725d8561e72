"""A channel's whole name, and what its code says of the instrument, by the SEED convention."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

Quantity: TypeAlias = Literal["velocity", "acceleration", "other"]

# Slower channels carry temperature, battery voltage and the like.
MIN_SAMPLING_RATE = 20.0
# A band, an instrument and a component. Many mine recorders use codes of their own, which say nothing.
_SEED_CODE = re.compile(r"[FGDCESHB][A-Z][A-Z0-9]")
_ACCELEROMETER = re.compile(r"[FGDCESHB]N[ZNEXYUVW123]")
_PRESSURE_OR_WEATHER = re.compile(r"[FGDCESHB][DKI][OIDHF]")


class ChannelId(NamedTuple):
    network: str
    station: str
    location: str
    code: str

    @classmethod
    def of(cls, network: str, station: str, location: str, code: str) -> "ChannelId":
        """Some programs write an empty location code as spaces or as two hyphens."""
        return cls(network.strip(), station.strip(), "" if location.strip() == "--" else location.strip(), code.strip())

    def __str__(self) -> str:
        return ".".join(self)

    @property
    def name(self) -> str:
        """What tells it from the other channels of its sensor."""
        return f"{self.location}.{self.code}".lstrip(".")


def code_of(channel: str) -> str:
    """Without the location code."""
    return channel.rpartition(".")[2]


def instrument_of(channel: str) -> str:
    """What the components of one instrument have in common, whatever their location codes."""
    return code[:2] if _SEED_CODE.fullmatch(code := code_of(channel)) else ""


@lru_cache(maxsize=1024)
def quantity_of(channel: str) -> Quantity:
    """A code that does not say otherwise is taken for a geophone's."""
    if _ACCELEROMETER.fullmatch(code := code_of(channel)):
        return "acceleration"
    return "other" if _PRESSURE_OR_WEATHER.fullmatch(code) else "velocity"
