"""Depth grids, as GIS programs, spreadsheets and numpy write them."""

import numpy as np
import pytest

from minewatch.adapters.files.depth_grid import read_depth_grid
from minewatch.errors import InputError

ESRI = """\
ncols 3
nrows 2
xllcorner 1000
yllcorner 2000
cellsize 10
NODATA_value -9999
4.5 5.25 -9999
1.5 -2.5 3
"""
# From the south-west.
DEPTH = np.array([[1.5, -2.5, 3], [4.5, 5.25, np.nan]])
X, Y = np.array([1005.0, 1015, 1025]), np.array([2005.0, 2015])


def written(tmp_path, content):
    if isinstance(content, dict):
        np.savez(path := tmp_path / "pit.npz", **content)
    else:
        (path := tmp_path / "pit.asc").write_bytes(content.encode() if isinstance(content, str) else content)
    return path


SAME_GRID = {
    "corner": ESRI,
    "centre": ESRI.replace("corner 1000", "center 1005").replace("corner 2000", "centre 2005"),
    "capitals and CRLF": ESRI.upper().replace("\n", "\r\n"),
    "UTF-16": ESRI.encode("utf-16"),
    "decimal commas": ESRI.replace(".", ","),
    "commas between": ESRI.replace(" ", ","),
    "spreadsheet": ESRI.replace(".", ",").replace(" ", ";"),
    "dx and dy": ESRI.replace("cellsize 10", "dx 10\ndy 10"),
    "usual mark of no data": ESRI.replace("NODATA_value -9999\n", ""),
    "NaN": ESRI.replace("-9999", "nan"),
    "rounded mark": ESRI.replace("value -9999", "value -3.4028234663852886e+38").replace("-9999", "-3.40282e+38"),
    "wrapped rows": ESRI.replace("5.25 ", "5.25\n").replace("-9999\n1.5", "-9999 1.5"),
    "axes": {"depth": DEPTH, "x": X, "y": Y},
    "north first": {"depth": DEPTH[::-1], "x": X, "y": Y[::-1]},
    "x first": {"depth": DEPTH.T, "x": X, "y": Y},
    "mesh": {"depth": DEPTH, **dict(zip("xy", np.meshgrid(X, Y), strict=True))},
    "mesh, x first": {"depth": DEPTH.T, **dict(zip("xy", np.meshgrid(X, Y, indexing="ij"), strict=True))},
    "origin": {"depth_m": DEPTH, "origin": [1005, 2005], "spacing": 10},
    "marked": {"Depth": np.nan_to_num(DEPTH, nan=-1), "nodata": -1, "x0": 1005, "y0": 2005, "dx": 10, "dy": 10},
}


@pytest.mark.parametrize("form", SAME_GRID)
def test_every_form_gives_depths_from_the_south_west_with_cell_centres(tmp_path, form):
    depth_m, *place = read_depth_grid(written(tmp_path, SAME_GRID[form]))
    np.testing.assert_array_equal(depth_m, DEPTH)
    assert place == [1005, 2005, 10, 10]


def test_oblong_cells_keep_both_sizes(tmp_path):
    assert read_depth_grid(written(tmp_path, ESRI.replace("cellsize 10", "dx 10\ndy 4")))[1:] == (1005, 2002, 10, 4)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "starts with `ncols` and `nrows`"),
        ("1 2 3\n", "line 1: a depth grid is"),
        (ESRI.replace("-2.5", "deep"), 'line 8: "deep" is not a number'),
        (ESRI.replace("-2.5 ", ""), "line 8: has 2 values, but `ncols` is 3"),
        (ESRI + "1 2 3\n", "has 9 values, but 2 rows of 3 need 6"),
        (ESRI.replace("nrows 2", "ncols 2"), "line 2: give `ncols` once"),
        (ESRI.replace("nrows 2", "nrows 2.5"), "whole numbers"),
        (ESRI.replace("nrows 2", "nrows 1e9"), "the limit is 4,000,000"),
        (ESRI.replace("cellsize 10\n", ""), "needs `cellsize`"),
        (ESRI.replace("yllcorner 2000\n", ""), "needs `yllcorner` or `yllcenter`"),
        (ESRI.replace("cellsize 10", "cellsize -10"), "size above 0"),
        (ESRI.replace("cellsize 10", "cellsize 0.0042"), "looks like degrees"),
        (ESRI.replace("4.5", "-32768"), "-32768 is not a plausible depth in metres"),
        (ESRI.replace("4.5", "inf"), "inf is not a plausible depth in metres"),
        (b"PK not an archive", "is not an npz file"),
        ({"depth": DEPTH * np.nan, "x": X, "y": Y}, "holds no depths"),
        ({"elevation": DEPTH, "x": X, "y": Y}, "depths are positive under water"),
        ({"depth": DEPTH}, "needs the cells' centres"),
        ({"depth": DEPTH, "x": X, "y": X}, "should have the shape (3, 3)"),
        ({"depth": DEPTH, "x": [0, 1, 5], "y": Y}, "`x` should be evenly spaced"),
        ({"depth": DEPTH.astype(object), "x": X, "y": Y}, "is not an npz file of numbers"),
    ],
)
def test_bad_grid_is_refused_with_its_file_and_the_cause(tmp_path, content, words):
    path = written(tmp_path, content)
    with pytest.raises(InputError) as refusal:
        read_depth_grid(path)
    assert str(refusal.value).startswith(str(path))
    assert words in str(refusal.value)


@pytest.mark.parametrize(("shift_m", "words"), [(-50, "dry everywhere"), (800, "may hold elevations"), (0, None)])
def test_grid_that_seems_to_hold_elevations_is_warned_of(tmp_path, caplog, shift_m, words):
    read_depth_grid(written(tmp_path, {"depth": DEPTH + shift_m, "x": X, "y": Y}))
    assert words in caplog.text if words else not caplog.text
