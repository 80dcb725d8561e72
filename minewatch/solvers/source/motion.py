"""One sensor's record of an event: its peak velocity, and the spectra of its waves."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, rfft, rfftfreq

from minewatch.records import Response, Waveform
from minewatch.solvers.jit import Floats
from minewatch.solvers.picking.filters import despike
from minewatch.solvers.picking.tuning import HUM_PERIOD_S
from minewatch.solvers.source.hum import hum_after
from minewatch.solvers.source.instrument import velocity_per_count

_LAST_COUNTS = (2**23 - 1, 1 - 2**23, -(2**23), 2**31 - 1, -(2**31))
_BINS_AN_OCTAVE = 4
# The anti-alias filter takes over above this share of the sampling rate.
_HIGHEST = 0.4
_MIN_POWER_RATIO = 6.0
# A window opens this many samples ahead of its wave, so that the taper spares the onset.
_LEAD = 12
_MIN_NOISE, _NOISE_WINDOWS = 24, 4


class Spectrum(NamedTuple):
    """Displacement in m·s, of the whole vector, at the frequencies where it stands clear of the noise."""

    hz: Floats
    amplitude: Floats


def is_clipped(samples: Floats, clip_counts: float | None) -> bool:
    """At the stated limit or a digitiser's last count, or with a flat top that the trace runs into at speed."""
    for peak in (samples.max(), samples.min()):
        if abs(peak) >= 0.99 * (clip_counts or math.inf) or peak in _LAST_COUNTS:
            return True
        if len(at_peak := np.flatnonzero(samples == peak)) >= 3:
            count = np.diff(np.unique(samples)).min(initial=np.inf)
            run_up = np.abs(samples[at_peak - 1] - peak).max()
            if abs(peak - np.median(samples)) > 500 * count and run_up > 20 * count:
                return True
    return False


class Motion:
    """The components share their start and rate, and hold only noise until `p_ns`."""

    def __init__(self, components: Sequence[tuple[Waveform, Response]], p_ns: int, s_ns: int) -> None:
        self._clock = components[0][0]
        self._rate = self._clock.sampling_rate
        self._responses = [response for _, response in components]
        self._quiet = max(self._sample(p_ns) - _LEAD, 0)
        count = min(len(waveform.samples) for waveform, _ in components)
        self._counts = np.array([waveform.samples[:count] for waveform, _ in components])
        self._clean(self._sample(s_ns))

    def peak_velocity(self, stop_ns: int) -> float | None:
        """Of the vector, after P. None where that is no more than the noise reaches."""
        start = max(self._quiet - 16 * _LEAD, 0)
        counts = self._counts[:, start : self._sample(stop_ns)]
        count = counts.shape[1]
        padded = _padded(count)
        hz = rfftfreq(padded, 1 / self._rate)
        # Integrating an accelerometer's noise would make the trace wander.
        factors = self._factors(padded) * np.minimum(hz * count / self._rate, 1) ** 2
        squares = np.square(irfft(rfft(counts * _taper(count), padded) * factors, padded)[:, :count]).sum(axis=0)
        peak, noise = squares[self._quiet - start :].max(initial=0), squares[: self._quiet - start].max(initial=0)
        return math.sqrt(peak) if peak > 3 * noise else None

    def spectrum(self, start_ns: int, stop_ns: int) -> Spectrum | None:
        start, stop = max(self._sample(start_ns) - _LEAD, 0), min(self._sample(stop_ns), self._counts.shape[1])
        count = stop - start
        if count < 3 * _LEAD or self._quiet < _MIN_NOISE:
            return None
        padded = _padded(count)
        hz = rfftfreq(padded, 1 / self._rate)
        weights = np.abs(self._factors(padded)) ** 2
        usable = (hz >= self._rate / count) & (hz <= _HIGHEST * self._rate) & weights.all(axis=0)
        if not usable.any():
            return None
        hz = hz[usable]
        _, firsts, members = np.unique((_BINS_AN_OCTAVE * np.log2(hz / hz[0])).astype(int), True, False, True)

        def power(windows: Floats) -> Floats:
            """The mean over (component, window, sample)."""
            length = windows.shape[2]
            spectra = np.square(np.abs(rfft(windows * _taper(length), padded))).mean(axis=1) * count / length
            displacement = (spectra * weights).sum(axis=0)[usable] / (2 * np.pi * hz * self._rate) ** 2
            return np.asarray(np.add.reduceat(displacement, firsts) / members)

        length = min(count, self._quiet)
        pieces = min(self._quiet // length, _NOISE_WINDOWS)
        noise = power(self._counts[:, self._quiet - pieces * length : self._quiet].reshape(-1, pieces, length))
        signal = power(self._counts[:, None, start:stop])
        clear = signal > _MIN_POWER_RATIO * noise
        # Noise passes in a bin here and there, but not in three together.
        three = clear[:-2] & clear[1:-1] & clear[2:]
        if three.sum() < 2:
            return None
        clear = np.convolve(three, np.ones(3)) > 0
        # A component that is missing is taken to move as much as those that are not.
        amplitude = np.sqrt((signal - noise)[clear] * 3 / len(self._counts))
        return Spectrum(np.exp(np.add.reduceat(np.log(hz), firsts) / members)[clear], amplitude)

    def _sample(self, time_ns: int) -> int:
        return round((time_ns - self._clock.start_ns) * self._rate / 1e9)

    def _factors(self, padded: int) -> NDArray[np.complex128]:
        return np.array([velocity_per_count(response, padded, self._rate) for response in self._responses])

    def _clean(self, s_sample: int) -> None:
        """Take out the offset, spikes and hum that the noise shows."""
        counts, quiet = self._counts, max(self._quiet, _MIN_NOISE)
        counts -= counts[:, :1]
        # The first swing of a small event can be as sharp as a spike.
        onsets = [slice(max(first, 0), first + 8 * _LEAD) for first in (self._quiet, s_sample - _LEAD)]
        waves = [counts[:, onset].copy() for onset in onsets]
        for row, step in zip(counts, np.abs(np.diff(counts[:, :quiet])).mean(axis=1), strict=True):
            despike(row, len(row), np.array([0.0, max(step, 1e-100)]))
        for onset, wave in zip(onsets, waves, strict=True):
            counts[:, onset] = wave
        period = HUM_PERIOD_S * self._rate
        if block := round(self._quiet // period * period):
            start = self._quiet - block
            counts[:, start:] -= hum_after(counts[:, start : self._quiet], counts.shape[1] - start, self._rate)
            self._counts, self._clock, self._quiet = counts[:, start:], self._clock.part(start), block
        self._counts -= self._counts[:, : max(self._quiet, _MIN_NOISE)].mean(axis=1, keepdims=True)


def _padded(count: int) -> int:
    """A power of two, so that few lengths need their factors worked out."""
    return 1 << (count + count // 2).bit_length()


@lru_cache(maxsize=512)
def _taper(count: int) -> Floats:
    """Short at the start, where the onset is near, and a fifth of the length at the end."""
    place = np.arange(count) + 0.5
    ramp = np.minimum(np.minimum(place / (_LEAD / 2), (count - place) / (count / 5)), 1)
    return np.asarray(np.sin(np.pi / 2 * ramp) ** 2)
