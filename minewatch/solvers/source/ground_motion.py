"""One sensor's record of an event: its peak velocity, and the spectra of its waves."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.fft import irfft, rfft, rfftfreq
from numpy.typing import NDArray

from minewatch.records import Response, Waveform
from minewatch.solvers.jit import Floats, Ints, lean_kernel
from minewatch.solvers.picking.filters import despike
from minewatch.solvers.picking.frequency_bands import HUM_PERIOD_S
from minewatch.solvers.picking.window_statistics import mean, variance
from minewatch.solvers.source.instrument_response import at_unit_sensitivity, velocity_per_count
from minewatch.solvers.source.mains_hum import hum_after

_LAST_COUNTS = (2**23 - 1, 1 - 2**23, -(2**23), 2**31 - 1, -(2**31))
_BINS_AN_OCTAVE = 4
# The anti-alias filter takes over above this share of the sampling rate.
_HIGHEST = 0.4
_MIN_POWER_RATIO = 6.0
# A window opens this many samples ahead of its wave, so that the taper spares the onset.
_LEAD = 12
_MIN_NOISE, _NOISE_WINDOWS = 24, 4
_MOST_DROOP, _DYNAMIC_RANGE = 1.6, 50.0


class Spectrum(NamedTuple):
    """Displacement in m·s, of the whole vector, at the frequencies where it stands clear of the noise."""

    hz: Floats
    amplitude: Floats


def is_clipped(samples: Floats, clip_counts: float | None) -> bool:
    """At the stated limit or a digitiser's last count, or with a flat top that the trace runs into at speed."""
    for peak, times in extremes(samples):
        if abs(peak) >= 0.99 * (clip_counts or math.inf) or peak in _LAST_COUNTS:
            return True
        if times >= 3:
            at_peak = np.flatnonzero(samples == peak)
            count = np.diff(np.unique(samples)).min(initial=np.inf)
            run_up = np.abs(samples[at_peak - 1] - peak).max()
            if abs(peak - np.median(samples)) > 500 * count and run_up > 20 * count:
                return True
    return False


@lean_kernel
def extremes(samples: Floats) -> tuple[tuple[float, int], tuple[float, int]]:
    """The highest and the lowest sample, and how often each comes. They are NaN if any sample is."""
    high, low, highs, lows = -math.inf, math.inf, 0, 0
    for sample in samples:
        if not low < sample < high:
            if math.isnan(sample):
                return (math.nan, 0), (math.nan, 0)
            if sample >= high:
                high, highs = sample, highs + 1 if sample == high else 1
            if sample <= low:
                low, lows = sample, lows + 1 if sample == low else 1
    return (high, highs), (low, lows)


