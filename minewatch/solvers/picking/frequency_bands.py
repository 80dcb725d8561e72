"""Filters and windows for one sampling rate."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from minewatch.settings.seismic import Picking
from minewatch.solvers.jit import Floats
from minewatch.solvers.picking.filters import band_terms, butterworth

# Mains tones are whole multiples of 10 Hz, so over a multiple of 0.1 s they are orthogonal.
HUM_PERIOD_S = 0.1
_HUM_HZ = (50.0, 60.0, 100.0, 120.0, 150.0, 180.0, 250.0, 300.0)
# The trigger's memory grows with its STA, which a record's absurd rate must not blow up.
_LONGEST_STA = 1 << 14


class Band(NamedTuple):
    """A band that has a trigger of its own."""

    sections: Floats
    sta: int
    lta: int


@dataclass(frozen=True, eq=False)
class BandSettings:
    """Lengths are in samples. A network is sampled to suit its events, so the defaults scale with the rate.

    Onsets are picked in the wide band of `sections`, because a narrow one distorts the first swing.
    The `bands` run from high to low.
    """

    sampling_rate: float
    sections: Floats
    hum_hz: tuple[float, ...]
    bands: tuple[Band, ...]
    sta: int
    ratio: float
    warm_up: int
    picker: str

    @cached_property
    def before(self) -> int:
        """How far ahead of a trigger the onset is sought."""
        return 16 * self.sta

    @cached_property
    def after(self) -> int:
        """The longest period for which a whole cycle after the trigger is seen."""
        return 4 * self.sta

    @cached_property
    def lengths(self) -> tuple[int, int, int]:
        return self.sta, self.before, self.after

    @cached_property
    def strength_terms(self) -> Floats:
        """The rows of `band_step`. The first column is spare, and the last band is repeated to fill the four."""
        return np.array([band_terms(self.bands[min(i, len(self.bands) - 1)].sections) for i in (0, 0, 1, 2)]).T.copy()

    @cached_property
    def before_ns(self) -> int:
        return self.span_ns(self.before)

    @cached_property
    def lookback_ns(self) -> int:
        return self.span_ns(self.before + 1)

    @cached_property
    def lookahead_ns(self) -> int:
        return self.span_ns(self.after + 1)

    def span_ns(self, samples: int) -> int:
        return round(samples * 1e9 / self.sampling_rate)


def hum_tones_hz(sampling_rate: float) -> tuple[float, ...]:
    return tuple(hz for hz in _HUM_HZ if hz < 0.45 * sampling_rate)


@lru_cache(maxsize=64)
def bands_for(sampling_rate: float, settings: Picking) -> BandSettings:
    def sections(low_hz: float, high_hz: float) -> Floats:
        # One setting serves sensors of every rate, so it is cut down to what this one can carry.
        high_hz = min(high_hz, 0.45 * sampling_rate)
        return butterworth(min(low_hz, high_hz / 2) / sampling_rate, high_hz / sampling_rate)

    sta = min(max(round(settings.sta_s * sampling_rate), 4), _LONGEST_STA) if settings.sta_s else 16
    lta = max(round(settings.lta_s * sampling_rate), 4 * sta) if settings.lta_s else 48 * sta
    if settings.band_hz:
        wide = sections(*settings.band_hz)
        bands = [Band(wide, sta, lta)]
    else:
        wide = sections(sampling_rate / 1000, sampling_rate / 2.5)
        bands = [
            Band(sections(sampling_rate / 8, sampling_rate / 2.5), sta, lta),
            Band(sections(sampling_rate / 25, sampling_rate / 4), sta, lta),
            Band(sections(sampling_rate / 200, sampling_rate / 10), 2 * sta, lta),
        ]
    periods = math.ceil(6 * sta / sampling_rate / HUM_PERIOD_S)
    return BandSettings(
        sampling_rate=sampling_rate,
        sections=wide,
        hum_hz=hum_tones_hz(sampling_rate),
        bands=tuple(bands),
        sta=sta,
        ratio=settings.trigger_ratio,
        warm_up=round(periods * HUM_PERIOD_S * sampling_rate),
        picker=settings.picker,
    )
