"""A 3D velocity model in numpy's npz format."""

from pathlib import Path

import numpy as np

from minewatch.adapters.files.npz import read_arrays
from minewatch.errors import InputError
from minewatch.records import VelocityGrid

MOST_NODES = 100_000_000
_ARRAYS = ("vp", "vs", "x", "y", "z", "origin", "spacing")
# What a void carries: sound in air, and for S, which it does not carry at all, something slower still.
_VOID_M_S = {"vp": 340.0, "vs": 200.0}


def read_velocity_grid(path: Path) -> VelocityGrid:
    """`vp` and optionally `vs`, as (x, y, z), with the nodes as `x`, `y` and `z`, or as `origin` and `spacing`."""
    arrays = read_arrays(path, _ARRAYS, MOST_NODES)
    try:
        with np.errstate(all="ignore"):
            return _grid(arrays)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _grid(arrays: dict[str, np.ndarray]) -> VelocityGrid:
    if "vp" not in arrays or arrays["vp"].ndim != 3 or min(arrays["vp"].shape) < 2:
        raise InputError("needs an array `vp` of three dimensions (x, y, z), each with two nodes or more")
    shape = arrays["vp"].shape
    if arrays.keys() >= set("xyz"):
        axes = [arrays[name] for name in "xyz"]
    elif np.shape(arrays.get("origin", 0)) == (3,) and np.size(arrays.get("spacing", [])) in (1, 3):
        steps = np.broadcast_to(arrays["spacing"].ravel(), 3)
        axes = [first + step * np.arange(n) for first, step, n in zip(arrays["origin"], steps, shape, strict=True)]
    else:
        raise InputError("needs the nodes' coordinates: arrays `x`, `y` and `z`, or `origin` and `spacing`")
    if [axis.shape for axis in axes] != [(n,) for n in shape] or arrays.get("vs", arrays["vp"]).shape != shape:
        lengths = ", ".join(str(axis.size) for axis in axes)
        raise InputError(f"`vp` and `vs` should both have the shape ({lengths}) of x, y and z; `vp` has {shape}")
    order = np.ix_(*map(np.argsort, axes))
    x, y, z = map(np.sort, axes)
    if not all(np.all(np.diff(axis) > 0) and np.isfinite(axis).all() for axis in (x, y, z)):
        raise InputError("has a coordinate that is repeated or not a number")
    speeds = {}
    for name in arrays.keys() & _VOID_M_S.keys():
        values = arrays[name][order]
        rock = values[values > 0]
        if not rock.size or not 50 <= np.median(rock) <= rock.max() <= 20_000:
            raise InputError(f"`{name}` does not hold plausible wave speeds in m/s: for 5.45 km/s write 5450")
        speeds[name] = np.where(values > 0, values, _VOID_M_S[name])
    return VelocityGrid((x, y, z), speeds["vp"], speeds.get("vs"))
