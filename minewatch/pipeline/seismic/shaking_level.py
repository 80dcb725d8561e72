"""A quick measure of how hard the ground shakes in a stretch of waveforms, without picking them."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from minewatch.records import Waveform

# A channel's usual level falls to any quieter stretch at once, and rises by this factor with each louder one.
_RISE = 1.05


class ShakingLevel:
    """A level is the mean step between samples, which offsets, hum and spikes hardly move."""

    def __init__(self, sensors: int) -> None:
        self._sensors = sensors
        self._usual: dict[Hashable, float] = {}

    def of(self, channels: Mapping[Hashable, Sequence[Waveform]]) -> float:
        """As a multiple of the usual, which so many sensors reach. Give one channel of each, and stretches in turn."""
        rises = []
        with np.errstate(all="ignore"):
            for name, runs in channels.items():
                level = sum(float(np.abs(np.diff(run.samples)).sum()) for run in runs)
                level /= sum(len(run.samples) for run in runs)
                if 0 < level < np.inf:
                    usual = self._usual.get(name, level)
                    self._usual[name] = min(level, _RISE * usual)
                    rises.append(level / usual)
        return sorted(rises)[-self._sensors] if len(rises) >= self._sensors else 0.0
