"""Fuzz the readers of users' files. Each must give a result or an `InputError`, and quickly.

    python -m tests.fuzz.files [TARGET...] [-max_total_time=60] [other libFuzzer options]

An input's first byte chooses among the named targets. `tests/fuzz/test_fuzzed_files.py` is the quick form.
"""

import io
import json
import logging
import math
import re
import sys
import tempfile
import zipfile
from contextlib import nullcontext, suppress
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from tests.fuzz.instrumenting import instrumented

if __name__ == "__main__":
    import atheris

with instrumented("minewatch") if __name__ == "__main__" else nullcontext():
    import numpy as np
    from obspy import Trace
    from pydantic import ValidationError

    from minewatch.adapters.files.depth_grid import read_depth_grid
    from minewatch.adapters.files.recordings.trace_headers import trace_headers
    from minewatch.adapters.files.saved_events import read_events
    from minewatch.adapters.files.site_file import load_site
    from minewatch.adapters.files.tables.blast_table import read_blasts
    from minewatch.adapters.files.tables.catalogue_export import write_csv
    from minewatch.adapters.files.tables.pick_table import read_picks
    from minewatch.adapters.files.tables.reading_columns import table_kind
    from minewatch.adapters.files.tables.sensor_table import read_sensors
    from minewatch.adapters.files.tables.water_readings import read_readings
    from minewatch.adapters.files.velocity_grid import read_velocity_grid
    from minewatch.adapters.files.xml_formats.quakeml_export import write_quakeml
    from minewatch.adapters.files.xml_formats.stationxml_responses import read_responses
    from minewatch.adapters.files.xml_formats.stationxml_sensors import read_stations
    from minewatch.adapters.inputs.channel_map import ChannelMap
    from minewatch.adapters.inputs.sensor_names import SensorNames
    from minewatch.adapters.payloads.events import event_payload
    from minewatch.errors import InputError
    from minewatch.records import Arrival, Event, Origin, Pick, Shaking, Size
    from minewatch.records.channels import ChannelId
    from minewatch.records.times import LATEST_NS, format_time, parse_time
    from minewatch.settings.table_format import Tables
    from minewatch.settings.zones import Georeference
    from tests.support import markup
    from tests.support.tables import rezipped, saved, site, vocabulary, workbook

WORDS = vocabulary("Europe/Berlin"), vocabulary("America/Chicago", date_order="mdy", encoding="gbk", decimal="comma")
SEISMIC = site().seismic
ANCHOR = Georeference(x=0, y=0, latitude=-30, longitude=121)
SENSORS = "id,x,y,z\nA,0,0,0\nB,100,0,-10\nC,0,100,-20\nD,50,50,-90.5\n"
SHEET = "xl/worksheets/sheet1.xml"
MOMENT = datetime.fromisoformat("2026-10-25 02:30:16.25")
WORKBOOK = workbook(a=[["id", "sensor", "x", "y", "z", "time", "ph"], [(7, "00"), "S01", 1.5, 2, 3, MOMENT, (1, "0%")]])


def _is_time(time_ns):
    return isinstance(time_ns, int) and -(10**14) <= time_ns < LATEST_NS


def sensors(folder, content):
    for sensor in read_sensors(saved(folder, content), Tables(depth_datum_z=100), ANCHOR):
        assert all(map(math.isfinite, sensor.position))


def blasts(folder, content):
    for blast in read_blasts(saved(folder, content), WORDS[len(content) % 2]):
        assert all(map(math.isfinite, blast.position))
        assert blast.time_ns is None or _is_time(blast.time_ns)


def timed(folder, content):
    """Picks, readings or QuakeML, as `replay` takes them."""
    path, words = saved(folder, content), WORDS[len(content) % 2]
    if table_kind(path, words) == "readings":
        for reading in read_readings(path, words):
            assert _is_time(reading.time_ns)
            json.dumps(reading.values, allow_nan=False)
    else:
        for _, pick in read_picks(path, words):
            assert _is_time(pick.time_ns)
            assert pick.sensor in words.sensors
            json.dumps(pick, allow_nan=False)


def sheet(folder, content):
    """Inside a sound archive, since few changes to a whole one would pass its checksums."""
    (timed if len(content) % 2 else sensors)(folder, rezipped(WORKBOOK, SHEET, lambda _: content))


def times(_, content):
    time_ns = parse_time(content.decode(errors="replace"), ZoneInfo("Europe/Berlin"))
    assert parse_time(format_time(time_ns)) == time_ns


