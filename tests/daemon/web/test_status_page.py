"""The status page in headless Chromium, against the real service and broker."""

import math
import signal
import time
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.stats import chi2

from minewatch.records.times import SECOND, format_time
from minewatch.simulator.live_feed import PLANT
from minewatch.simulator.mine import Source
from tests.support.browser import MARKUP, TABLET, drawn
from tests.support.dams import one_dam
from tests.support.servers import wait_for
from tests.support.shifts import CALIBRATED
from tests.support.sites import T0
from tests.support.web import WebService, send_waveforms

pytestmark = pytest.mark.usefixtures("compiled")
MINE = replace(CALIBRATED, sensors={{"S01": "<script>"}.get(name, name): at for name, at in CALIBRATED.sensors.items()})


def fits_across(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_page_follows_an_event_an_alert_a_hang_and_a_restart_without_a_reload(tmp_path, broker, client, page):
    source = MINE.brune(Source(T0 + SECOND, (400, 300, -700)), -0.5)
    seismic = MINE.section() | {"association": {"wait_s": 2}}
    rows, notice, alerts = page.locator("#event-rows tr"), page.locator("#notice"), page.locator("#raised")
    with WebService(tmp_path, broker, seismic=seismic) as service:
        client.wait_online()
        page.goto(service.url)
        page.evaluate("window.firstLoad = true")
        expect(page.locator("#sensor-list li").first).to_have_text("? <script>not heard yet")
        expect(page.locator("#event-count")).to_have_text("No events.")
        wait_for(lambda: "<script>" in [text for text, *_ in drawn(page, "plan-view", "fillText")], "its label")

        send_waveforms(client, MINE, [source], 3)
        expect(rows).to_have_count(1)
        shown = [float(text) for text in rows.locator("td").nth(2).inner_text().replace("−", "-").split(",")]
        assert math.dist(shown, source.position) < 5
        rows.click()
        expect(page.locator("#lanes .trace")).to_have_count(3 * len(MINE.sensors))
        lane = page.get_by_role("img", name="Waveforms and picks of <script>")
        ticks = {t.text_content(): t.get_attribute("x") for t in page.locator("#lane-axis text").all()}
        mark = lane.locator(".pick.P line").get_attribute("x1")
        zero, hundred, pick = (float(x.removesuffix("%")) for x in (ticks["0"], ticks["100"], mark))
        travel_ms = 1000 * math.dist(source.position, MINE.sensors["<script>"]) / MINE.vp_m_s
        assert 100 * (pick - zero) / (hundred - zero) == pytest.approx(travel_ms, abs=2)
        page.get_by_role("button", name="Close").click()

        for suspended_solids in (80, 81):
            client.send("water/clear", {"time": format_time(time.time_ns()), "ss": suspended_solids, "ph": 7})
        expect(alerts).to_contain_text('Tank "clear": ss 8')
        client.send("ack/water_quality/clear", {"by": MARKUP})
        expect(alerts).to_contain_text(f"acknowledged by {MARKUP}")
        assert alerts.bounding_box()["y"] < page.locator("#maps").bounding_box()["y"]
        client.send("test", {"duration_s": 4, "level": "critical"})
        expect(alerts.locator("li").first).to_contain_text("CRITICALTEST")
        expect(alerts).not_to_contain_text("TEST")
        expect(page.locator("#cleared")).to_contain_text("TEST")
        assert page.locator("body script, body img").count() == 0

        expect(notice).to_be_hidden()
        service.process.send_signal(signal.SIGSTOP)
        try:
            expect(notice).to_contain_text("Contact is lost", timeout=15_000)
            expect(page.locator("#tally")).to_have_text("Alerts unknown")
        finally:
            service.process.send_signal(signal.SIGCONT)
        expect(notice).to_be_hidden()

        service.kill()
        expect(notice).to_contain_text("Contact is lost")
        service.start()
        expect(notice).to_be_hidden()
        expect(alerts).to_contain_text('Tank "clear": ss 8')
        rows.click()
        expect(page.locator("#lanes .trace")).to_have_count(3 * len(MINE.sensors))
        assert page.evaluate("window.firstLoad")


def test_seismic_site_on_a_national_grid_is_drawn_to_scale(tmp_path, broker, client, page):
    offset = np.array([512_000, 7_300_000, 0])
    mine = replace(
        MINE,
        sensors={name: tuple((offset + at).tolist()) for name, at in MINE.sensors.items()},
        volume=(np.array(MINE.volume) + offset[:, None]).tolist(),
    )
    places = offset + np.array([(200, 150, -900), (700, 500, -600)])
    seismic = mine.section() | {"association": {"wait_s": 0.5}}
    with WebService(tmp_path, broker, seismic=seismic, water=None) as service:
        client.wait_online()
        for second, (place, amplitude) in enumerate(zip(places, (2, 50), strict=True)):
            for pick in mine.picks(Source(T0 + 10 * second * SECOND, place), np.random.default_rng(0)):
                client.send(f"trigger/{pick.sensor}", {"time": format_time(pick.time_ns), "amplitude": amplitude})
        events = wait_for(lambda: client.finals()[1:] and client.finals(), "both events")
        page.set_viewport_size(TABLET)
        page.goto(service.url)
        wait_for(lambda: len(drawn(page, "section-view", "ellipse")) == 2, "both on the map")
        expect(page.locator("#water")).to_be_hidden()
        assert fits_across(page)

        assert max(event["magnitude"] for event in events) < -2.5, "small enough to need a scale of their own"
        scales = []
        for view, axes in (("plan-view", [0, 1]), ("section-view", [0, 2])):
            small, large = np.array(drawn(page, view, "arc"))
            assert large[2] > 1.5 * small[2]
            scales += [*(large - small)[:2] * [1, -1] / (places[1] - places[0])[axes]]
            _, _, long, short, turn, *_ = drawn(page, view, "ellipse")[0]
            variances, directions = np.linalg.eigh(np.array(events[1]["covariance"])[np.ix_(axes, axes)])
            assert [short, long] == pytest.approx(scales[0] * np.sqrt(chi2.ppf(0.95, 2) * variances), rel=0.03)
            assert abs(directions[:, 1] @ [math.cos(turn), -math.sin(turn)]) == pytest.approx(1)
        assert scales == pytest.approx([abs(scales[0])] * 4, rel=0.03)

        page.locator("#section-view").click(position={"x": small[0], "y": small[1]})
        expect(page.locator("#detail-title")).to_contain_text(events[0]["id"])
        expect(page.locator("#detail-note")).to_contain_text("only triggers")
        expect(page.locator("#lanes .pick")).to_have_count(len(mine.sensors))


def test_water_site_shows_its_tanks_and_plan_and_says_when_the_broker_is_gone(tmp_path, broker, client, page):
    with WebService(tmp_path, broker, seismic=None, water=PLANT) as service:
        client.wait_online()
        page.set_viewport_size(TABLET)
        page.goto(service.url)
        tank = page.locator("#tanks > li", has_text="clear")
        expect(tank).to_contain_text("ss 15 mg/L (stated)")
        client.send("water/clear", {"time": format_time(time.time_ns()), "ss": 12, "ph": 7, "level_m3": 450})
        expect(tank).to_contain_text("level 450 of 600 m³")
        water, whole = (tank.locator(part).first.bounding_box()["width"] for part in (".gauge div", ".gauge"))
        assert water / whole == pytest.approx(0.75, abs=0.02)
        expect(page.locator("#flow-rows tr", has_text="washery")).to_contain_text("settled 110")
        for panel in ("#maps", "#events", "#sensors"):
            expect(page.locator(panel)).to_be_hidden()
        assert fits_across(page)

        # The service's own answers, with one fault written into them.
        def spoil(route):
            answer = route.fetch().json()
            route.fulfill(json=answer | {"state": answer["state"] | fault})

        fault = {"idle_s": 60}
        page.route("**/live*", spoil)
        expect(page.locator("#notice")).to_contain_text("has processed nothing")
        fault = {"store_fault": "disk I/O error"}
        expect(page.locator("#notice")).to_contain_text("The store cannot be read (disk I/O error)")
        page.unroute_all(behavior="wait")

        broker.stop()
        expect(page.locator("#notice")).to_contain_text("not connected to its broker")


def test_pumps_day_is_drawn_as_bars_under_the_price_and_a_pump_that_disobeys_is_named(tmp_path, broker, client, page):
    plant = one_dam({"level_m3": 2000, "inflow_m3_h": 399})
    plant["pumps"][1]["id"] = "<i>b</i>"
    with WebService(tmp_path, broker, seismic=None, water=plant, timezone="UTC") as service:
        client.wait_online()
        page.set_viewport_size(TABLET)
        page.goto(service.url)
        rows = page.locator("#pump-day svg")
        expect(rows).to_have_count(3)
        price, first = (rows.nth(row).bounding_box() for row in (0, 1))
        assert (price["x"], price["width"], price["y"] < first["y"]) == (first["x"], first["width"], True)
        widths = rows.nth(1).locator("rect").evaluate_all("bars => bars.map((bar) => bar.width.baseVal.value)")
        steps = wait_for(lambda: client.on("plan"), "the plan")[-1]["steps"]
        assert sum(widths) == pytest.approx(
            100 * sum(step["hours"] * step["pumps"][0]["on"] for step in steps) / 24, abs=0.1
        )
        expect(page.locator("#pump-day")).to_contain_text("<i>b</i> on")
        client.send("water/a", {"running": False})
        expect(page.locator("#pump-day")).to_contain_text("a start it now")
        assert fits_across(page)
