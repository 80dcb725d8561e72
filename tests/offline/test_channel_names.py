"""Which channels feed which sensor, in a replay and live, and where a sensor was at the time."""

import io
import json
import math
from dataclasses import replace

import numpy as np
import obspy
import pytest
from obspy.core.inventory import Channel, InstrumentSensitivity, Inventory, Network, Response, Station

import minewatch
from minewatch.adapters.inputs.decoder import Decoder
from minewatch.adapters.inputs.raw_message import SEEDLINK, Message
from minewatch.adapters.miniseed import encode
from minewatch.records import Waveform
from minewatch.records.times import DAY, SECOND, format_time
from minewatch.simulator.mine import Source
from tests.support.engines import Bench
from tests.support.sites import T0, cli, place, write_picks
from tests.support.streams import SMALL
from tests.support.traces import IDS, SENSITIVITY, SOURCES, altered, assert_finds, replayed, site_file, traces, written

pytestmark = pytest.mark.usefixtures("compiled")


def accelerations(stream):
    return altered(stream, lambda samples: np.gradient(samples) * 120, channel="GNZ")


def pressures(stream):
    return altered(stream, lambda samples: np.random.default_rng(0).normal(0, 1e5, len(samples)), channel="GDF")


def elsewhere(stream, **codes):
    """Of instruments at other places, which the same events reach later."""
    return altered(stream, lambda samples: 30 * np.roll(samples, 90), **codes)


def inventory(path, stations):
    """Each station is its code, and its channels' location, code, position, sensitivity, unit and dates."""
    built = []
    for code, channels in stations:
        built.append(station := Station(code, 0, 0, 0))
        for location, name, position, sensitivity, unit, dates in channels:
            response = Response(instrument_sensitivity=InstrumentSensitivity(sensitivity, 100, unit, "COUNTS"))
            channel = Channel(name, location, 0, 0, 0, 0, sample_rate=6000, response=response, **dates)
            channel.extra = {axis: {"value": v, "namespace": "urn:x"} for axis, v in zip("xyz", position, strict=True)}
            station.channels.append(channel)
    Inventory([Network("XM", built)], "test").write(str(path), format="STATIONXML", nsmap={"m": "urn:x"})
    return {"sensors": path.name}


@pytest.mark.parametrize("described_in", ["table", "StationXML"])
@pytest.mark.parametrize("other", [accelerations, pressures])
def test_another_instrument_beside_a_geophone_changes_nothing(tmp_path, described_in, other):
    kinds = ("GPZ", SENSITIVITY, "M/S"), ("GNZ", SENSITIVITY / 50, "M/S**2"), ("GDF", 1e4, "PA")
    stations = [
        (name, [("", code, at, gain, unit, {}) for code, gain, unit in kinds]) for name, at in SMALL.sensors.items()
    ]
    site = site_file(tmp_path, seismic=inventory(tmp_path / "i.xml", stations) if described_in == "StationXML" else {})
    alone = replayed(site, written(traces(), tmp_path / "a.mseed"))
    assert_finds(alone, sized=described_in == "table")
    assert replayed(site, written(other(traces()) + traces(), tmp_path / "b.mseed")) == alone


def test_accelerometer_alone_is_not_sized_with_a_geophones_sensitivity(tmp_path, caplog):
    events = replayed(site_file(tmp_path), written(accelerations(traces()), tmp_path / "a.mseed"))
    assert [event["magnitude"] for event in events] == [None] * 3
    assert "give that as its `kind`" in caplog.text


def in_holes(sensor, channel):
    number = IDS.index(sensor)
    return f"XM.B{number // 2}.0{number % 2}.{channel}"


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("id", "B{0}.0{1}"),
        ("id", "XM.B{0}.0{1}"),
        ("id", "XM_B{0}_0{1}"),
        ("id", "XM.B{0}.0{1}.GPZ"),
        ("id", "B{0}.0{1}.GP"),
        ("network,station,location", "XM,B{0},0{1}"),
        ("id,station,location", "level {2},B{0},{1}"),
        ("id,channels", "level {2},*.B{0}.0{1}"),
    ],
)
def test_levels_of_a_string_are_separate_sensors(tmp_path, header, row):
    def rows(sensor, xyz):
        return row.format(*divmod(IDS.index(sensor), 2), sensor) + f",{xyz}"

    site = site_file(tmp_path, rows, f"{header},x,y,z,sensitivity,natural_hz")
    assert_finds(replayed(site, written(traces(name=in_holes), tmp_path / "a.mseed")))


@pytest.mark.parametrize("name", ["XM.DIG.{:02}.GPZ", "XM.DIG..{:02}"], ids=["location", "channel"])
def test_sensors_of_one_digitiser_may_be_named_by_one_code_alone(tmp_path, name):
    site = site_file(tmp_path, lambda sensor, xyz: f"{IDS.index(sensor):02},{xyz}")
    stream = traces(name=lambda sensor, _: name.format(IDS.index(sensor)))
    assert_finds(replayed(site, written(stream, tmp_path / "a.mseed")))