def site_file(folder, content):
    saved(folder, SENSORS, "sensors.csv")
    # The paths in it stay inside the folder.
    load_site(saved(folder, content.replace(b"/", b"_").replace(b"\\", b"_"), "site.yaml"))


def grid(folder, content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, part in zip(("vp", "origin", "spacing"), content.split(b"|||"), strict=False):
            archive.writestr(f"{name}.npy", part)
    found = read_velocity_grid(saved(folder, content if content.startswith(b"PK") else buffer.getvalue()))
    assert np.isfinite(found.vp).all()


def results(folder, content):
    events = list(read_events(saved(folder, content)))
    write_csv(events, SEISMIC, text := io.StringIO())
    text.getvalue().encode()
    if events:
        write_quakeml(events, "a", SEISMIC, io.StringIO())


def stations(folder, content):
    with suppress(InputError):
        read_stations(saved(folder, content), ANCHOR)
    for response in read_responses(saved(folder, content), SensorNames(SEISMIC)):
        assert np.isfinite([response.sensitivity, *response.hz, *response.shape]).all()


def depth_grid(folder, content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, part in zip(("depth", "origin", "spacing"), content.split(b"|||"), strict=False):
            archive.writestr(f"{name}.npy", part)
    found = read_depth_grid(saved(folder, buffer.getvalue() if b"|||" in content else content, "depths.asc"))
    assert np.isfinite([np.nanmax(np.abs(found.depth_m)), *found[1:]]).all()


def trace_fields(folder, content):
    """What ObsPy hands on from the headers of SAC, SEG-2 and SEG-Y. Its own readers are not ours to fuzz."""
    first, *lines = content.decode(errors="replace").split("\n")[:50]
    kind, traces = ("sac", "seg2", "segy")[len(first) % 3], []
    for line in lines:
        words = line.split(",")
        numbers = [int(word[:9]) if re.fullmatch(r"-?[0-9]+", word) else 0 for word in words] + [0] * len(_SEGY_FIELDS)
        own = {
            "sac": {"delta": np.frombuffer(line.encode(errors="replace").ljust(4), "f4", 1)[0]},
            "seg2": dict(zip(_SEG2_KEYS, words, strict=False)),
            "segy": {
                "trace_header": {
                    name: n % 65_536 - 32_768 * (n < 0) for name, n in zip(_SEGY_FIELDS, numbers, strict=False)
                }
            },
        }
        traces.append(Trace(np.zeros(3), {kind: own[kind]}))
    for header in trace_headers(saved(folder, content.rjust(3502, b"\0")), traces, WORDS[0].names.of_pick):
        assert isinstance(header.start_ns, int)
        assert 0 < header.sampling_rate < math.inf


def channel_names(_, content):
    """The first line selects channels, and each of the others is one that is heard."""
    selection, *names = content.decode(errors="replace").split("\n")[:200]
    with suppress(ValidationError):
        channels = ChannelMap(SEISMIC.model_validate(SEISMIC.model_dump() | {"channels": selection}))
        heard = [ChannelId.of(*[*name.split("."), "", "", ""][:4]) for name in names]
        for number, channel in enumerate(heard):
            channels.hear(channel, 10.0 ** (number % 4 + 1), number, 10**10)
        assert all(channels.use(channel).sensor in {None, *WORDS[0].sensors} for channel in heard)
        assert all(channels.use(channel).sensor or channels.use(channel).remark for channel in heard)


_SEG2_KEYS = "CHANNEL_NUMBER", "DELAY", "SKEW", "ACQUISITION_DATE_UTC", "ACQUISITION_TIME_UTC", "STATION_CODE"
_SEGY_FIELDS = (
    *("original_field_record_number", "trace_number_within_the_original_field_record", "trace_identification_code"),
    *("sample_interval_in_ms_for_this_trace", "delay_recording_time", "scalar_to_be_applied_to_times"),
)


def _depths():
    parts = []
    for array in (np.full((2, 3), 4.5), np.zeros(2), np.ones(1)):
        np.save(buffer := io.BytesIO(), array)
        parts.append(buffer.getvalue())
    np.savez_compressed(buffer := io.BytesIO(), depth=np.ones((2, 3)), x=np.arange(3.0), y=np.arange(2.0))
    esri = "ncols 3\nnrows 2\nxllcorner 10\nyllcenter 20\ncellsize 10\nNODATA_value -9999\n4.5 5 -9999\n1,5;-2;3\n"
    return [esri, b"|||".join(parts), buffer.getvalue()]


def _grids():
    arrays, parts = {"vp": np.full((2, 2, 2), 5000, "f4"), "origin": np.zeros(3), "spacing": np.ones(1)}, []
    for array in arrays.values():
        np.save(buffer := io.BytesIO(), array)
        parts.append(buffer.getvalue())
    np.savez_compressed(buffer := io.BytesIO(), **arrays)
    return [b"|||".join(parts), buffer.getvalue()]


def _result():
    arrival = Arrival(Pick("S01", "P", 10**18, 0.001), "P", 0.002, True)
    origin = Origin(10**18, (1, 2, 3), 5000, 0.001, ((1, 0, 0), (0, 1, 0), (0, 0, 1)), 0.001, ("few",), (arrival,))
    size = Size((Shaking("S01", *[0.5] * (len(Shaking._fields) - 1)),), "Mw", *[1.0] * (len(Size._fields) - 4))
    return json.dumps(event_payload(Event("a", 1, True, origin, size=size)))


_SITE = """site: a
timezone: UTC
tables: {date_order: dmy, encoding: cp1251, columns: {x: [Ost]}, files: {"*.txt": {units: {z: ft}}}}
seismic:
  sensors: sensors.csv
  volume: &v {x: [0, 100], y: [0, 100], z: [-100, 0]}
  velocity: {layers: [{top: 0, vp: 3900, vs: 2200}]}
  zones: [{id: z, box: {<<: *v}}, {id: p, polygon: {points: [[0, 0], [1, 0], [0, 1]], z: [0, 1]}}]
  blasting: [{from: "06:00", to: "07:00", days: [mon]}]
water:
  inflow_m3_h: 10
  tariff: {price_per_kwh: 0.1, periods: [{from: "22:00", to: "06:00", price_per_kwh: 0.2}]}
  tanks: [{id: t, rate_m3_h: 5, max_m3: 9, quality: {pH: 7}}]
  users: [{id: u, demand_m3_h: 1, daily: {"06:00": 1.5}, limits: {ph: {min: 6}}}]
  sources: [{topic: a, id: t, values: {ph: "$.tags[?@.name == 'a'].value"}}]
mqtt: {host: 127.0.0.1, port: 1883}
seedlink: [{stations: [MW_A]}]
"""
_STAGE = (
    '<Stage number="1"><PolesZeros><InputUnits><Name>M/S**2</Name></InputUnits><OutputUnits><Name>COUNTS</Name>'
    "</OutputUnits><PzTransferFunctionType>LAPLACE (RADIANS/SECOND)</PzTransferFunctionType><NormalizationFactor>1"
    '</NormalizationFactor><NormalizationFrequency>10</NormalizationFrequency><Pole number="0"><Real>-40</Real>'
    "<Imaginary>0</Imaginary></Pole></PolesZeros><StageGain><Value>50</Value><Frequency>10</Frequency></StageGain>"
    "</Stage>"
)
_RESPONSE = markup.RESPONSE.replace("</Response>", f"{_STAGE}</Response>")
_STATION = markup.channel("GPN", 5, "<Azimuth>3</Azimuth><SampleRate>500</SampleRate>" + _RESPONSE)
_ARRIVAL = "<origin><arrival><pickID>p</pickID><phase>S</phase><timeWeight>1</timeWeight></arrival></origin>"
_SEEDS = {
    sensors: [
        SENSORS,
        'Survey\nStation;"Easting\n(ft)";Y_m;Depth;kind;damping\n;;m;m;;%\n1.0;1.250,5;1 000;3 ft;acc;70\nTotal;1;2;3',
        "id    x    y   z  sensitivity\nSüd   1  2.5  -3\nEnd of list".encode("utf-16"),
        WORKBOOK,
        "Sensor,,,Grid (ft),,,\n,network,location,X (North),Y,Z,start_date\n"
        "A,XM,1,1,2,3,2020-01-01\nA,XM,1,90,2,3,2021-01-01\nA,XM,2,9,2,300,",
        "station,channels,lat,lon,elevation,units\nA,XM.A.*.GP?,29°59'57.4\"S,121.001,5,ft",
    ],
    blasts: ["event,x,y,z,date,fired\nb,1,2,3,14 Mar 2026,3:02:16 PM\nc,1,2,3,46095,0.62657"],
    timed: [
        "event,sensor,phase,time,sigma (ms)\ne,s01,P,2026-10-25 02:30:16.25,1\ne,10,S,25.10.26 02:10:01,2",
        "sensor;time\nS01;46095,6265769676\nS02;46095,6265770486",
        "sensor year month day hour min sec\nS01 2026 3 14 15 2 16.25",
        "Time zone: UTC+8\nTEMP\nUNIT: F\nDate,Time,ms,Temp,level (%),tank\n2/3/26,23:45,0,68,1.250,clear\n",
        "  Time  Temp  DO\nHHMMSS  deg C  mg/l\nDate (MMDDYY) : 082703\n120000  30.37  4.37&\nPower loss at 1\n",
        "time,ph,tz\n" + "".join(f"29/03/2026 0{hour}:00,7,\n" for hour in range(5)) + "20260329T0800,7,CET",
        "network,station,origin time,P (ms),S time\nXM,S01,2026-03-14 10:00:00,250,2026-03-14 10:00:01.5",
        "PUBLIC_ID smi:a/b\nS01 ? Z i P U 20260314 0959 60.25 GAU 1e-3 -1 -1 -1 1\n\n7 ? Z e S ? 20260314 1000 1 GAU 0",
        "time,clear,dust\n,Level (%),Demand (L/s)\n2026-03-14 10:00,<60,ND",
        "time,tank,tag,value,unit,quality\n2026-03-14 10:00,clear,ss,<0.002,g/L,192\n2026-03-14 10:00,,clear.ph,Bad,,0",
        markup.catalogue(("e", _ARRIVAL + markup.pick("p", more="<backazimuth><value>5</value></backazimuth>"))),
    ],
    sheet: [zipfile.ZipFile(io.BytesIO(WORKBOOK)).read(SHEET)],
    times: ["2026-03-14T15:02:16.250+05:30", "1773500536.25", "1.7e18"],
    site_file: [_SITE],
    grid: _grids(),
    depth_grid: _depths(),
    trace_fields: [
        "\n1234\n@@@@",
        "2\n1,-0.01,1e-5,07/JAN/2013,09:30:41,S01\n2,0",
        "sy\n1,1,1,250,-100,-10\n1,2,12,0,0,0\n1,1,1,250,0,0",
    ],
    channel_names: ["XM.* !GDF\nXM.S01..GPZ\nXM.S01.01.GPZ\nAA.S01..GNZ\n.7..Z\nXM.FAR..GDF"],
    results: [_result()],
    stations: [markup.inventory(markup.station("S01", "<m:x>1</m:x><m:y>1</m:y>" + _STATION), others=0)],
}
SEEDS = {target: [s if isinstance(s, bytes) else s.encode() for s in seeds] for target, seeds in _SEEDS.items()}
# What random changes seldom find.
TOKENS = [
    *(b"1e308", b"-1e308", b"1e-320", b"nan", b"NaN", b"Infinity", b"null", b"true", b"9" * 40, b"0", b"-1", b"24:00"),
    *(b"[]", b"{}", b'""', b'"', b"\n", b",", b";", b" ", b"\0", b"\xff", b"\\ud800", b"*v", b"~", b"&a;", b"%"),
    *("²".encode(), "٣".encode(), "①".encode(), b"9999", b"1969", b"UTC+99", b"Europe/Berlin"),
]


def main():
    logging.disable()
    named = [target for target in SEEDS if target.__name__ in sys.argv] or list(SEEDS)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (corpus := folder / "corpus").mkdir()
        for i, target in enumerate(named):
            for j, seed in enumerate(SEEDS[target]):
                (corpus / f"{i}-{j}").write_bytes(bytes([i]) + seed)
                # Libraries are imported on first use, which must not count against an input's time.
                target(folder, seed)
        tokens = saved(folder, "\n".join('"' + "".join(f"\\x{b:02x}" for b in t) + '"' for t in TOKENS), "tokens")

        def one(data):
            with suppress(InputError):
                named[data[0] % len(named) if data else 0](folder, data[1:])

        own = [f"-dict={tokens}", "-timeout=5", "-max_total_time=60", f"-artifact_prefix={tempfile.gettempdir()}/"]
        atheris.Setup([sys.argv[0], str(corpus), *own, *(arg for arg in sys.argv if arg.startswith("-"))], one)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
