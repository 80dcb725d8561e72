"""Picks as rows of numbers, for the kernels."""

import struct
from collections.abc import Iterable

import numpy as np

from minewatch.records import Pick
from minewatch.records.times import SECOND
from minewatch.solvers.jit import Floats
from minewatch.solvers.traveltime.sensor_network import Network

# A row's columns. A float cannot hold nanoseconds since 1970, so a time is a window's number and seconds within it.
# An UNLABELLED pick has the PATH of P. STRENGTH is the signal-to-noise ratio of an onset that we picked, or the
# amplitude of a trigger. What a pick does not have is 0, or -1 for the VERTICAL share.
WINDOW, TIME, SENSOR, PATH, UNLABELLED, SIGMA, STRENGTH, RMS, RMS_BEFORE, VERTICAL, LEAST_RATE, CLAIMED_BY = range(12)
COLUMNS = 12
# CLAIMED_BY is the number of the window whose event has the pick, or one of these. So a pick is free for a window if
# the column is no less than that window's number.
NOBODY, FINAL_EVENT = 1e18, -1e18

# Real noise makes a pick in about this many periods. A trace is taken to do so too, until it has run long enough to
# show that it is quieter. That gives an onset its LEAST_RATE of unrelated picks.
_PERIODS_A_PICK = 60.0

_ROW = struct.Struct(f"{COLUMNS}d")


def rows_of(network: Network, picks: Iterable[Pick], window_ns: int) -> Floats:
    packed = bytearray()
    for sensor, phase, time_ns, sigma_s, _, amplitude, period_s, snr, rms, rms_before, vertical, recorded_s in picks:
        window, within_ns = divmod(time_ns, window_ns)
        place = window, within_ns / SECOND, network.index[sensor], network.path(sensor, phase or "P"), phase is None
        strength = (snr or 0) if phase is None else min(abs(amplitude or 0), 1e100)
        motion = rms or 0, rms_before or 0, -1 if vertical is None else vertical
        least_rate = 1 / (_PERIODS_A_PICK * period_s + (recorded_s or 0) / 2) if period_s else 0
        packed += _ROW.pack(*place, sigma_s or 0, strength, *motion, least_rate, NOBODY)
    return np.frombuffer(packed).reshape(-1, COLUMNS)