class Motion:
    """The components share their start and rate, and hold only noise until `p_ns`."""

    def __init__(self, components: Sequence[tuple[Waveform, Response]], p_ns: int, s_ns: int) -> None:
        self._clock = components[0][0]
        self._rate = self._clock.sampling_rate
        self._responses = tuple(at_unit_sensitivity(response) for _, response in components)
        self._quiet = max(self._sample(p_ns) - _LEAD, 0)
        count = min(len(waveform.samples) for waveform, _ in components)
        self._counts = np.array([waveform.samples[:count] for waveform, _ in components])
        self.end_ns = min(waveform.end_ns for waveform, _ in components)
        self._clean(self._sample(s_ns))
        self._counts /= [[response.sensitivity] for _, response in components]

    def peak_velocity(self, stop_ns: int) -> float | None:
        """Of the vector, after P. None where that is no more than the noise reaches."""
        start = max(self._quiet - 16 * _LEAD, 0)
        count = self._counts[:, start : self._sample(stop_ns)].shape[1]
        padded = _padded(count)
        spectra = rfft(_tapered(self._counts, start, count, 1, padded)) * _factors(self._responses, padded, self._rate)
        # Integrating an accelerometer's noise would make the trace wander.
        for i in range(math.ceil(padded / count)):
            spectra[:, i] *= (i * count / padded) ** 2
        velocity = irfft(spectra, padded)[:, :count]
        squares = np.einsum("ij,ij->j", velocity, velocity)
        peak, noise = squares[self._quiet - start :].max(initial=0), squares[: self._quiet - start].max(initial=0)
        return math.sqrt(peak) if peak > 3 * noise else None

    def spectrum(self, start_ns: int, stop_ns: int) -> Spectrum | None:
        start, stop = max(self._sample(start_ns) - _LEAD, 0), min(self._sample(stop_ns), self._counts.shape[1])
        count = stop - start
        if count < 3 * _LEAD or self._quiet < _MIN_NOISE:
            return None
        padded = _padded(count)
        bins = _bins(self._responses, padded, math.ceil(padded / count), self._rate)
        if bins is None:
            return None

        def power(first: int, length: int, pieces: int) -> Floats:
            """Of all components together, as the mean of windows that follow each other."""
            total = np.zeros(len(bins.hz))
            _add_power(rfft(_tapered(self._counts, first, length, pieces, padded)), bins.weights, bins.places, total)
            return total * (count / length / pieces)

        length = min(count, self._quiet)
        pieces = min(self._quiet // length, _NOISE_WINDOWS)
        noise, signal = power(self._quiet - pieces * length, length, pieces), power(start, count, 1)
        clear = signal > _MIN_POWER_RATIO * noise
        # Noise passes in a bin here and there, but not in three together.
        three = clear[:-2] & clear[1:-1] & clear[2:]
        if np.count_nonzero(three) < 2:
            return None
        clear = np.convolve(three, np.ones(3)) > 0
        # A component that is missing is taken to move as much as those that are not.
        amplitude = np.sqrt((signal - noise)[clear] * 3 / len(self._counts))
        return _of_the_source(bins.hz[clear], amplitude)

    def _sample(self, time_ns: int) -> int:
        return round((time_ns - self._clock.start_ns) * self._rate / 1e9)

    def _clean(self, s_sample: int) -> None:
        """Take out the offset, spikes and hum that the noise shows."""
        counts = self._counts
        onsets = max(self._quiet, 0), max(s_sample - _LEAD, 0)
        _despike_between(counts, max(self._quiet, _MIN_NOISE), onsets, np.empty(counts.shape[1]), np.empty(2))
        period = HUM_PERIOD_S * self._rate
        if block := round(self._quiet // period * period):
            start = self._quiet - block
            counts[:, start:] -= hum_after(counts[:, start : self._quiet], counts.shape[1] - start, self._rate)
            self._counts, self._clock, self._quiet = counts[:, start:].copy(), self._clock.part(start), block
        for row in self._counts:
            row -= mean(row[: max(self._quiet, _MIN_NOISE)])


def _of_the_source(hz: Floats, amplitude: Floats) -> Spectrum:
    """Without the ends that are not the source's.

    Displacement never falls towards low frequencies, so where it does, the geophone's response is not the one stated.
    Far below the peak of the velocity, the spectrum is what leaks from the edges of a window that cuts into a coda.
    """
    level = np.convolve(np.pad(np.log(amplitude), 1, "edge"), np.ones(3) / 3, "valid")
    first = int(np.argmax(level >= level.max() - math.log(_MOST_DROOP)))
    speed = level + np.log(hz)
    stop = len(hz) - int(np.argmax(speed[::-1] >= speed.max() - math.log(_DYNAMIC_RANGE)))
    return Spectrum(hz[first:stop], amplitude[first:stop]) if stop - first >= 4 else Spectrum(hz, amplitude)


def compile_kernels() -> None:
    """So that the first event's size waits for no compiler."""
    samples = np.random.default_rng(0).normal(size=500)
    response = Response("", "", 0, 1, False, 1.0, np.arange(2.0), np.ones(2, np.complex128))
    Motion([(Waveform("", "", 0, 1000.0, samples), response)], 200_000_000, 300_000_000).spectrum(0, 400_000_000)
    extremes(samples)
    variance(samples)


class _Bins(NamedTuple):
    """For each frequency: its bin, and each component's share in that bin's mean power of displacement."""

    hz: Floats
    places: Ints
    weights: Floats


def _factors(responses: tuple[Response, ...], padded: int, sampling_rate: float) -> NDArray[np.complex128]:
    return np.array([velocity_per_count(response, padded, sampling_rate) for response in responses])


@lru_cache(maxsize=256)
def _bins(responses: tuple[Response, ...], padded: int, lowest: int, sampling_rate: float) -> _Bins | None:
    """From the frequency numbered `lowest`. None where the instruments are deaf at all of them."""
    hz, powers = rfftfreq(padded, 1 / sampling_rate), np.abs(_factors(responses, padded, sampling_rate)) ** 2
    usable = (np.arange(len(hz)) >= lowest) & (hz <= _HIGHEST * sampling_rate) & powers.all(axis=0)
    if not usable.any():
        return None
    hz, places, weights = hz[usable], np.zeros(len(usable), np.int64), np.zeros(powers.shape)
    _, which, members = np.unique((_BINS_AN_OCTAVE * np.log2(hz / hz[0])).astype(int), False, True, True)
    places[usable] = which
    weights[:, usable] = powers[:, usable] / (2 * np.pi * hz * sampling_rate) ** 2 / members[which]
    return _Bins(np.exp(np.bincount(which, np.log(hz)) / members), places, weights)


@lean_kernel
def _add_power(spectra: NDArray[np.complex128], weights: Floats, places: Ints, total: Floats) -> None:
    """The rows of `spectra` are each component's windows in turn."""
    for row in range(len(spectra)):
        component = row * len(weights) // len(spectra)
        for i, value in enumerate(spectra[row]):
            total[places[i]] += (value.real**2 + value.imag**2) * weights[component, i]


@lean_kernel
def _despike_between(counts: Floats, quiet: int, onsets: tuple[int, int], saved: Floats, state: Floats) -> None:
    """Start each row at 0, and spare the onsets: the first swing of a small event can be as sharp as a spike."""
    for component in range(len(counts)):
        row, first, steps = counts[component], counts[component, 0], 0.0
        for i in range(len(row)):
            saved[i] = row[i] = row[i] - first
        for i in range(1, min(quiet, len(row))):
            steps += abs(row[i] - row[i - 1])
        state[0], state[1] = 0.0, max(steps / (min(quiet, len(row)) - 1), 1e-100)
        despike(row, len(row), state)
        for onset in onsets:
            for i in range(onset, min(onset + 8 * _LEAD, len(row))):
                row[i] = saved[i]


def _tapered(counts: Floats, start: int, length: int, pieces: int, padded: int) -> Floats:
    """A row for each of each component's windows, filled up with zeros."""
    rows = np.zeros((len(counts), pieces, padded))
    windows = counts[:, start : start + pieces * length].reshape(len(counts), pieces, length)
    np.multiply(windows, _taper(length), out=rows[:, :, :length])
    return rows.reshape(-1, padded)


def _padded(count: int) -> int:
    """A power of two, so that few lengths need their factors worked out."""
    return 1 << (count + count // 2).bit_length()


@lru_cache(maxsize=64)
def _taper(count: int) -> Floats:
    """Short at the start, where the onset is near, and a fifth of the length at the end."""
    place = np.arange(count) + 0.5
    ramp = np.minimum(np.minimum(place / (_LEAD / 2), (count - place) / (count / 5)), 1)
    return np.asarray(np.sin(np.pi / 2 * ramp) ** 2)
