"""Where a sensor can be put. Positions are metres from a local origin."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from minewatch.solvers.jit import Floats

_TUNNEL_STEP_M = 0.25
_MOST_TUNNEL_POINTS = 200_000


class Region:
    """`boxes` are (box, low or high, axis). Each of the `points` is the centre of a box that reaches `slack` out."""

    def __init__(self, boxes: Floats, points: Floats, slack: Floats | float = 0.0) -> None:
        self._boxes, self._points, self._slack = boxes, points, slack
        # Asked mostly from far away, for which this kind of tree is many times quicker.
        self._tree = KDTree(points, compact_nodes=False, balanced_tree=False) if len(points) else None
        corners = np.concatenate([boxes.reshape(-1, 3), points - slack, points + slack])
        self.low: Floats = corners.min(axis=0)
        self.high: Floats = corners.max(axis=0)
        self.span_m = float(np.linalg.norm(self.high - self.low))

    def nearest(self, places: Floats) -> Floats:
        """The closest allowed position to each place, whose axis comes last."""
        options = [np.minimum(np.maximum(places, low), high) for low, high in self._boxes]
        if self._tree is not None:
            centres = self._points[self._tree.query(places)[1]]
            options.append(np.clip(places, centres - self._slack, centres + self._slack))
        if len(options) == 1:
            return np.asarray(options[0])
        best = np.linalg.norm(np.array(options) - places, axis=-1).argmin(axis=0)
        return np.asarray(np.take_along_axis(np.array(options), best[None, ..., None], axis=0)[0])

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """About so many positions, from every part. A short list of points is given whole."""
        low, high = self._boxes[rng.permutation(count * bool(len(self._boxes))) % max(len(self._boxes), 1)].swapaxes(
            0, 1
        )
        # Some fall outside and come to lie on the faces, where the best places often are.
        inside = np.clip(low + (high - low) * rng.uniform(-0.15, 1.15, low.shape), low, high)
        chosen = rng.choice(len(self._points), min(count, len(self._points)), replace=False)
        return np.concatenate([inside, self._points[chosen]])


def along_tunnels(lines: Sequence[Floats]) -> Floats:
    """Close points on each line, its corners among them."""
    legs = [leg for line in lines for leg in pairwise(line)]
    lengths_m = [float(np.linalg.norm(end - start)) for start, end in legs]
    step_m = max(_TUNNEL_STEP_M, sum(lengths_m) / _MOST_TUNNEL_POINTS)
    parts = [np.linspace(*leg, int(length_m / step_m) + 2) for leg, length_m in zip(legs, lengths_m, strict=True)]
    return np.concatenate([*parts, *lines])
