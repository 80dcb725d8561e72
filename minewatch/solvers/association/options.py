"""Picks as rows of numbers, and the ways in which each might be an arrival."""

import math
import struct
from typing import NamedTuple, TypeAlias

import numpy as np

from minewatch.records import Pick
from minewatch.solvers.jit import Floats, Ints, Singles, kernel
from minewatch.solvers.traveltime.network import Network
from minewatch.times import SECOND

# A row's columns. Time is split in two, because one float cannot hold nanoseconds since 1970. An
# unlabelled pick may lie on PATH or on the S path after it. What a pick does not have is 0.
WHOLE_S, PART_S, PATH, UNLABELLED, DELAY, S_DELAY, SIGMA, PERIOD, EAST, NORTH = range(10)
COLUMNS = 10
_ROW = struct.Struct(f"{COLUMNS}d")

# Where `vs` is not given, S is expected at √3 times the P time, but far more loosely.
GUESSED_S_WIDTH = 2.5

# The medium, the bounds, the tolerance, and whether `vs` is known. numba is slow to take a named tuple.
Rock: TypeAlias = tuple[tuple[Floats, Singles, Floats, Floats, Floats], Floats, float, bool]


class Options(NamedTuple):
    """Sorted by path, and then by time."""

    paths: Ints
    picks: Ints
    times: Floats  # seconds after a reference, less the sensor's delay
    tolerances: Floats
    weights: Floats


def row_of(network: Network, pick: Pick) -> bytes:
    sensor, phase, time_ns, sigma_s, azimuth_deg, _, period_s = pick
    path, east, north = network.path(sensor, phase or "P"), 0.0, 0.0
    if azimuth_deg is not None:
        east, north = math.sin(math.radians(azimuth_deg)), math.cos(math.radians(azimuth_deg))
    delays_s, (whole_s, part_ns) = network.delays_s.get(sensor, (0, 0)), divmod(time_ns, SECOND)
    measures = delays_s[path % 2], delays_s[1], sigma_s or 0, period_s or 0
    return _ROW.pack(whole_s, part_ns / SECOND, path, phase is None, *measures, east, north)


@kernel
def options_of(
    rows: Floats, whole_s: float, part_s: float, tolerance: float, share: float, knows_s: bool, p_only: bool
) -> Options:
    """An unlabelled pick is an option on both its sensor's paths, unless `p_only`.

    `share` narrows the network's tolerance, but not what a pick's own uncertainty adds to it.
    """
    last_path = 0
    for i in range(len(rows)):
        last_path = max(last_path, int(rows[i, PATH]) + 1)
    starts = np.zeros(last_path + 2, np.int64)
    for i in range(len(rows)):
        starts[int(rows[i, PATH]) + 1] += 1
        starts[int(rows[i, PATH]) + 2] += rows[i, UNLABELLED] > 0 and not p_only
    for path in range(last_path + 1):
        starts[path + 1] += starts[path]
    count = starts[-1]
    options = Options(
        np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count), np.empty(count), np.empty(count)
    )
    for i in range(len(rows)):
        vagueness = min(2.5 * rows[i, SIGMA] / tolerance, 3.0)
        for second in range(1 + (rows[i, UNLABELLED] > 0 and not p_only)):
            path = int(rows[i, PATH]) + second
            width = math.sqrt(share**2 + vagueness**2 + (0.0 if knows_s else path % 2 * GUESSED_S_WIDTH**2))
            at = starts[path]
            starts[path] += 1
            options.paths[at], options.picks[at] = path, i
            options.times[at] = (rows[i, WHOLE_S] - whole_s) + (rows[i, PART_S] - part_s) - rows[i, DELAY + second]
            options.tolerances[at] = tolerance * width
            # A vague pick fits many sources, so it says less for any one of them.
            options.weights[at] = 1 / math.sqrt(max(width, 1.0))
    return options


@kernel
def best_matches(options: Options, due: Floats, widen: float, knows_s: bool) -> Floats:
    """Rows of pick, path and residual, for arrivals `due` on each path. Best first, and each pick and path once."""
    paths, picks, times, tolerances, weights = options
    ranks, near, count = np.empty(len(paths)), np.empty(len(paths), np.int64), 0
    for i in range(len(paths)):
        fit = abs(times[i] - due[paths[i]]) / tolerances[i]
        if fit < widen:
            # A guessed S time gives way to a P time.
            rank = (fit**2 - widen**2) * weights[i] + (0.0 if knows_s else paths[i] % 2 * widen**2)
            at = count
            while at and ranks[at - 1] > rank:
                ranks[at], near[at] = ranks[at - 1], near[at - 1]
                at -= 1
            ranks[at], near[at] = rank, i
            count += 1
    matches, found = np.empty((count, 3)), 0
    for i in near[:count]:
        taken = False
        for j in range(found):
            taken |= matches[j, 0] == picks[i] or matches[j, 1] == paths[i]
        if not taken:
            matches[found, 0], matches[found, 1], matches[found, 2] = picks[i], paths[i], times[i] - due[paths[i]]
            found += 1
    return matches[:found]


@kernel
def match_rows(
    rows: Floats,
    whole_s: float,
    part_s: float,
    due: Floats,
    widen: float,
    tolerance: float,
    knows_s: bool,
    p_only: bool,
) -> Floats:
    options = options_of(rows, whole_s, part_s, tolerance, np.float64(1.0), knows_s, p_only)
    return best_matches(options, due, widen, knows_s)
