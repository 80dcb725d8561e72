"""The demo's mine as its surveyor and its last monitoring system would hand it over: a drawing, and a catalogue."""

import math
from itertools import product
from pathlib import Path

import numpy as np

from minewatch.records.times import DAY, HOUR, format_time
from minewatch.simulator.live_feed import STOPE

_LEVELS_Z = (-600, -680, -800, -900)
_EARLIER_EVENTS, _AFTERSHOCKS = 700, 160


def draw_workings(path: Path) -> None:
    """A shaft, a spiral decline, four levels with their crosscuts, and the stope."""
    from ezdxf.filemanagement import new
    from ezdxf.render.forms import cube

    document = new(units=6)
    space = document.modelspace()
    crosscut = document.blocks.new("crosscut")
    crosscut.add_lwpolyline([(-3, 0), (-3, 290), (3, 290), (3, 0)])
    for z in _LEVELS_Z:
        on_level = {"layer": f"{-z} level"}
        drive = [(130, 120, 0), (700, 120, 0.41), (780, 200, 0), (780, 520, 0.41), (700, 600, 0), (260, 600, 0)]
        space.add_lwpolyline(drive, format="xyb", dxfattribs=on_level | {"elevation": z})
        for x in range(300, 700, 75):
            space.add_blockref("crosscut", (x, 120, z), dxfattribs=on_level)
    turns = np.linspace(0, 10 * math.pi, 200)
    spiral = zip(130 - 60 * np.sin(turns), 180 - 60 * np.cos(turns), np.linspace(-520, -900, 200), strict=True)
    space.add_polyline3d(list(spiral), dxfattribs={"layer": "decline"})
    for dx, dy in product((-5, 5), repeat=2):
        space.add_line((250 + dx, 600 + dy, -500), (250 + dx, 600 + dy, -960), dxfattribs={"layer": "shaft"})
    for text, at in (("Shaft", (200, 625, -600)), ("Decline", (75, 70, -600))):
        space.add_text(text, dxfattribs={"layer": text.lower(), "insert": at})
    void = cube().scale(120, 60, 100).translate(*(sum(span) / 2 for span in STOPE.values()))
    void.render_mesh(space, dxfattribs={"layer": "stope"})
    document.saveas(path)


def write_earlier_catalogue(path: Path, now_ns: int, seed: int) -> None:
    """Six days of events around the stope and on a fault, with a large one six hours ago and its aftershocks."""
    rng, mainshock_ns = np.random.default_rng([seed, 2]), now_ns - 6 * HOUR
    centre = np.array([sum(span) / 2 for span in STOPE.values()])
    on_fault = [660, 470, -760] + rng.normal(0, 1, (_EARLIER_EVENTS, 2)) @ [[45, -60, 0], [20, 15, 60]]
    places = np.where(rng.random((_EARLIER_EVENTS, 1)) < 0.4, on_fault, rng.normal(centre, 45, (_EARLIER_EVENTS, 3)))
    times_ns = [now_ns - round(days * DAY) for days in rng.uniform(0.001, 6, _EARLIER_EVENTS)]
    times_ns += [mainshock_ns + round(hours * HOUR) for hours in 0.02 * 290 ** rng.random(_AFTERSHOCKS) - 0.02]
    places = np.vstack([places, rng.normal(centre, 35, (_AFTERSHOCKS, 3))])
    magnitudes = np.minimum(rng.exponential(0.43, len(places)) - 1.6, 0.8)
    rows = [*zip(times_ns, places, magnitudes, strict=True), (mainshock_ns, centre, 1.6)]
    lines = (f"{format_time(at_ns)},{x:.1f},{y:.1f},{z:.1f},{mw:.2f}\n" for at_ns, (x, y, z), mw in rows)
    path.write_text("Date,Easting,Northing,Elevation,Moment Magnitude\n" + "".join(lines))
