"""A tariff's holidays, price series and charge on peak demand."""

import pytest
import yaml

import minewatch
from minewatch import InputError
from minewatch.pipeline.water.replanning import WaterPipeline
from minewatch.records import Reading
from minewatch.records.times import DAY, HOUR
from minewatch.settings.water import Water
from tests.support.dams import TARIFF, one_dam
from tests.support.plants import MIDNIGHT, planned, small

STORE = {"max_m3": 1000, "min_m3": 100, "level_m3": 400, "cost_per_m3": 0, "energy_kwh_per_m3": 1}


def prices(plan):
    return [step["price_per_kwh"] for step in plan["steps"]]


@pytest.mark.parametrize(("options", "noon"), [({}, 1), ({"holidays_as": "sat"}, 2), ({"holidays": []}, 5)])
def test_holiday_is_priced_as_the_day_that_the_tariff_names(options, noon):
    periods = [
        {"from": "08:00", "to": "20:00", "price_per_kwh": 5, "days": ["mon", "tue"]},
        {"from": "08:00", "to": "20:00", "price_per_kwh": 2, "days": ["sat"]},
    ]
    tariff = {"price_per_kwh": 1, "periods": periods, "holidays": ["2026-06-01"]} | options
    assert prices(planned(small(tariff=tariff), horizon_h=48))[12::24] == [noon, 5]


def site_with_series(folder, table):
    (folder / "prices.csv").write_text(table)
    water = small(STORE, tariff={"price_per_kwh": 0.2, "series": "prices.csv"}, horizon_h=4)
    (folder / "site.yaml").write_text(yaml.safe_dump({"site": "s", "timezone": "Europe/Berlin", "water": water}))
    return minewatch.load_site(folder / "site.yaml")


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("price_per_kwh", (0.3, 0.5, -0.01, -0.01)),
        ("Price (EUR/MWh)", (300, 500, -10, -10)),
        ("price [c/kWh]", (30, 50, -1, -1)),
    ],
)
def test_series_holds_where_it_has_a_price_and_the_plan_says_where_it_ends(tmp_path, heading, cells):
    rows = (
        f"2026-06-01 {clock},{cell}" for clock, cell in zip(("10:00", "10:30", "11:00", "11:30"), cells, strict=True)
    )
    plan = minewatch.schedule(site_with_series(tmp_path, "\n".join([f"time,{heading}", *rows])), at="2026-06-01T10:00")
    assert prices(plan) == pytest.approx([0.4, -0.01, 0.2, 0.2])
    assert [step["tanks"][0]["treated_m3_h"] for step in plan["steps"][:2]] == [0, 100]
    assert "has no price for 2026-06-01 12:00 CEST" in plan["notes"][0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [("2026-06-01 10:00,dear", "line 2"), ("2026-06-01 10:00,1\n2026-06-01 10:00,2", "two prices"), ("", "no price")],
)
def test_series_that_cannot_be_read_names_the_cause(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        site_with_series(tmp_path, f"time,price\n{rows}")


@pytest.mark.parametrize(("per_kw", "highest_kw"), [(1, 100), (1000, 50)])
def test_charge_on_peak_demand_flattens_the_power_only_where_that_pays(per_kw, highest_kw):
    plan = planned(small(STORE, tariff=TARIFF | {"peak_charge": {"per_kw": per_kw}}))
    assert max(step["power_kw"] for step in plan["steps"]) == pytest.approx(highest_kw)
    assert plan["horizon"]["peak_charge"] == pytest.approx(per_kw * highest_kw)


def test_pumps_keep_to_one_in_the_charged_hours_unless_the_month_has_had_its_peak():
    charge = {"per_kw": 300, "from": "06:00", "to": "22:00"}
    plant = Water.model_validate(one_dam({"max_m3": 3000}, tariff=TARIFF | {"peak_charge": charge}))

    def highest_by_day_kw(earlier_ns):
        water = WaterPipeline(plant)
        for minute, running in ((0, 1), (30, 0)):
            for pump in "ab":
                water.take(Reading(pump, now_ns := earlier_ns + minute * HOUR // 60, {"running": running}), now_ns)
        return max(step.power_kw for step in water.advance(MIDNIGHT + DAY).steps[6:22])

    # In the charged hours, outside them, and in the month before.
    assert [highest_by_day_kw(MIDNIGHT + hours * HOUR) for hours in (12, 2, -12)] == [800, 400, 400]
