"""DXF plans: what is drawn of them, and what is said of those that are wrong."""

import math

import ezdxf
import numpy as np
import pytest
from ezdxf.render.forms import cube

from minewatch.adapters.files.mine_plans.placement import MOST_MB, read_plans
from tests.support import real_mines
from tests.support.reviewed_mine import picks_at
from tests.support.sites import MINE, T0, cli, make_site, write_picks, write_site


def drawing(path, draw, units=6, **saving):
    document = ezdxf.new(units=units)
    draw(document, document.modelspace())
    document.saveas(path, **saving)
    return path


def drive(scale=1.0, east=0.0, z=-700):
    points = [(scale * (x + east), scale * y, scale * z) for x, y in ((100, 100), (800, 100), (800, 600))]
    return lambda _, space: space.add_polyline3d(points)


def plans_of(*entries):
    return read_plans(MINE.settings(plans=[entry if isinstance(entry, dict) else str(entry) for entry in entries]))


def length_m(layer):
    return sum(np.linalg.norm(np.diff(line, axis=0), axis=1).sum() for line in layer.lines)


@pytest.mark.parametrize("form", ["asc", "bin"])
def test_each_kind_of_entity_has_its_true_length_and_place(tmp_path, form):
    def draw(document, space):
        def on(layer, **more):
            return {"dxfattribs": {"layer": layer, **more}}

        space.add_line((0, 0, -700), (30, 40, -700), **on("line"))
        space.add_lwpolyline([(100, 100, 1), (200, 100, 0)], format="xyb", **on("arc", elevation=-650))
        space.add_circle((-300, 300, 600), 10, **on("mirrored", extrusion=(0, 0, -1)))
        space.add_3dface([(0, 0, -700), (3, 0, -700), (3, 0, -696)], **on("face"))
        box = cube().scale(10, 10, 10).translate(400, 400, -800)
        box.render_mesh(space, **on("mesh"))
        box.render_polyface(space, **on("polyface"))
        document.blocks.new("bolt").add_line((0, 0), (1, 0))
        document.blocks.new("ring").add_blockref("bolt", (10, 0), {"xscale": 2})
        space.add_blockref("ring", (500, 500, -900), **on("blocks", rotation=90)).grid((3, 1), (5, 1))
        space.add_mtext("{\\C1;Level}\\P9", **on("names", insert=(5, 6, -700)))
        document.layers.add("hidden").off()
        space.add_line((0, 0), (1, 1), **on("hidden"))

    plans = plans_of(drawing(tmp_path / "mine.dxf", draw, fmt=form))
    layers = {layer.name: layer for layer in plans.layers}
    lengths_m = {"line": 50, "arc": 50 * math.pi, "mirrored": 20 * math.pi, "face": 12, "mesh": 120, "polyface": 120}
    assert {name: length_m(own) for name, own in layers.items()} == pytest.approx(
        lengths_m | {"blocks": 6, "names": 0}, rel=0.005
    )
    assert layers["arc"].lines[0].min(axis=0) == pytest.approx([100, 50, -650], abs=0.1)
    assert np.ptp(ring := layers["mirrored"].lines[0], axis=0) / 2 + ring.min(axis=0) == pytest.approx(
        [300, 300, -600], abs=0.1
    )
    assert layers["blocks"].lines[0].tolist() == [pytest.approx([500, y, -900]) for y in (510, 512)]
    assert (layers["names"].labels, plans.remarks, plans.refused) == ([("Level 9", (5, 6, -700))], {}, {})


@pytest.mark.parametrize(
    ("draw", "units", "remark", "length"),
    [
        (drive(1 / 0.3048), 2, "states its units as ft, and is converted", 1200),
        (drive(), 1, "states its units as in, and is taken as metres", 1200),
        (drive(1000), 0, "lies far from the volume", 1.2e6),
        (drive(east=500_000), 6, "lies far from the volume, around x 500800", 1200),
        (drive(z=4300), 6, "far above or below the volume, around z 4300", 1200),
    ],
)
def test_plan_in_other_units_or_far_from_the_volume_is_warned_of(tmp_path, draw, units, remark, length):
    plans = plans_of(path := drawing(tmp_path / "mine.dxf", draw, units))
    assert remark in plans.remarks[str(path)]
    assert length_m(plans.layers[0]) == pytest.approx(length)


def test_site_file_can_state_the_units_the_elevation_and_the_layers(tmp_path):
    path = str(drawing(tmp_path / "mine.dxf", drive(1000, z=0), 0))
    plans = plans_of({"path": path, "units": "mm"}, {"path": path, "units": "mm", "z": -640, "layers": ["0", "typo"]})
    assert [(layer.flat, layer.lines[0][0].tolist()) for layer in plans.layers] == [
        (True, [100, 100, 0]),
        (False, [100, 100, -640]),
    ]
    assert plans.remarks == {path: "has nothing on the layers typo"}


def test_damaged_and_oversized_plans_are_refused_with_their_cause_and_cost_the_others_nothing(tmp_path):
    def holds_itself(document, space):
        document.blocks.new("a").add_blockref("a", (0, 0))
        space.add_blockref("a", (0, 0))

    def unfolds(document, space):
        document.blocks.new("a").add_lwpolyline([(i, i % 2) for i in range(5000)])
        space.add_blockref("a", (0, 0)).grid((3000, 3000), (1, 1))

    good = drawing(tmp_path / "good.dxf", drive())
    written = {"is empty": b"", "is DWG": b"AC1032\0\0", "is damaged": b"id,x,y\n1,2,3\n", "larger than": b"  0\n"}
    causes = {cause: tmp_path / f"{i}.dxf" for i, cause in enumerate([*written, "cannot be read"])}
    for cause, content in written.items():
        causes[cause].write_bytes(content)
    with causes["larger than"].open("ab") as file:
        file.truncate(MOST_MB * 1_000_001)
    causes |= {
        "contains itself": drawing(tmp_path / "a.dxf", holds_itself),
        "points to draw": drawing(tmp_path / "b.dxf", unfolds),
    }
    plans = plans_of(*causes.values(), good)
    assert [cause for cause, path in causes.items() if cause not in plans.refused[str(path)]] == []
    assert [layer.file for layer in plans.layers] == ["good.dxf"]


def test_real_plans_are_read_with_nothing_to_remark(data):
    files = [str(data / f"coal_burst/{name}.dxf") for name in ("placeholder_workings", "faults", "production")]
    plans = read_plans(make_site(real_mines.burst_section(data, {"vp": 3048}) | {"plans": files}).seismic)
    assert [(len(layer.lines), layer.flat) for layer in plans.layers[:2]] == [(7, False), (9, True)]
    assert (sum(len(layer.labels) for layer in plans.layers), plans.remarks, plans.refused) == (40, {}, {})


def test_picture_has_the_plan_and_is_still_made_where_another_is_missing(tmp_path):
    site = write_site(tmp_path, {"plans": [drawing(tmp_path / "mine.dxf", drive()).name, "gone.dxf"]})
    done = cli(
        "locate", "-c", site, write_picks(tmp_path / "p.csv", {"a": picks_at(T0, 0)}), "--plot", tmp_path / "a.svg"
    )
    assert (done.returncode, "gone.dxf" in done.stderr) == (0, True)
    assert (tmp_path / "a.svg").read_text().count("stroke: #8fa3b3") == 3 + 1
