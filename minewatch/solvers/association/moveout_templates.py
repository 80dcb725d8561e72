"""Moveout templates: for a pick on one path, when the same source would reach the sensors around it.

The volume, and the range of velocity, is cut into a fixed number of cells for each sensor. The cell whose times are
least certain is halved first, so cells are small near the sensor and large far away. A template has a fixed number of
sensors, so what it costs to stack one does not depend on the size of the network.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from minewatch.solvers.association.model_error import SHORTEST_SHARE, error_s
from minewatch.solvers.jit import Floats, Ints, Singles, kernel, lean_kernel, vector_kernel
from minewatch.solvers.simd.float32x16 import LANES
from minewatch.solvers.traveltime.lookup import Medium, time_and_gradient
from minewatch.solvers.traveltime.sensor_network import Network
from minewatch.solvers.traveltime.tables import MARGIN

# A template has this many of the nearest sensors, and this many more that are spread through the rest.
_NEAREST, _FARTHER = 14, 6
# On a network of more than twice as many sensors, a source is first tried on this many.
AROUND = 32
# Small networks can afford finer cells.
_CELLS_IN_ALL, _FEWEST_CELLS, _MOST_CELLS = 32768, 512, 1024
# How far the P speed may be out as a whole, and the ratio of P to S speed where it is given and where it is guessed.
SPEED_SIGMA, RATIO_SIGMA, GUESSED_RATIO_SIGMA = 0.06, 0.05, 0.2

# A `Medium` as a plain tuple, which numba takes faster.
MediumArrays: TypeAlias = tuple[Floats, Singles, Floats, Floats, Floats]


class Moveouts(NamedTuple):
    """Indexed first by the path of the pick. Each of its templates has a cell, whose centre is x, y, z and stretch.

    For each of `paths`, `lags` are the seconds after the pick and `sharpness` is one over their standard errors.
    A row of those has one path for `LANES` templates, and the rows for their other paths follow it.
    `spans` holds the earliest and the latest lag at which any template expects a pick.
    """

    paths: Ints
    centres: Floats
    lags: Singles
    sharpness: Singles
    spans: Floats


class Templates:
    """Each sensor's are made when a pick first needs them. Until then their arrays take no memory."""

    def __init__(self, network: Network, share: float) -> None:
        self._network = network
        self._share = share
        # An event just outside the volume is reported on its edge, rather than as something else inside.
        self.bounds = network.bounds.copy()
        self.bounds[:, :3] += np.outer([-MARGIN, MARGIN], np.ptp(network.bounds[:, :3], axis=0))
        self._ratio_sigma = RATIO_SIGMA if network.knows_s else GUESSED_RATIO_SIGMA
        count, width = 2 * len(network.index), 2 * min(len(network.index), _NEAREST + _FARTHER)
        cells = min(max(_CELLS_IN_ALL // len(network.index) // 32 * 32, _FEWEST_CELLS), _MOST_CELLS)
        lags, sharpness = (np.empty((count, cells // LANES * width, LANES), np.float32) for _ in range(2))
        paths, spans = np.zeros((count, width), np.int64), np.empty((count, width, 2))
        self.moveouts = Moveouts(paths, np.empty((count, cells, 4)), lags, sharpness, spans)
        # For each sensor, the paths of its templates' sensors, and then of the nearest others.
        self.around: dict[int, Ints] = {}
        self._made = np.zeros(len(network.index), bool)

    def prepare(self, sensors: Ints) -> None:
        network = self._network
        sigmas = self._share, SHORTEST_SHARE * network.crossing_s, self._ratio_sigma
        for sensor in set(sensors[~self._made[sensors]].tolist()):
            own = slice(2 * sensor, 2 * sensor + 2)
            paths, centres, lags, sharpness, spans = self.moveouts
            around = (2 * self._neighbours(sensor)[:AROUND, None] + [0, 1]).ravel()
            paths[own] = around[: paths.shape[1]]
            self.around[sensor] = np.add.outer(range(0, len(network.path_delays_s), len(paths)), around).ravel()
            _make(
                network.medium[:], self.bounds, sigmas, paths[own], centres[own], lags[own], sharpness[own], spans[own]
            )
            self._made[sensor] = True

    def _neighbours(self, sensor: int) -> Ints:
        """All sensors, with those of its templates first, and itself before them.

        The farther ones tell apart the sources that one borehole or one cluster cannot.
        """
        positions = self._network.positions
        distances = np.linalg.norm(positions - positions[sensor], axis=1)
        distances[sensor] = -1
        order = np.argsort(distances, kind="stable")
        if len(order) <= _NEAREST + _FARTHER:
            return order
        steps = np.geomspace(1, min(len(order), 6 * _NEAREST) - _NEAREST - _FARTHER + 1, _FARTHER + 1)[1:]
        farther = _NEAREST + np.arange(_FARTHER) + steps.astype(int) - 1
        return np.concatenate([order[:_NEAREST], order[farther], np.delete(order, farther)[_NEAREST:]])


@kernel
def _make(
    medium_arrays: MediumArrays,
    bounds: Floats,
    sigmas: tuple[float, float, float],
    paths: Ints,
    centres: Floats,
    lags: Singles,
    sharpness: Singles,
    spans: Floats,
) -> None:
    """The templates of a sensor's P and of its S. They share their cells, and the rays that are looked up for them."""
    medium, own = Medium(*medium_arrays), paths[0]
    rays, moveout, sizes = np.empty((4, len(own))), np.empty((2, len(own))), np.empty((centres.shape[1], 4))
    _cut(medium, bounds, sigmas, own[::3].copy(), centres[0], sizes, rays, moveout)
    for cell in range(len(sizes)):
        _look_up(medium, own, centres[0, cell], rays)
        for axis in range(4):
            centres[1, cell, axis] = centres[0, cell, axis]
        first, lane = cell // LANES * len(own), cell % LANES
        for phase in range(2):
            _fill(rays, phase, sigmas, own, centres[0, cell, 3], sizes[cell], moveout)
            for slot in range(len(own)):
                lag, error = moveout[0, slot], moveout[1, slot]
                lags[phase, first + slot, lane], sharpness[phase, first + slot, lane] = lag, 1 / error
                spans[phase, slot, 0] = min(spans[phase, slot, 0] if cell else math.inf, lag - 2 * error)
                spans[phase, slot, 1] = max(spans[phase, slot, 1] if cell else -math.inf, lag + 2 * error)


@kernel
def _cut(
    medium: Medium,
    bounds: Floats,
    sigmas: tuple[float, float, float],
    paths: Ints,
    centres: Floats,
    sizes: Floats,
    rays: Floats,
    moveout: Floats,
) -> None:
    """Fill in the cells' centres and sizes. A sample of the paths is enough to judge their blur."""
    count = len(centres)
    # A knockout tournament among the cells, whose winner at each place is the most blurred of the two below it.
    blurs, axes, winners = np.zeros(count), np.zeros(count, np.int64), np.zeros(2 * count, np.int64)
    for axis in range(4):
        centres[0, axis], sizes[0, axis] = (bounds[0, axis] + bounds[1, axis]) / 2, bounds[1, axis] - bounds[0, axis]
    for new in range(count):
        worst = winners[1]
        if new:
            axis = axes[worst]
            sizes[worst, axis] /= 2
            for k in range(4):
                centres[new, k], sizes[new, k] = centres[worst, k], sizes[worst, k]
            centres[worst, axis] -= sizes[worst, axis] / 2
            centres[new, axis] += sizes[worst, axis] / 2
        for cell in (worst, new):
            _look_up(medium, paths, centres[cell], rays)
            blurs[cell], axes[cell] = _fill(rays, paths[0] % 2, sigmas, paths, centres[cell, 3], sizes[cell], moveout)
            place = count + cell
            winners[place] = cell
            while place > 1:
                place //= 2
                left, right = winners[2 * place], winners[2 * place + 1]
                winners[place] = right if blurs[right] > blurs[left] else left


@lean_kernel
def _look_up(medium: Medium, paths: Ints, centre: Floats, rays: Floats) -> None:
    for slot in range(len(paths)):
        ray = time_and_gradient(medium, paths[slot], centre[0], centre[1], centre[2])
        rays[0, slot], rays[1, slot], rays[2, slot], rays[3, slot] = ray


@vector_kernel
def _fill(
    rays: Floats,
    anchor: int,
    sigmas: tuple[float, float, float],
    paths: Ints,
    stretch: float,
    size: Floats,
    moveout: Floats,
) -> tuple[float, int]:
    """Put in `moveout` one cell's lags after the `anchor` slot, and their errors. Returns how much its size blurs them,
    and the axis that does so most.

    A cell that is nearer to other sensors counts for less, since their own templates will resolve it.
    """
    share, shortest_s, ratio_sigma = sigmas
    own, own_x, own_y, own_z, own_p = rays[0, anchor], rays[1, anchor], rays[2, anchor], rays[3, anchor], rays[0, 0]
    by_x = by_y = by_z = by_stretch = nearer = 0.0
    # Across a cell that is large for its distance, the rays turn, and their slopes at the centre understate the blur.
    reach = math.sqrt((own_x**2 + own_y**2 + own_z**2) * (size[0] ** 2 + size[1] ** 2 + size[2] ** 2))
    bend = min(reach / (2 * own + shortest_s), 1.0) ** 2 * (own_x**2 + own_y**2 + own_z**2) / 12
    for slot in range(len(paths)):
        path = paths[slot]
        time, gx, gy, gz = rays[0, slot], rays[1, slot], rays[2, slot], rays[3, slot]
        lag = time - own
        in_x, in_y = ((gx - own_x) ** 2 + bend) * size[0] ** 2 / 12, ((gy - own_y) ** 2 + bend) * size[1] ** 2 / 12
        in_z, in_stretch = ((gz - own_z) ** 2 + bend) * size[2] ** 2 / 12, (lag * size[3]) ** 2 / 12
        blur = in_x + in_y + in_z + in_stretch
        model = error_s(share, time, shortest_s, path % 2 == 1) ** 2 / 2 + (SPEED_SIGMA * lag) ** 2 / 2
        model += (ratio_sigma * max(time, own)) ** 2 / 2 if path % 2 != anchor else 0.0
        moveout[0, slot], moveout[1, slot] = lag * stretch, math.sqrt(blur + model) * stretch
        by_x, by_y, by_z = by_x + in_x / model, by_y + in_y / model, by_z + in_z / model
        by_stretch += in_stretch / model
        nearer += 2 * (path % 2 == 0 and time + 2 * math.sqrt(blur) < own_p)
    most = max(by_x, by_y, by_z, by_stretch)
    axis = 0 if by_x == most else 1 if by_y == most else 2 if by_z == most else 3
    return (by_x + by_y + by_z + by_stretch) / (1 + nearer), axis
