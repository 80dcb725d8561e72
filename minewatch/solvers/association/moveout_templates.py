"""Moveout templates: for a pick on one path, when the same source would reach the sensors around it.

The volume, and the range of velocity, is cut into a fixed number of cells for each sensor. The cell whose times are
least certain is halved first, so cells are small near the sensor and large far away. A template has a fixed number of
sensors, so what it costs to stack one does not depend on the size of the network.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from minewatch.solvers.association.evidence import ray_from
from minewatch.solvers.association.model_error import SHORTEST_SHARE, error_s
from minewatch.solvers.association.packed_moveouts import BLOCK, pack
from minewatch.solvers.association.tournament import play_again
from minewatch.solvers.jit import Floats, Ints, Singles, kernel, lean_kernel, vector_kernel
from minewatch.solvers.traveltime.lookup import Medium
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
# The earliest and the latest lag at which any template expects a pick, and the least of their errors, in seconds. Then
# how many of the packed lags' unit make a second, and the logarithm of that.
EARLIEST, LATEST, LEAST_ERROR, PER_S, LOG_PER_S = range(5)


class Moveouts(NamedTuple):
    """Each of a sensor's templates has a cell, and `centres` holds their x, y, z and stretch.

    A pick on either of its paths is stacked on `paths`, which have `limits`. For each of those in turn, `packed` has
    rows of `BLOCK` templates: the lag after the pick, and the sharpness, which is one over √2 standard errors.
    `around` lists for each sensor the paths of its templates' sensors, and then of the nearest others.
    """

    paths: Ints
    around: Ints
    centres: Floats
    packed: Singles
    limits: Floats


class Templates:
    """Each sensor's are made when a pick first needs them. Until then their arrays take no memory."""

    def __init__(self, network: Network, share: float) -> None:
        self._network = network
        self._share = share
        # An event just outside the volume is reported on its edge, rather than as something else inside.
        self.bounds = network.bounds.copy()
        self.bounds[:, :3] += np.outer([-MARGIN, MARGIN], np.ptp(network.bounds[:, :3], axis=0))
        self._ratio_sigma = RATIO_SIGMA if network.knows_s else GUESSED_RATIO_SIGMA
        sensors = len(network.index)
        count, width = 2 * sensors, 2 * min(sensors, _NEAREST + _FARTHER)
        cells = min(max(_CELLS_IN_ALL // sensors // BLOCK * BLOCK, _FEWEST_CELLS), _MOST_CELLS)
        self.moveouts = Moveouts(
            paths=np.zeros((count, width), np.int64),
            around=np.zeros((sensors, len(network.path_delays_s) // sensors * min(sensors, AROUND)), np.int64),
            centres=np.empty((sensors, cells, 4)),
            packed=np.empty((count * width * cells // BLOCK, BLOCK), np.float32),
            limits=np.empty((count, width, LOG_PER_S + 1)),
        )
        self._missing = set(range(sensors))

    def prepare(self, paths: Ints) -> None:
        for sensor in self._missing.intersection((paths // 2).tolist()) if self._missing else ():
            self._make_for(sensor)
            self._missing.discard(sensor)

    def _make_for(self, sensor: int) -> None:
        network, (paths, around, centres, packed, limits) = self._network, self.moveouts
        own, near = slice(2 * sensor, 2 * sensor + 2), (2 * self._neighbours(sensor)[:AROUND, None] + [0, 1]).ravel()
        paths[own] = near[: paths.shape[1]]
        around[sensor] = np.add.outer(range(0, len(network.path_delays_s), len(paths)), near).ravel()
        sigmas = self._share, SHORTEST_SHARE * network.crossing_s, self._ratio_sigma
        by_cell = np.empty((centres.shape[1], 2, 2, paths.shape[1]))
        _make(network.medium[:], self.bounds, sigmas, paths[2 * sensor], centres[sensor], by_cell)
        lags, errors = np.ascontiguousarray(by_cell.transpose(2, 1, 3, 0))
        packed.reshape(*paths.shape, -1)[own], unit_s = pack(lags, math.sqrt(0.5) / errors)
        limits[own, :, PER_S], limits[own, :, LOG_PER_S] = 1 / unit_s, -np.log(unit_s)
        limits[own, :, EARLIEST] = (lags - 2 * errors).min(axis=2)
        limits[own, :, LATEST] = (lags + 2 * errors).max(axis=2)
        limits[own, :, LEAST_ERROR] = errors.min(axis=2)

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
    by_cell: Floats,
) -> None:
    """Fill in the lags and their errors for each cell, after a sensor's P and after its S."""
    medium, rays, sizes = Medium(*medium_arrays), np.empty((4, len(paths))), np.empty((len(centres), 4))
    _cut(medium, bounds, sigmas, paths[::3].copy(), centres, sizes, rays, by_cell[0, 0])
    for cell in range(len(sizes)):
        _look_up(medium, paths, centres[cell], rays)
        for phase in range(2):
            _fill(rays, phase, sigmas, paths, centres[cell, 3], sizes[cell], by_cell[cell, phase])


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
            play_again(winners, blurs, cell)


@lean_kernel
def _look_up(medium: Medium, paths: Ints, centre: Floats, rays: Floats) -> None:
    for slot in range(len(paths)):
        ray = ray_from(medium, paths[slot], centre[0], centre[1], centre[2])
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
