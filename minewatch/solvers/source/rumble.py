"""Tell a rumble, such as that of rock tipped down an ore pass, from an event that has an onset."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from minewatch.records import Origin, Waveform
from minewatch.solvers.jit import Floats
from minewatch.solvers.picking.window_statistics import variance
from minewatch.solvers.source.sizer import Ray

_SENSORS, _FEWEST_SENSORS, _SHARE = 6, 3, 0.75
# Windows of half the S travel time, before and after the S arrival.
_BEFORE, _AFTER = 10, 5
_CLEAR_SNR, _ABOVE_QUIET = 8.0, 6.0


def lacks_p_wave(origin: Origin) -> bool:
    """A clear one, on most of its sensors. So does a small event in rock, but its shaking dies away after S."""
    used = [arrival for arrival in origin.arrivals if arrival.used]
    p_picks = (arrival.pick for arrival in used if arrival.phase[0] == "P")
    clear = (pick.phase is not None or (pick.snr or 0) >= _CLEAR_SNR for pick in p_picks)
    return 2 * sum(clear) < len({arrival.pick.sensor for arrival in used})


def keeps_shaking(origin: Origin, rays: Sequence[Ray], traces: Callable[[str, int, int], Sequence[Waveform]]) -> bool:
    """On most of the nearest sensors. `traces` cuts a sensor's samples between two times."""
    picked = {arrival.pick.sensor for arrival in origin.arrivals if arrival.used}
    nearest = [ray for ray in rays if ray.sensor in picked][:_SENSORS]
    window_ns = max(nearest[-1].s_ns - origin.time_ns, 1) // 2
    spans = ((ray, ray.s_ns - _BEFORE * window_ns, ray.s_ns + _AFTER * window_ns) for ray in nearest)
    powers = (_powers(traces(ray.sensor, *span), ray.s_ns, window_ns) for ray, *span in spans)
    steady = [_is_steady(each) for each in powers if np.isfinite(each[_BEFORE - 1 :]).all()]
    return len(steady) >= _FEWEST_SENSORS and sum(steady) >= _SHARE * len(steady)


def _powers(waveforms: Sequence[Waveform], s_ns: int, window_ns: int) -> Floats:
    """Of all components together, in windows before and after the S arrival. NaN where there are too few samples."""
    powers = np.full(_BEFORE + _AFTER, 0.0 if waveforms else np.nan)
    for waveform, i in product(waveforms, range(len(powers))):
        start_ns = s_ns + (i - _BEFORE) * window_ns
        samples = waveform.between(start_ns, start_ns + window_ns).samples
        powers[i] += variance(samples) if len(samples) >= 16 else np.nan
    return powers


def _is_steady(powers: Floats) -> bool:
    """Whether the late shaking is as strong as the S wave, and well above the quietest moment before it."""
    return bool(powers[_BEFORE + 2 :].mean() > max(powers[_BEFORE], _ABOVE_QUIET * np.nanmin(powers[:_BEFORE])))
