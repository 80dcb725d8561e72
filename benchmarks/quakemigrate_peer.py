"""QuakeMigrate on one thread, run by its own Python. Reads the case as JSON, and writes its events and times."""

import json
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import obspy
import pandas as pd
from pyproj import Proj
from quakemigrate import QuakeScan, Trigger
from quakemigrate.io import Archive, read_triggered_events
from quakemigrate.lut import compute_traveltimes
from quakemigrate.signal.onsets import STALTAOnset

# QuakeMigrate takes longitude, latitude and depth, so the mine grid is laid on the equator.
GRID, GLOBE = Proj(proj="tmerc", lon_0=0, lat_0=0, ellps="WGS84", units="m"), Proj(proj="longlat", ellps="WGS84")
PAD_S = 30


def write_padded(waveforms, folder):
    """It scans nothing within some seconds of the data's ends, so each trace is mirrored there."""
    for path in Path(waveforms).iterdir():
        stream = obspy.read(path)
        start, end = stream[0].stats.starttime, stream[0].stats.endtime
        for trace in stream:
            trace.data = np.pad(trace.data, round(PAD_S * trace.stats.sampling_rate), "reflect")
            trace.stats.starttime -= PAD_S
        stream.write(folder / f"{stream[0].stats.station}.mseed", "MSEED")
    return start, end


def travel_times(case):
    rows = [(name, *GRID(x, y, inverse=True), -z) for name, (x, y, z) in case["sensors"].items()]
    stations = pd.DataFrame(rows, columns=["Name", "Longitude", "Latitude", "Elevation"])
    (west, east), (south, north), (bottom, top) = case["volume"]
    grid = {
        "ll_corner": [*GRID(west, south, inverse=True), -top],
        # Its count of nodes is rounded up, so a rounding error would cost it another layer of them.
        "ur_corner": [*GRID(east - 1, north - 1, inverse=True), -bottom - 1],
        "node_spacing": case["spacing_m"],
        "grid_proj": GRID,
        "coord_proj": GLOBE,
    }
    return compute_traveltimes(grid, stations, method="homogeneous", vp=case["vp"], vs=case["vs"])


def detect(case, table, folder, start, end):
    archive = Archive(folder, table.station_data, format="{station}.mseed")
    onset = STALTAOnset(**case["onset"])
    QuakeScan(archive, table, onset, folder, "run", timestep=case["step_s"], threads=1).detect(start, end)


def trigger(case, table, folder, start, end):
    stage = Trigger(table, folder, "run", pad=0, plot_trigger_summary=False, **case["trigger"])
    stage.trigger(start, end)
    rows = read_triggered_events(stage.run, starttime=start, endtime=end).itertuples()
    return [(str(row.CoaTime), *GRID(row.COA_X, row.COA_Y), -row.COA_Z) for row in rows]


@contextmanager
def timed(seconds, stage):
    started = time.process_time()
    yield
    seconds[stage] = time.process_time() - started


def main():
    case, seconds = json.load(sys.stdin), {}
    with TemporaryDirectory() as name:
        span = write_padded(case["waveforms"], Path(name))
        table = travel_times(case)
        with timed(seconds, "detect"):
            detect(case, table, Path(name), *span)
        with timed(seconds, "trigger"):
            events = trigger(case, table, Path(name), *span)
    print(json.dumps({"seconds": seconds, "events": events}))


if __name__ == "__main__":
    main()
