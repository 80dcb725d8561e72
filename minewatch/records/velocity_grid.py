"""A 3D velocity model."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


class VelocityGrid(NamedTuple):
    """Speeds in m/s, as (x, y, z), at the nodes that the rising `axes` give."""

    axes: tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]
    vp: NDArray[np.float64]
    vs: NDArray[np.float64] | None
