"""Water loggers' files as their own software saved them. Each expected value was read off the file's text."""

import pytest

from minewatch.adapters.files.tables.reading_columns import table_kind
from minewatch.adapters.files.tables.water_readings import read_readings
from tests.support.tables import utc_ns, vocabulary

EUREKA, GREENSPAN = "eureka_JDM2_20060808_CDT_EU0312.csv", "greenspan_1208SB1S.csv"
HYDROLAB, YSI = "hydrolab_BIRD_20030827_CDT_HY000_000.txt", "ysi_0108BAYT.csv"
# Rows, then the first and the last: the clock, and the values in °C, µS/cm, mg/L and m³ of a tank of 100 m².
FILES = {
    EUREKA: (
        1691,
        ("2006-08-08 11:15", {"temperature": 30.66, "conductivity": 8392, "do": 4.81, "ph": 7.33}),
        ("2006-08-26 01:45", {"temperature": 29.14, "conductivity": 6150, "do": 0.86, "ph": 7.34}),
    ),
    GREENSPAN: (
        9085,
        ("2008-10-27 12:15", {"temperature": 18.71, "conductivity": -220}),
        ("2009-02-02 15:00", {"temperature": 31.85, "conductivity": -183}),
    ),
    HYDROLAB: (
        852,
        ("2003-08-27 12:00", {"temperature": 30.37, "ph": 8.57, "do": 4.37}),
        ("2003-10-01 23:00", {"temperature": 24.48, "ph": 7.57, "do": 1.81}),
    ),
    "hydrotech_0109CHKN.csv": (
        698,
        ("2009-01-14 07:00", {"temperature": 12.88, "conductivity": 887}),
        ("2009-02-12 08:00", {"temperature": 20.33, "conductivity": 1.2}),
    ),
    "massbays_ExampleCont1.csv": (
        927,
        ("2024-08-14 13:56:33", {"temperature": 24.196, "do": 6.44, "conductivity": 409.7, "ph": 7.23}),
        ("2024-08-14 16:30:53", {"temperature": 25.401, "do": 9.08, "conductivity": 35.5, "ph": 7.17}),
    ),
    "solinst_0712NU08.csv": (
        2316,
        ("2012-07-30 09:00", {"level_m3": 86.6, "temperature": 30.1, "conductivity": 0}),
        ("2012-08-23 11:45", {"level_m3": 64.4, "temperature": 29.2, "conductivity": 369}),
    ),
    YSI: (
        1062,
        ("2008-01-29 09:00", {"temperature": 22.56, "conductivity": 0}),
        ("2008-03-13 14:00", {"temperature": 22.51, "conductivity": 0}),
    ),
}
HOUR = 3600 * 10**9


def read(data, name, **settings):
    path, words = data / "logger_exports" / name, vocabulary(**settings)
    assert table_kind(path, words) == "readings"
    return list(read_readings(path, words))


def test_every_file_has_its_expected_values(data):
    assert {path.name for path in (data / "logger_exports").glob("[a-z]*")} == FILES.keys()


@pytest.mark.parametrize("name", FILES)
def test_file_is_read_with_no_setting_but_the_zone(data, name):
    (count, *ends), found = FILES[name], read(data, name, timezone="Etc/GMT+6")
    assert len(found) == count
    assert [(r.time_ns - 6 * HOUR, r.values) for r in (found[0], found[-1])] == [(utc_ns(t), v) for t, v in ends]
    assert [r.time_ns for r in found] == sorted({r.time_ns for r in found})


@pytest.mark.parametrize(
    ("name", "columns", "row", "expected"),
    [
        (GREENSPAN, {"conductivity": "EC Raw", "level_m3": "Pressure"}, 9, {"conductivity": 38468, "level_m3": 66.7}),
        (HYDROLAB, {"do": "DO (mg/l)", "level_m3": "Depth"}, 0, {"do": 4.37, "level_m3": 2180}),
        (YSI, {"level_m3": "depth"}, 4, {"conductivity": 20681, "level_m3": 211.4}),
    ],
)
def test_mapping_chooses_a_column_and_its_unit_comes_along(data, name, columns, row, expected):
    assert expected.items() <= read(data, name, columns=columns)[row].values.items()


@pytest.mark.parametrize(("name", "hours"), [(YSI, 6), (GREENSPAN, 5)])
def test_logger_that_ignores_summer_time_keeps_its_first_offset(data, caplog, name, hours):
    found = read(data, name, timezone="America/Chicago")
    assert [r.time_ns - hours * HOUR for r in (found[0], found[-1])] == [utc_ns(t) for t, _ in FILES[name][1:]]
    assert "`tables.timezone`" in caplog.text


def test_setting_does_not_override_the_day_order_that_a_file_proves(data):
    assert read(data, EUREKA, date_order="dmy")[-1].time_ns == utc_ns("2006-08-26 01:45")