def test_level_that_the_table_lacks_is_named_and_not_merged(tmp_path, caplog):
    top = traces(name=lambda sensor, channel: f"XM.{sensor}.00.{channel}")
    assert_finds(replayed(site_file(tmp_path), written(elsewhere(top, location="01") + top, tmp_path / "a.mseed")))
    assert "give it a row with the id S01.01" in caplog.text


def test_components_under_different_location_codes_are_one_instrument(tmp_path):
    site = site_file(tmp_path)
    apart = traces(components="ZNE", name=lambda sensor, code: f"XM.{sensor}.0{'ENZ'.index(code[-1])}.{code}")
    together = replayed(site, written(traces(components="ZNE"), tmp_path / "a.mseed"))
    assert replayed(site, written(apart, tmp_path / "b.mseed")) == together


@pytest.mark.parametrize("told_by", ["selection", "exclusion", "column", "numbers"])
def test_another_network_with_the_same_codes_never_mixes_in(tmp_path, told_by, caplog):
    ours, theirs = traces(), elsewhere(traces(), network="AA")
    alone = replayed(site_file(tmp_path), written(ours[1:], tmp_path / "a.mseed"))
    if told_by == "column":
        site = site_file(tmp_path, lambda sensor, xyz: f"XM,{sensor},{xyz}", "network,id,x,y,z,sensitivity,natural_hz")
    else:
        site = site_file(tmp_path, seismic={"channels": {"selection": "XM.*", "exclusion": ["!AA.*"]}.get(told_by, [])})
    # Where it is told, not even a sensor that is dead takes the other network's channel.
    theirs = theirs[1:4] if told_by == "numbers" else theirs
    assert replayed(site, written(theirs + ours[1:], tmp_path / "b.mseed")) == alone
    assert ("seismic.channels: [XM.*]" in caplog.text) == (told_by == "numbers")


def test_station_whose_network_code_changes_goes_on(tmp_path, caplog):
    cut = obspy.UTCDateTime(ns=T0) + 2.5
    stream = traces().slice(None, cut - 1 / 6000) + altered(traces().slice(cut), lambda same: same, network="AA")
    assert_finds(replayed(site_file(tmp_path), written(stream, tmp_path / "a.mseed")))
    assert caplog.text == ""


def records_of(stream, from_s):
    start = obspy.UTCDateTime(ns=T0) + from_s
    stream.slice(start, start + 0.5 - 1 / 6000).write(buffer := io.BytesIO(), "MSEED", reclen=512)
    return buffer.getvalue()


def test_service_takes_the_same_channels_and_raises_an_alert_for_those_in_doubt(tmp_path):
    top = traces(name=lambda sensor, channel: f"XM.{sensor}.00.{channel}")
    stream = elsewhere(top, location="01") + accelerations(top) + top
    with Bench(minewatch.load_site(site_file(tmp_path)), tmp_path / "state", T0) as bench:
        for step in range(14):
            now_ns = T0 + (step + 1) * SECOND // 2
            bench.feed([Message(f"{SEEDLINK}a", records_of(stream, step / 2), now_ns)], now_ns)
        assert_finds(bench.events())
        alert = bench.alerts()["unused_channels", "sensors"]
    assert alert.figures["channels"] == [f"XM.{sensor}.01.GPZ" for sensor in IDS]


def test_topic_may_name_the_digitiser_of_several_sensors(tmp_path):
    site = site_file(tmp_path, lambda sensor, xyz: "B{}.0{},".format(*divmod(IDS.index(sensor), 2)) + xyz)
    message = Message("minewatch/test/in/waveform/B0", records_of(traces(name=in_holes)[:2], 0), T0)
    assert {item.sensor for item in Decoder(minewatch.load_site(site)).decode(message)} == {"B0.00", "B0.01"}


MOVED_NS = T0 + 4 * SECOND + SECOND // 2


def moved_site(folder, described_in, at_ns):
    """Three sensors were 80 m further east until then, and twice as sensitive."""
    dates = {"end_date": obspy.UTCDateTime(ns=at_ns)}, {"start_date": obspy.UTCDateTime(ns=at_ns)}
    stations, lines = [], ["id,x,y,z,start_date"]
    for number, (name, (x, y, z)) in enumerate(SMALL.sensors.items()):
        epochs = [((x + 80, y, z), 2, dates[0]), ((x, y, z), 1, dates[1])] if number < 3 else [((x, y, z), 1, {})]
        stations += [(name, [("", "GPZ", at, gain * SENSITIVITY, "M/S", own)]) for at, gain, own in epochs]
        lines += [f"{name},{at[0]},{y},{z},{own.get('start_date', '2020-01-01')}" for at, _, own in epochs]
    site = site_file(folder, seismic=inventory(folder / "i.xml", stations) if described_in == "StationXML" else {})
    (folder / "sensors.csv").write_text("\n".join(lines))
    return site


