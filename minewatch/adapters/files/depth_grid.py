"""The depth of water on a regular grid, in ESRI ASCII or npz."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from minewatch.adapters.files.npz import read_arrays
from minewatch.adapters.files.text_files import first_bytes, read_text
from minewatch.errors import InputError
from minewatch.logs import log

MOST_CELLS = 4_000_000
_MOST_MB = 120
_DEEPEST_M = 12_000
_HEADING = re.compile(r"(ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|d[xy]|nodata(?:_value)?)\b[\s=:,;]*(.*)")
# Between values there may be commas too. Otherwise a comma is a decimal mark.
_COMMAS_PART = re.compile(r",\s|,[^\s;]*[,.]|\.[^\s;]*,")
_DEPTHS, _ELEVATIONS = ("depth", "depths", "h"), ("elevation", "z")
_ARRAYS = (*_DEPTHS, *_ELEVATIONS, "x", "y", "origin", "spacing", "x0", "y0", "dx", "dy", "cellsize", "nodata")
_SIGN = "depths are positive under water, so subtract the bed's elevations from the water level"


class DepthGrid(NamedTuple):
    """`depth_m` is [y, x], from the south-west, with NaN for no data. `x0_m` and `y0_m` are its first cell's centre."""

    depth_m: np.ndarray
    x0_m: float
    y0_m: float
    dx_m: float
    dy_m: float


def read_depth_grid(path: Path) -> DepthGrid:
    is_npz = path.suffix.lower() in (".npz", ".npy") or first_bytes(path, 2) == b"PK"
    with np.errstate(all="ignore"):
        grid = _from_npz(path) if is_npz else _from_esri(path)
    if not (min(grid.dx_m, grid.dy_m) > 0 and all(abs(value) < 1e9 for value in grid[1:])):
        raise InputError(f"{path}: its corner should be in metres, and its cells' size above 0")
    known = grid.depth_m[~np.isnan(grid.depth_m)]
    if not known.size:
        raise InputError(f"{path}: holds no depths, only cells with no data")
    if abs(extreme := known[np.argmax(abs(known))]) > _DEEPEST_M:
        raise InputError(
            f"{path}: {extreme:g} is not a plausible depth in metres: if it stands for no data, give it as NODATA"
        )
    if min(grid.dx_m, grid.dy_m) < 0.01:
        raise InputError(f"{path}: its cells are {grid.dx_m:g} wide, which looks like degrees: project it to metres")
    if known.min() < known.max() <= 0:
        log.warning(f"{path}: is dry everywhere, which suits only an inrush: {_SIGN}")
    elif known.min() > 100 and 0 < np.ptp(known) < known.min() / 2:
        log.warning(f"{path}: is nowhere less than {known.min():g} m deep, and may hold elevations: {_SIGN}")
    return grid._replace(depth_m=np.ascontiguousarray(grid.depth_m))


def _without(values: np.ndarray, nodata: float) -> np.ndarray:
    """Programs that hold single precision print the mark and the cells to different numbers of digits."""
    return np.where(np.isclose(values, nodata, rtol=1e-5, atol=0), np.nan, values)


def _from_esri(path: Path) -> DepthGrid:
    text = read_text(path, _MOST_MB).replace("−", "-").replace("\x1a", "").replace("\0", "")
    header, rows = dict[str, float](), list[np.ndarray]()
    commas_part = False
    for number, whole in enumerate(text.splitlines(), start=1):
        place, line = f"{path} line {number}", whole.partition("#")[0].replace('"', " ").strip().strip(",;").lower()
        if heading := _HEADING.fullmatch(line):
            name = heading[1].replace("centre", "center").removesuffix("_value")
            if name in header or len(value := _numbers(place, heading[2])) != 1:
                raise InputError(f"{place}: give `{heading[1]}` once, with one number")
            header[name] = float(value[0])
        elif line:
            if not rows:
                shape = _shape(place, header)
                commas_part = bool(_COMMAS_PART.search(line))
            rows.append(_numbers(place, line.replace(",", " ") if commas_part else line))
            if len(rows) > 1 and len(rows[0]) == shape[1] != len(rows[-1]):
                raise InputError(f"{place}: has {len(rows[-1]):,} values, but `ncols` is {shape[1]:,}")
    shape = _shape(str(path), header)
    if (count := sum(map(len, rows))) != math.prod(shape):
        raise InputError(
            f"{path}: has {count:,} values, but {shape[0]:,} rows of {shape[1]:,} need {math.prod(shape):,}"
        )
    depth_m = _without(np.concatenate(rows).reshape(shape)[::-1], header.get("nodata", -9999))
    (x0_m, dx_m), (y0_m, dy_m) = (_header_axis(path, header, axis) for axis in "xy")
    return DepthGrid(depth_m, x0_m, y0_m, dx_m, dy_m)


