"""What the maps of `assess` show of the mine."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure

from minewatch.adapters.plots.assessment import draw_maps
from minewatch.adapters.plots.map import VIEWS
from minewatch.simulator.drawn_mine import draw_workings
from tests.support.sites import MINE

BOX = {"x": [350, 550], "y": [250, 450], "z": [-820, -680]}
WORKPLACE = {"id": "drawpoint", "x": 450, "y": 330, "z": -800}


def plane(axes):
    edges = tuple(np.linspace(*MINE.volume[axis], 4) for axis in axes)
    return SimpleNamespace(axes=axes, edges=edges, errors_m=np.full((3, 3), 5.0), magnitudes=np.full((3, 3), -2.0))


def test_every_map_has_the_zones_sensors_workplaces_and_plans_over_its_colours(tmp_path, monkeypatch):
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda own, *a, **options: (figures.append(own), save(own, *a, **options)))
    draw_workings(dxf := tmp_path / "mine.dxf")
    mine = replace(MINE, sensors=MINE.sensors | {"far": (50_000, 0, 0)})
    settings = mine.settings(zones=[{"id": "stope", "box": BOX}], workplaces=[WORKPLACE], plans=[str(dxf)])
    draw_maps("title", settings, list(map(plane, VIEWS.values())), np.array([450, 350, -750]), tmp_path / "maps.png")

    (figure,) = figures
    sensors, positions = "sensor (1 far off, not shown)", np.array(list(MINE.sensors.values()))
    for panel, (i, j) in zip(figure.axes[:6], np.repeat(list(VIEWS.values()), 2, axis=0), strict=True):
        marks = {mark.get_label(): mark for mark in panel.get_children()}
        assert marks[sensors].get_xydata() == pytest.approx(positions[:, [i, j]])
        assert marks["workplace"].get_xydata().tolist() == [[WORKPLACE["xyz"[i]], WORKPLACE["xyz"[j]]]]
        assert [sorted(set(along)) for along in marks["zone"].get_xy().T] == [BOX["xyz"[i]], BOX["xyz"[j]]]
        assert all(marks[name].zorder > panel.collections[0].zorder for name in (sensors, "zone", "mine plan"))
        assert np.ptp(panel.get_xlim()) < 1100
    assert {text.get_text() for text in figure.axes[0].texts} == {"stope", "drawpoint", *MINE.sensors}
    assert {text.get_text() for text in figure.legends[0].texts} == {"mine plan", sensors, "workplace", "zone"}
