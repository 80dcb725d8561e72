"""A few sources that stand for many, chosen by farthest-point sampling."""

import numpy as np

from minewatch.solvers.jit import Floats, Ints


def spread_out(points: Floats, count: int) -> tuple[Ints, Floats]:
    """Up to so many distinct points, each the farthest from those before it, and the share of all that is nearest each.

    The outliers are among them, which decide a worst case. The shares keep clusters their weight in a mean.
    """
    chosen, owners = list[int](), np.zeros(len(points), int)
    gaps = np.full(len(points), np.inf)
    farthest = int(np.argmax(np.sum((points - points.mean(axis=0)) ** 2, axis=1)))
    while len(chosen) < count and gaps[farthest] > 0:
        offsets = points - points[farthest]
        squares = np.einsum("ij,ij->i", offsets, offsets)
        owners[squares < gaps] = len(chosen)
        chosen.append(farthest)
        farthest = int(np.minimum(gaps, squares, out=gaps).argmax())
    return np.array(chosen), np.bincount(owners) / len(points)


def typical(points: Floats, count: int) -> tuple[Ints, Floats]:
    """As `spread_out`, but each is the point nearest the middle of those that it stands for."""
    from scipy.spatial import KDTree

    centres = points[spread_out(points, count)[0]]
    for _ in range(4):
        _, owners = np.unique(KDTree(centres).query(points)[1], return_inverse=True)
        counts = np.bincount(owners)
        centres = np.column_stack([np.bincount(owners, axis) for axis in points.T]) / counts[:, None]
    return KDTree(points).query(centres)[1], counts / len(points)