def _numbers(place: str, line: str) -> np.ndarray:
    words = line.replace(";", " ").split()
    try:
        return np.array([float(word.replace(",", ".")) for word in words])
    except ValueError as error:
        word = str(error).partition(": ")[2].strip("'")
        raise InputError(f'{place}: "{word[:60]}" is not a number') from None


def _shape(place: str, header: dict[str, float]) -> tuple[int, int]:
    if not header.keys() >= {"ncols", "nrows"}:
        raise InputError(f"{place}: a depth grid is an npz file, or ESRI ASCII that starts with `ncols` and `nrows`")
    rows, columns = header["nrows"], header["ncols"]
    if not all(count >= 1 and count.is_integer() for count in (rows, columns)):
        raise InputError(f"{place}: `ncols` and `nrows` should be whole numbers above 0")
    if rows * columns > MOST_CELLS:
        raise InputError(
            f"{place}: has {rows:g} by {columns:g} cells, and the limit is {MOST_CELLS:,}: use larger cells"
        )
    return int(rows), int(columns)


def _header_axis(path: Path, header: dict[str, float], axis: str) -> tuple[float, float]:
    """The first cell's centre, and the step."""
    if (step_m := header.get(f"d{axis}", header.get("cellsize"))) is None:
        raise InputError(f"{path}: its header needs `cellsize`, or `dx` and `dy`")
    if f"{axis}llcenter" in header:
        return header[f"{axis}llcenter"], step_m
    if f"{axis}llcorner" in header:
        return header[f"{axis}llcorner"] + step_m / 2, step_m
    raise InputError(f"{path}: its header needs `{axis}llcorner` or `{axis}llcenter`")


def _from_npz(path: Path) -> DepthGrid:
    found = read_arrays(path, {*_ARRAYS, *(f"{name}_m" for name in _ARRAYS)}, MOST_CELLS)
    arrays = {name.removesuffix("_m"): values for name, values in found.items()}
    depth_m = next((arrays[name] for name in _DEPTHS if name in arrays), np.empty(0))
    if depth_m.ndim != 2 or not depth_m.size:
        hint = f": {_SIGN}" if arrays.keys() & _ELEVATIONS else ""
        raise InputError(f"{path}: needs an array `depth` of two dimensions (y, x){hint}")
    if np.size(arrays.get("nodata", [])) == 1:
        depth_m = _without(depth_m, arrays["nodata"].item())
    if arrays.keys() >= {"x", "y"}:
        return _on_axes(path, depth_m, arrays["x"], arrays["y"])
    origin, spacing = (
        np.concatenate([np.ravel(arrays.get(name, [])) for name in names])
        for names in (("origin", "x0", "y0"), ("spacing", "cellsize", "dx", "dy"))
    )
    if origin.size != 2 or spacing.size not in (1, 2):
        raise InputError(f"{path}: needs the cells' centres: arrays `x` and `y`, or `origin` and `spacing`")
    return DepthGrid(depth_m, *map(float, (*origin, spacing[0], spacing[-1])))


def _on_axes(path: Path, depth_m: np.ndarray, x: np.ndarray, y: np.ndarray) -> DepthGrid:
    """The array is (x, y) only where its shape, or a mesh of coordinates, shows that."""
    if x.shape == y.shape == depth_m.shape:
        depth_m, x, y = (depth_m, x[0], y[:, 0]) if np.ptp(x[0]) > np.ptp(x[:, 0]) else (depth_m.T, x[:, 0], y[0])
    x, y = x.ravel(), y.ravel()
    if depth_m.shape != (y.size, x.size):
        depth_m = depth_m.T
    if depth_m.shape != (y.size, x.size) or min(depth_m.shape) < 2:
        raise InputError(f"{path}: `depth` should have the shape ({y.size}, {x.size}) of y and x, each two or more")
    depth_m, x, y = depth_m[np.ix_(np.argsort(y), np.argsort(x))], np.sort(x), np.sort(y)
    for name, axis in (("x", x), ("y", y)):
        if not np.abs(axis - np.linspace(axis[0], axis[-1], axis.size)).max() < 0.2 * np.ptp(axis) / (axis.size - 1):
            raise InputError(f"{path}: `{name}` should be evenly spaced: resample the grid")
    return DepthGrid(depth_m, *map(float, (x[0], y[0], np.ptp(x) / (x.size - 1), np.ptp(y) / (y.size - 1))))
