import math

import numpy as np
import pytest

from minewatch.errors import InputError
from tests.support.designs import (
    command,
    command_json,
    over_optimum,
    places_of,
    semicircle_in_water,
    write_bed,
    write_places,
)

X, Y = np.arange(0, 601, 10.0), np.arange(0, 201, 10.0)


def place(folder, depth_m, sources, count, *options):
    bed, table = write_bed(folder / "bed.npz", depth_m, X, Y), write_places(folder / "sources.csv", sources)
    return command_json("place", "--bed", bed, "--sources", table, "--count", count, *options)


def test_over_a_flat_bed_a_semicircle_has_its_optimum_and_over_a_slope_sensors_move_to_the_shallows(tmp_path):
    flat, sloping = (semicircle_in_water(tmp_path, 3, 20, 61, slope) for slope in (0, 0.03))
    for count, (level, tilted) in enumerate(zip(flat["benefit"], sloping["benefit"], strict=True), start=1):
        assert over_optimum(places_of(level) * [1, 1, 0], 61) < 0.02
        assert level["worst_s"] == pytest.approx(1000 * math.sin(math.pi / 2 / count) / (9.81 * 50) ** 0.5, rel=0.02)
        assert places_of(tilted)[:, 0].mean() < places_of(level)[:, 0].mean() - 50
    assert places_of(sloping)[:, 2] == pytest.approx(-50 - 0.03 * places_of(sloping)[:, 0], abs=0.4)


def test_each_of_two_ponds_needs_a_sensor_and_an_installed_one_counts(tmp_path):
    ponds, sources = np.where(np.abs(X - 300) < 25, -2, 5), [(50, 100), (150, 100), (500, 100)]
    both = place(tmp_path, ponds, sources, 2, "--plot", tmp_path / "ponds.svg")
    assert [row["heard"] for row in both["benefit"]] == pytest.approx([2 / 3, 1])
    assert both["worst_s"] == pytest.approx(50 / (9.81 * 5) ** 0.5, rel=0.1)
    assert "m deep" in (tmp_path / "ponds.svg").read_text()
    (tmp_path / "gauges.csv").write_text("id,x,y,z\nG1,100,100,-5")
    added = place(tmp_path, ponds, sources, 1, "--installed", tmp_path / "gauges.csv", "-o", tmp_path / "all.csv")
    assert (added["kept"], added["benefit"][-1]["heard"], added["sensors"][0]["x"] > 325) == (1, 1, True)
    assert len((tmp_path / "all.csv").read_text().splitlines()) == 3


def test_inrush_on_a_dry_floor_is_met_downhill(tmp_path):
    floor = np.where(np.abs(Y - 100)[:, None] < 15, -10 + 0.01 * X, np.nan)
    candidates = write_places(tmp_path / "candidates.csv", [(150, 100), (400, 100), (590, 100), (300, 0)])
    found = place(tmp_path, floor, [(200, 100), (300, 100)], 1, "--inflow", 2, "--candidates", candidates)
    assert places_of(found).tolist() == [[400, 100, 6]]
    assert 100 < found["worst_s"] < 1000


def test_bad_input_is_named(tmp_path):
    with pytest.raises(InputError, match="outside the depth grid"):
        place(tmp_path, 5, [(900, 100)], 1)
    with pytest.raises(InputError, match="reaches no place where a sensor is allowed"):
        place(tmp_path, 5, [(100, 100)], 1, "--box", "700,800,0,100")
    with pytest.raises(InputError, match="needs --sources"):
        command("place", "--bed", tmp_path / "bed.npz", "--count", 1)
