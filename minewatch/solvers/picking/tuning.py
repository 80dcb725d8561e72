"""Filters and windows for one sampling rate."""

import math
from dataclasses import dataclass
from functools import lru_cache

from minewatch.settings.seismic import Picking
from minewatch.solvers.jit import Floats

# Mains tones are whole multiples of 10 Hz, so over a multiple of 0.1 s they are orthogonal.
_HUM_PERIOD_S = 0.1
_HUM_HZ = (50.0, 60.0, 100.0, 120.0, 150.0, 180.0, 250.0, 300.0)


@dataclass(frozen=True)
class Tuning:
    """Lengths are in samples. A network is sampled to suit its events, so the defaults scale with the rate."""

    sampling_rate: float
    sections: Floats
    hum_hz: tuple[float, ...]
    sta: int
    lta: int
    ratio: float
    warm_up: int
    picker: str

    @property
    def before(self) -> int:
        """How far ahead of a trigger the onset is sought."""
        return 8 * self.sta

    @property
    def after(self) -> int:
        return self.sta

    def span_ns(self, samples: int) -> int:
        return round(samples * 1e9 / self.sampling_rate)


@lru_cache(maxsize=64)
def tuning_for(sampling_rate: float, settings: Picking) -> Tuning:
    from scipy.signal import butter

    low, high = settings.band_hz or (sampling_rate / 100, sampling_rate / 3)
    # One band serves sensors of every rate, so it is cut down to what this one can carry.
    high = min(high, 0.45 * sampling_rate)
    low = min(low, high / 2)
    sta = max(round(settings.sta_s * sampling_rate), 4) if settings.sta_s else 16
    lta = max(round(settings.lta_s * sampling_rate), 4 * sta) if settings.lta_s else 48 * sta
    periods = math.ceil(6 * sta / sampling_rate / _HUM_PERIOD_S)
    return Tuning(
        sampling_rate=sampling_rate,
        sections=butter(2, (low, high), "bandpass", fs=sampling_rate, output="sos"),
        hum_hz=tuple(hz for hz in _HUM_HZ if hz < 0.45 * sampling_rate),
        sta=sta,
        lta=lta,
        ratio=settings.trigger_ratio,
        warm_up=round(periods * _HUM_PERIOD_S * sampling_rate),
        picker=settings.picker,
    )
