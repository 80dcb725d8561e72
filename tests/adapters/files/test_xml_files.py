"""StationXML as the sensor table, and QuakeML as a pick table."""

import csv
import io
import math

import pytest
from obspy.geodetics import gps2dist_azimuth

import minewatch
from minewatch import InputError, load_site
from minewatch.adapters.files.xml_formats.quakeml_export import write_quakeml
from minewatch.adapters.files.xml_formats.stationxml_responses import read_responses
from minewatch.adapters.inputs.sensor_names import SensorNames
from minewatch.records import Arrival, Event, Origin, Pick
from minewatch.settings.zones import Georeference
from tests.support.markup import RESPONSE, catalogue, channel, inventory, pick, station
from tests.support.sites import make_site, place
from tests.support.tables import picks, saved, utc_ns

ANCHOR = "{x: 1000, y: 2000, latitude: -30, longitude: 121, sea_level_z: 5000}"
SITE = "site: a\nseismic:\n  sensors: {}\n  volume: {{x: [-400, 400], y: [-400, 400], z: [300, 700]}}\n"


def site_with(folder, xml, anchor=ANCHOR):
    path = xml if hasattr(xml, "name") else saved(folder, xml, "stations.xml")
    text = SITE.format(path) + "  velocity: {vp: 4000}\n" + f"  georeference: {anchor}\n" * bool(anchor)
    return load_site(saved(folder, text, "site.yaml"))


@pytest.mark.parametrize(("latitude", "north_deg"), [(-30, 0), (47.7, 25), (68, -110)])
def test_grid_position_agrees_with_the_geodesic(latitude, north_deg):
    anchor = Georeference(x=1000, y=2000, latitude=latitude, longitude=179.99, north_deg=north_deg)
    distance_m, bearing_deg, _ = gps2dist_azimuth(latitude, 179.99, latitude - 0.03, -179.96)
    turn = math.radians(bearing_deg - north_deg)
    expected = 1000 + distance_m * math.sin(turn), 2000 + distance_m * math.cos(turn), 7
    assert anchor.to_grid(latitude - 0.03, -179.96, 7) == pytest.approx(expected, abs=0.05)


def test_sensor_lies_at_its_depth_and_in_its_latest_place(tmp_path):
    moved = channel(depth=9, dates='endDate="2020-01-01T00:00:00"') + channel(depth=50, dates='startDate="2020-01-01"')
    turned = channel("GP1", 100, "<Azimuth>30</Azimuth><Dip>0</Dip>" + RESPONSE, elevation=300)
    seismic = site_with(tmp_path, inventory(station("A", moved), station("B", turned))).seismic
    a, b = seismic.sensors[:2]
    assert (a.position, b.position) == ((1000, 2000, 5350), (1000, 2000, 5300))
    assert (b.is_accelerometer, b.turned_deg, a.is_accelerometer) == (True, 30, False)
    assert [(r.sensor, r.sensitivity) for r in read_responses(*seismic.size.stationxml, SensorNames(seismic))] == [
        ("B", 50)
    ]


def test_grid_coordinates_in_the_file_need_no_georeference(tmp_path):
    stations = (station(i, f"<m:x>{i}.5</m:x><m:y>2</m:y><m:z>-3</m:z>" + channel()) for i in range(4))
    assert site_with(tmp_path, inventory(*stations, others=0), None).seismic.sensors[1].position == (1.5, 2, -3)


@pytest.mark.parametrize(
    ("xml", "anchor", "message"),
    [
        (inventory(station("A")), None, "set `seismic.georeference`"),
        (inventory(station("A")), "{x: 0, y: 0, latitude: 100}", "line 6: seismic.georeference.latitude"),
        (inventory(station("A", latitude=30)), ANCHOR, "over 500 km from"),
        (inventory(station("A", latitude="south")), ANCHOR, 'station "A": Latitude "south" is not a number'),
        (inventory(station("A", channel() + channel(depth=40))), ANCHOR, "MW.A..GPZ at two places 40 m apart at once"),
        (inventory(station("A"))[:-9], ANCHOR, "is not valid StationXML"),
        (catalogue(), ANCHOR, "holds no station"),
    ],
    ids=range(7),
)
def test_stations_that_cannot_be_placed_are_refused(tmp_path, xml, anchor, message):
    with pytest.raises(InputError, match=message):
        site_with(tmp_path, xml, anchor)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("kind", ["nested", "external"])
