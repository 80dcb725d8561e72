"""PyOcto on one thread, run by its own Python. Reads the case as JSON, and writes its events and time."""

import json
import sys
import time

import pandas as pd
import pyocto

case = json.load(sys.stdin)
# PyOcto works in kilometres with z down. The tolerance and node size are its best on a mine of this size.
(x, y, (bottom, top)) = ([edge / 1000 for edge in span] for span in case["volume"])
associator = pyocto.OctoAssociator(
    xlim=tuple(x),
    ylim=tuple(y),
    zlim=(-top, -bottom),
    velocity_model=pyocto.VelocityModel0D(case["vp"] / 1000, case["vs"] / 1000, tolerance=0.003),
    time_before=0.5,
    min_node_size=0.025,
    min_node_size_location=0.002,
    pick_match_tolerance=0.003,
    min_interevent_time=0.01,
    max_pick_overlap=4,
    n_picks=10,
    n_p_picks=5,
    n_s_picks=2,
    n_p_and_s_picks=2,
    time_slicing=case["slice_s"],
    n_threads=1,
)
stations = pd.DataFrame(
    [{"id": n, "x": a / 1000, "y": b / 1000, "z": -c / 1000} for n, (a, b, c) in case["sensors"].items()]
)
picks = pd.DataFrame(case["picks"], columns=["station", "phase", "time"])
started = time.perf_counter()
events, _ = associator.associate(picks, stations)
found = [[row.time, 1000 * row.x, 1000 * row.y, -1000 * row.z] for row in events.itertuples()]
print(json.dumps({"seconds": time.perf_counter() - started, "events": found}))
