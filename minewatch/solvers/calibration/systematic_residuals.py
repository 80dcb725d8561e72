"""How much of the recent events' residuals a calibration would remove."""

import math
from collections import deque
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from minewatch.records import Origin
from minewatch.solvers.jit import Bools, Floats, Ints
from minewatch.solvers.traveltime.sensor_network import Network

_MOST_EVENTS, _EVENTS_A_REVIEW = 200, 40


class Prospect(NamedTuple):
    """The root-mean-square residual of the events, as it is and as a calibration would leave it."""

    events: int
    rms_s: float
    calibrated_rms_s: float


class _Residuals(NamedTuple):
    """`effects` are what an error in each of the speeds, and in their change with depth, would add to them."""

    paths: Ints
    seconds: Floats
    effects: Floats


class SystematicResiduals:
    """Fits speeds and delays to every other event's residuals, linearly, and tries them on the rest."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._events: deque[tuple[_Residuals, Floats]] = deque(maxlen=_MOST_EVENTS)
        self._count = 0

    def observe(self, origin: Origin, left_out: Collection[str]) -> Prospect | None:
        """Take a final event. Every so many, returns a new prospect, in which some sensors are `left_out`."""
        network, used = self._network, [arrival for arrival in origin.arrivals if arrival.used]
        if origin.position is None or origin.rms_s is None or len(used) < 5 or "edge" in origin.flags:
            return None
        paths = np.array([network.path(arrival.pick.sensor, arrival.phase) for arrival in used])
        position = origin.position - network.origin
        travel_s, *slopes = network.rays(position)[:, paths]
        rises = (network.sensors_of(paths)[:, 2] + position[2]) / (network.crossing_s * network.vp_m_s)
        effects = travel_s[:, None] * np.column_stack([paths % 2 == 0, paths % 2, rises])
        moves = np.column_stack([*slopes, np.full(len(paths), 1 / network.vp_m_s)])
        self._events.append((_Residuals(paths, np.array([a.residual_s or 0.0 for a in used]), effects), moves))
        self._count += 1
        if self._count % _EVENTS_A_REVIEW:
            return None
        kept = np.tile(np.repeat([name not in left_out for name in network.index], 2), 3)
        events = [_relocated(residuals, moves, kept[residuals.paths]) for residuals, moves in self._events]
        even, odd = _joined(events[::2]), _joined(events[1::2])
        left = np.r_[self._left(even, odd), self._left(odd, even)]
        return Prospect(len(self._events), _rms(np.r_[even.seconds, odd.seconds]), _rms(left))

    def _left(self, seen: _Residuals, unseen: _Residuals) -> Floats:
        errors, count = np.linalg.lstsq(seen.effects, seen.seconds, 1e-6)[0], len(self._network.path_delays_s)
        rest = seen.seconds - seen.effects @ errors
        delays_s = np.bincount(seen.paths, rest, count) / (np.bincount(seen.paths, minlength=count) + 1)
        return np.asarray(unseen.seconds - unseen.effects @ errors - delays_s[unseen.paths])


def _relocated(residuals: _Residuals, moves: Floats, kept: Bools) -> _Residuals:
    """Of the picks that are kept, less what a move of the source would take up."""
    values = np.column_stack([residuals.seconds, residuals.effects])[kept]
    values -= moves[kept] @ np.linalg.lstsq(moves[kept], values)[0]
    return _Residuals(residuals.paths[kept], values[:, 0], values[:, 1:])


def _joined(events: Sequence[_Residuals]) -> _Residuals:
    return _Residuals(*map(np.concatenate, zip(*events, strict=True)))


def _rms(values: Floats) -> float:
    return math.sqrt(values @ values / max(len(values), 1))