def test_entities_are_neither_expanded_nor_opened(tmp_path, kind, encoding):
    nested = "".join(f'<!ENTITY e{i} "{f"&e{i + 1};" * 10}">' for i in range(9)) + '<!ENTITY e9 "x">'
    external = f'<!ENTITY e0 SYSTEM "{saved(tmp_path, "S01", "other.txt").as_uri()}">'

    def declared(root, xml):
        return f"<!DOCTYPE {root} [{nested if kind == 'nested' else external}]>{xml}".encode(encoding)

    stations = saved(tmp_path, declared("FDSNStationXML", inventory(station("A", elevation="&e0;"))), "s.xml")
    for read in (
        lambda: site_with(tmp_path, stations),
        lambda: read_responses(stations, SensorNames(None)),
        lambda: picks(tmp_path, declared("q:quakeml", catalogue(("e", pick("p", phase="&e0;"))))),
    ):
        with pytest.raises(InputError, match="declares XML entities"):
            read()


def test_each_sensor_and_phase_gets_its_best_pick(tmp_path, caplog):
    manual, rejected = "<evaluationMode>manual</evaluationMode>", "<evaluationStatus>rejected</evaluationStatus>"
    inner = [
        '<origin publicID="o"><arrival><pickID>used</pickID><phase>S</phase></arrival></origin>',
        *(pick("a"), pick("b", second=2, more=manual), pick("c", "S02", more=rejected)),
        *(pick("d", "10", "S", 3, manual), pick("used", "10", "P", 4, "<backazimuth><value>5</value></backazimuth>")),
        *(pick("e", phase="IAML"), pick("f", "FAR")),
    ]
    text = catalogue(("x/1", "".join(inner)), ("y/1", pick("g")), ("z", "<type>not existing</type>" + pick("h")))
    found = picks(tmp_path, text, georeference={"x": 0, "y": 0, "latitude": 0, "longitude": 0, "north_deg": 20})
    start_ns = utc_ns("2026-03-14 10:00")
    assert found == [
        ("1", Pick("S01", "P", start_ns + 2 * 10**9)),
        ("1", Pick("010", "S", start_ns + 4 * 10**9, None, 345)),
        ("smi:local/y/1", Pick("S01", "P", start_ns + 10**9)),
    ]
    assert caplog.records[0].of == ['phase "IAML"', 'station "FAR"']


def test_catalogue_of_another_network_is_refused_by_name(tmp_path):
    with pytest.raises(InputError, match='only station "FAR"'):
        picks(tmp_path, catalogue(("e", pick("p", "FAR"))))


def test_our_own_export_gives_its_picks_back(tmp_path):
    start_ns = utc_ns("2026-03-14 10:00:00.000250")
    own = [Pick("Süd 4", "P", start_ns, 0.001), Pick("010", "S", start_ns + 5000)]
    origin = Origin(start_ns, (1, 2, 3), 5000, 0, None, None, (), tuple(Arrival(p, p.phase, 0, True) for p in own))
    write_quakeml([Event("shot 1/a", 1, True, origin)], "a", make_site().seismic, text := io.StringIO())
    assert picks(tmp_path, text.getvalue()) == [("shot 1/a", each) for each in own]


def test_coal_mine_is_located_and_replayed_from_its_xml_alone(tmp_path, data):
    folder = data / "coal_mine"
    # Station 12, from the StationXML and from the table that its publisher's positions were reformatted to.
    anchor = "{x: 5.92, y: -28.9, latitude: 47.680740038759026, longitude: -117.40392121730856}"
    site = site_with(tmp_path, folder / "stations.xml", anchor)
    with (folder / "sensors.csv").open() as file:
        table = {row["sensor"]: [float(row[axis]) for axis in "xyz"] for row in csv.DictReader(file)}
    assert {s.id: s.position for s in site.seismic.sensors if s.id != "1"} == {
        name: pytest.approx(position, abs=1) for name, position in table.items() if name != "1"
    }
    (located,), (replayed,) = (
        minewatch.locate(site, folder / "event_1.quakeml.xml"),
        minewatch.replay(site, [folder / "event_1.quakeml.xml"]),
    )
    assert {p["sensor"]: p["time"] for p in located["picks"]}["10"] == "2019-01-19T10:02:16.717369Z"
    assert len(located["picks"]) == 10
    assert max(math.dist(place(event)[:2], (-21.81, 103.23)) for event in (located, replayed)) < 60
