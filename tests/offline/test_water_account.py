"""The measured water account: in the store, the report and InfluxDB's lines."""

import pytest
import yaml

import minewatch
from minewatch.records import Reading
from minewatch.records.times import HOUR, format_time
from tests.support.dams import one_dam
from tests.support.engines import Bench
from tests.support.markup import Page
from tests.support.plants import MIDNIGHT
from tests.support.sites import cli

START = MIDNIGHT + 5 * HOUR
PUMP = "<b>a</b>"


@pytest.fixture(scope="module")
def shift(tmp_path_factory):
    """From 05:00 to 08:00, with a restart. One pump runs whatever the plans say, and the dam leaks 12 m³ an hour."""
    folder, water = tmp_path_factory.mktemp("account"), one_dam(horizon_h=6, users=[{"id": "dust", "demand_m3_h": 20}])
    water["pumps"][0]["id"] = PUMP
    links = {"mqtt": {}, "influxdb": {"url": "http://127.0.0.1", "database": "d"}}
    (folder / "site.yaml").write_text(yaml.safe_dump({"site": "test", "timezone": "UTC", "water": water, **links}))
    site, lines = minewatch.load_site(folder / "site.yaml"), {}
    for minutes in (range(0, 81, 10), range(80, 181, 10)):
        with Bench(site, site.state_dir, START + minutes[0] * HOUR // 60) as bench:
            for minute in minutes:
                now_ns, level_m3 = START + minute * HOUR // 60, 1000 + (300 - 200 - 30 - 12) * minute / 60
                values = {"dam": {"level_m3": level_m3, "inflow_m3_h": 300}, "dust": {"demand_m3_h": 30}}
                values |= {PUMP.replace("/", "%2F"): {"running": 1, "power_kw": 420}, "b": {"running": 0}}
                bench.feed([Reading(source, now_ns, own) for source, own in values.items()], now_ns)
            for row in bench.sent(output="influxdb"):
                lines[row.payload.split(" ")[0], row.payload.split(" ")[-1]] = row.payload
    return folder, list(lines.values())


def test_report_gives_the_measured_account_energy_by_tariff_period_and_the_pumps_hours(shift):
    folder, _ = shift
    cli(
        "report", "-c", folder / "site.yaml", "--from", format_time(START), "--hours", "3", "-o", folder / "report.html"
    )
    text = " ".join(Page(folder / "report.html").text.split())
    for name, m3 in (("taken in", 900), ("reused", 90), ("discharged", 600), ("stored", 174), ("unexplained", 36)):
        assert f"{name} (m³) {m3} " in text
    assert "energy (kWh) 1,260 " in text
    for period, cost in (("22:00 to 06:00 at 0.3902", 164), ("other hours", 258), ("07:00 to 10:00 at 0.8936", 375)):
        assert f"{period} 420 {cost} " in text
    assert f"{PUMP} 3.0 " in text
    assert "covers 3.0 h of these 3.0 h" in text


def test_each_half_hour_is_one_point_however_often_it_is_written(shift):
    points = [
        dict(part.split("=") for part in line.split(" ")[1].split(","))
        for line in shift[1]
        if line.startswith("water_account")
    ]
    assert [float(point["taken_in_m3"]) for point in points] == pytest.approx([150] * 6)
    assert sum(float(point["unexplained_m3"]) for point in points) == pytest.approx(36)
    assert sum(float(point["planned_discharged_m3"]) for point in points) != pytest.approx(600)
