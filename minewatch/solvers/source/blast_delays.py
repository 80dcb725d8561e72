"""The even delays of a blast: an event's picks come again on every sensor, after the same lags."""

from collections.abc import Sequence

import numpy as np

from minewatch.records import Origin, Pick

# Detonators scatter by this share of their delay, and up to two shots in a row may go unpicked.
_SCATTER, _MOST_DELAYS = 0.15, 3
# The first picks are the nearest sensors', which see each shot best.
_MOST_PICKS = 16


def regular_delays(origin: Origin, picks: Sequence[Pick], tolerance_ns: int, longest_ns: int) -> tuple[int, int]:
    """How many shots, this event among them, lie whole delays apart, and that delay."""
    own = [arrival.pick for arrival in origin.arrivals if arrival.used][:_MOST_PICKS]
    by_sensor: dict[str, list[int]] = {pick.sensor: [] for pick in own}
    for pick in picks:
        if pick.sensor in by_sensor:
            by_sensor[pick.sensor].append(pick.time_ns)
    # A sensor's own S would pass for a repeat of its P.
    for pick, _, _, used in origin.arrivals:
        if used and pick.time_ns in by_sensor.get(pick.sensor, ()):
            by_sensor[pick.sensor].remove(pick.time_ns)
    lags = np.array([time_ns - pick.time_ns for pick in own for time_ns in by_sensor[pick.sensor]], np.int64)
    lags, needed = np.sort(lags[np.abs(lags) <= longest_ns]), max(5, 0.4 * len(own))
    counts = np.searchsorted(lags, lags + tolerance_ns // 2) - np.arange(len(lags))
    shots = [0]
    for i in sorted(np.flatnonzero(counts >= needed).tolist(), key=lambda i: -counts[i]):
        lag_ns = int(lags[i + counts[i] // 2])
        if all(abs(lag_ns - shot) > tolerance_ns for shot in shots):
            shots.append(lag_ns)
    gaps = np.sort(np.diff(np.sort(shots)))
    if not len(gaps):
        return 1, 0
    delays = gaps[:, None]
    wholes = np.clip(np.rint(gaps / delays), 1, _MOST_DELAYS)
    regular = (np.abs(gaps - wholes * delays) <= _SCATTER * delays).sum(axis=1)
    return 1 + int(regular.max()), int(gaps[regular.argmax()])
