"""How far each simulated arrival stands above the noise and the codas that it comes in, which bounds any picker.

The arrival is known exactly, and so is its time. It is judged on its best component, as it is or after the filter that
best predicts the samples before it.
"""

from collections import defaultdict
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from minewatch.simulator.waves_and_coda import NOISE_COUNTS, Arrivals

# In samples: the filter's order, what it is fitted to, and the start of an arrival, where it differs most from a coda.
ORDER, BEFORE, START = 6, 120, 8
# Unfiltered, it is measured over the loudest samples of its first cycles.
FIRST_CYCLES, LOUDEST = 96, 16


@contextmanager
def noted():
    """Gives a list of the source, sensor, first sample and first motion of each arrival that is simulated meanwhile."""
    arrivals, simulate = [], Arrivals.of

    def note(self, source, sensor, *, s_wave):
        first, motion = simulate(self, source, sensor, s_wave=s_wave)
        arrivals.append((source, sensor, first, NOISE_COUNTS * motion[:, :FIRST_CYCLES]))
        return first, motion

    with patch.object(Arrivals, "of", note):
        yield arrivals


def rises(arrivals, batches):
    """For each source, the ratio of energies on each sensor, of its P or its S."""
    packets, best = defaultdict(lambda: defaultdict(list)), defaultdict(lambda: defaultdict(float))
    for waveform in (waveform for _, batch in batches for waveform in batch):
        packets[waveform.sensor][waveform.channel].append(waveform.samples)
    traces = {sensor: [np.concatenate(parts) for parts in channels.values()] for sensor, channels in packets.items()}
    traces = {sensor: rows - np.median(rows, axis=1, keepdims=True) for sensor, rows in traces.items()}
    for source, sensor, first, motion in arrivals:
        best[source][sensor] = max(best[source][sensor], *map(rise, traces[sensor][:, first - BEFORE : first], motion))
    return {source: list(by_sensor.values()) for source, by_sensor in best.items()}


def rise(before, motion):
    plain = np.convolve(motion**2, np.ones(LOUDEST) / LOUDEST).max() / np.mean(before**2)
    past, next_ = sliding_window_view(before[:-1], ORDER)[:, ::-1], before[ORDER:]
    terms = np.linalg.lstsq(past, next_, rcond=None)[0]
    unpredicted = np.sum((next_ - past @ terms) ** 2) / (len(next_) - 2 * ORDER)
    return max(plain, np.mean(np.convolve(motion, [1, *-terms])[:START] ** 2) / unpredicted)