@pytest.mark.parametrize("described_in", ["table", "StationXML"])
def test_each_event_is_located_with_the_sensors_where_they_were_at_its_time(tmp_path, described_in):
    earlier = replace(SMALL, sensors={n: (x + 80 * (n in IDS[:3]), y, z) for n, (x, y, z) in SMALL.sensors.items()})
    rng, site = np.random.default_rng(0), moved_site(tmp_path, described_in, MOVED_NS)
    picks = {i: (earlier if s.time_ns < MOVED_NS else SMALL).picks(s, rng, 0) for i, s in enumerate(SOURCES)}
    table = write_picks(tmp_path / "picks.csv", picks)
    assert_finds(replayed(site, table), 0.1, sized=False)
    assert_finds(minewatch.locate(minewatch.load_site(site), table), 0.1, sized=False)


def test_recording_has_the_position_and_response_of_its_own_epoch(tmp_path):
    stations = [
        (name, [("", "GPZ", at, gain * SENSITIVITY, "M/S", {key: obspy.UTCDateTime(ns=T0 + DAY)})])
        for name, (x, y, z) in SMALL.sensors.items()
        for at, gain, key in (((x, y, z), 1, "end_date"), ((x + 80 * (name < "S04"), y, z), 100, "start_date"))
    ]
    site = site_file(tmp_path, seismic=inventory(tmp_path / "i.xml", stations))
    events = replayed(site, written(traces(), tmp_path / "a.mseed"))
    assert_finds(events, sized=False)
    assert [event["magnitude"] for event in events] == pytest.approx([-0.5] * 3, abs=0.4)


def test_service_refuses_data_from_before_a_sensor_was_moved(tmp_path):
    decoder = Decoder(minewatch.load_site(moved_site(tmp_path, "table", MOVED_NS)).at(MOVED_NS))

    def decoded(topic, payload):
        return list(decoder.decode(Message(f"minewatch/test/in/{topic}", payload, T0)))

    assert decoded("trigger/S01", json.dumps({"time": format_time(MOVED_NS)}).encode())
    old = b"".join(encode(Waveform("S01", "GPZ", T0, 6000.0, np.arange(9.0))))
    for topic, payload in (("trigger/S01", json.dumps({"time": format_time(T0)}).encode()), ("waveform/S01", old)):
        with pytest.raises(minewatch.InputError, match="S01 had another position"):
            decoded(topic, payload)


def test_real_mines_inventory_loads_with_a_sensor_for_each_level(tmp_path, data):
    volume = {"x": [650_200, 652_600], "y": [4_766_200, 4_768_600], "z": [-600, 1200]}
    path = data / "oyu_tolgoi/inventory.xml"
    site = minewatch.load_site(site_file(tmp_path, seismic={"sensors": str(path), "volume": volume}))
    sensors = {sensor.id: sensor for sensor in site.seismic.sensors}
    # Five stations have a geophone and an accelerometer at one place.
    assert len(sensors) == 115
    rows, source = ["seed_id,phase,time"], Source(T0, (651_500, 4_767_300, 0))
    for station in (station for network in obspy.read_inventory(path) for station in network):
        channel = station[0]
        position = [float(channel.extra[axis].value) for axis in "xyz"]
        sensor = sensors.get(f"{station.code}.{channel.location_code}") or sensors[station.code]
        assert math.dist(sensor.position, position) < 2
        arrival_ns = T0 + round(1e9 * math.dist(position, source.position) / SMALL.vp_m_s)
        rows.append(f"OT.{station.code}.{channel.location_code}.{channel.code},P,{format_time(arrival_ns)}")
    (tmp_path / "picks.csv").write_text("\n".join(rows))
    (event,) = minewatch.locate(site, tmp_path / "picks.csv")
    assert math.dist(place(event), source.position) < 1


def test_check_says_which_channel_feeds_which_sensor(tmp_path):
    stream = traces()[:2] + pressures(traces()[:1]) + altered(traces()[:1], lambda same: same, station="FAR")
    (tmp_path / "bad.bin").write_bytes(bytes(range(256)))
    done = cli(
        "check",
        "--offline",
        "--json",
        "-c",
        site_file(tmp_path),
        written(stream, tmp_path / "a.mseed"),
        tmp_path / "bad.bin",
    )
    rows = {row["check"]: (row["result"], row["detail"]) for row in map(json.loads, done.stdout.splitlines())}
    assert rows["channel XM.S02..GPZ"] == ("ok", "sensor S02")
    assert rows["channel XM.S01..GDF"] == (
        "ok",
        "not used: it belongs to another instrument, and sensor S01 already uses XM.S01..GPZ",
    )
    assert rows["channel XM.FAR..GPZ"] == ("warning", "not used: no sensor in the sensor table has this name")
    assert rows["sensors"] == ("warning", "the files hold nothing for S03, S04, S05, S06, S07")
    assert (rows["file"][0], done.returncode) == ("failed", 1)
