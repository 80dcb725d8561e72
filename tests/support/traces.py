"""A small mine's recording as ObsPy traces, to be named, mixed and saved as other systems would."""

import math
import warnings
from functools import cache

import numpy as np
import obspy
import yaml

import minewatch
from minewatch.records.times import to_ns
from minewatch.simulator.mine import Source
from minewatch.simulator.recorder import Recorder
from tests.support.sites import T0, place, seconds
from tests.support.streams import SMALL

IDS = list(SMALL.sensors)
SOURCES = [SMALL.brune(Source(T0 + to_ns(at_s), (300 + 40 * at_s, 350, -750)), -0.5) for at_s in (1.3, 3.3, 5.4)]
SENSITIVITY = SMALL.instrument["sensitivity"]


@cache
def _recorded(rate, components):
    recorder = Recorder(SMALL, T0, sampling_rate=rate, components=components)
    recorder.add(SOURCES)
    return recorder.record(7)


def traces(rate=6000.0, components="Z", name=lambda sensor, channel: f"XM.{sensor}..{channel}"):
    stream = obspy.Stream()
    for waveform in _recorded(rate, components):
        header = {"starttime": obspy.UTCDateTime(ns=T0), "sampling_rate": rate}
        stream += (trace := obspy.Trace(waveform.samples.astype(np.int32), header))
        trace.id = name(waveform.sensor, waveform.channel)
    return stream


def altered(stream, change, **codes):
    """A copy with other samples, under other codes."""
    stream = stream.copy()
    for trace in stream:
        trace.data = np.asarray(change(trace.data.astype(float))).astype(np.int32)
        trace.stats.update(codes)
    return stream


def written(stream, path, **options):
    with warnings.catch_warnings(action="ignore"):
        stream.write(str(path), **options)
    return path


def site_file(folder, rows=None, header="id,x,y,z,sensitivity,natural_hz", **settings):
    """`rows` make a line of the sensor table from each sensor's id and position."""
    rows = rows or (lambda sensor, xyz: f"{sensor},{xyz}")
    tail = f",{SENSITIVITY},{SMALL.instrument['natural_hz']}" * header.endswith("natural_hz")
    lines = [rows(sensor, ",".join(map(str, position))) + tail for sensor, position in SMALL.sensors.items()]
    (folder / "sensors.csv").write_text("\n".join([header, *lines, ""]))
    seismic = SMALL.section() | {"sensors": "sensors.csv"} | settings.pop("seismic", {})
    (path := folder / "site.yaml").write_text(yaml.safe_dump({"site": "test", "seismic": seismic, **settings}))
    return path


def replayed(site, *files):
    return [event for event in minewatch.replay(minewatch.load_site(site), files) if event["kind"] != "noise"]


def assert_finds(events, within_m=3, sized=True):
    assert len(events) == len(SOURCES)
    for event, source in zip(events, SOURCES, strict=True):
        assert math.dist(place(event), source.position) < within_m
        assert abs(seconds(event["time"]) - source.time_ns / 1e9) < 0.001
        assert not sized or abs(event["magnitude"] + 0.5) < 0.25
