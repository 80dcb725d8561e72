"""Reviewing, filtering and plans in headless Chromium, on the real coal burst and that mine's catalogue."""

import csv
import io
import math
import re
import time

import ezdxf
import pytest
from playwright.sync_api import expect

from minewatch.adapters.miniseed import decode, encode
from minewatch.records.times import SECOND
from minewatch.simulator.drawn_mine import write_earlier_catalogue
from tests.support import real_mines
from tests.support.browser import MARKUP, PHONE, drag, drawn, log_in
from tests.support.reviewed_mine import ELSEWHERE, WATCHED, send_event
from tests.support.servers import free_port, wait_for
from tests.support.sites import MINE, cli_json, place, read_csv, seconds
from tests.support.web import PASSWORD, WebService

pytestmark = pytest.mark.usefixtures("compiled")


def p_times(event):
    return {pick["sensor"]: seconds(pick["time"]) for pick in event["picks"] if pick["phase"] == "P"}


def test_pick_of_the_real_burst_dragged_to_the_analysts_time_moves_it_in_the_export_at_a_subscriber_and_in_influxdb(
    data, tmp_path, broker, client, influx, page
):
    section = real_mines.burst_section(data, real_mines.BURST_VELOCITIES[1])
    section["sensors"] = [sensor | {"sensitivity": 1} for sensor in section["sensors"]]
    service = WebService(
        tmp_path, broker, seismic=section, water=None, influxdb={"url": influx.url, "database": "mine"}
    )
    service.add_user(MARKUP)
    site = tmp_path / "site.yaml"
    with service:
        client.wait_online()
        for waveform in decode((data / "coal_burst/burst_1.mseed").read_bytes()):
            client.send(f"waveform/{waveform.sensor}", b"".join(encode(waveform)))
        (automatic,) = wait_for(client.finals, "the event")
        (first_point,) = wait_for(lambda: influx.query("SELECT * FROM event"), "its point")
        ours, analysts = p_times(automatic), p_times(cli_json("locate", "-c", site, data / "coal_burst/picks.qml")[0])
        sensor = max(ours.keys() & analysts.keys(), key=lambda name: abs(ours[name] - analysts[name]))
        wrong_s = ours[sensor] - analysts[sensor]
        assert abs(wrong_s) > 0.005

        page.goto(service.url)
        page.click("#event-rows tr")
        page.click("#detail-open")
        expect(page.locator("#pick-lanes .trace")).to_have_count(45)
        expect(page.locator("#editor-save")).to_be_hidden()
        page.click("#editor-login")
        log_in(page, MARKUP, "not the password")
        expect(page.locator("#login-fault")).to_contain_text("the name or the password is wrong")
        log_in(page, MARKUP, PASSWORD)
        expect(page.locator("#editor-save")).to_be_visible()
        lane = page.locator(f'#pick-lanes [data-sensor="{sensor}"]')
        expect(lane.locator(".predicted")).to_have_count(2)
        start_s, stop_s = service.get(f"/events/{automatic['id']}/review").json["span_s"]
        drag(
            page,
            lane.locator(".pick.P .grip"),
            -wrong_s / (stop_s - start_s) * lane.locator("> svg").bounding_box()["width"],
        )
        expect(page.locator("#editor-note")).to_contain_text("It moves")
        shown = page.inner_text("#editor-facts")
        assert client.finals() == [automatic]
        page.fill("#editor-comment", MARKUP)
        page.click("#editor-save")
        expect(page.locator("#editor-history")).to_contain_text(f"({MARKUP}, ")

        (event,) = wait_for(lambda: [own for own in client.finals() if "review" in own], "the revision")
        (point,) = wait_for(
            lambda: influx.query(f"SELECT * FROM event WHERE revision = {event['revision']}"), "InfluxDB"
        )
        (exported,) = cli_json("export", "-c", site)
    assert (event["id"], event["review"]["by"], event["review"]["comment"]) == (automatic["id"], MARKUP, MARKUP)
    assert p_times(event)[sensor] == pytest.approx(analysts[sensor], abs=0.002, rel=0)
    assert place(event) == place(exported) == place(point)
    assert math.dist(place(event), place(automatic)) > 2
    assert ", ".join(f"{value:.0f}" for value in place(event)) in shown
    assert [own["time"] for own in influx.query("SELECT * FROM event")] == [first_point["time"]]


def test_keyboard_edits_picks_on_a_phone_a_second_editor_is_told_and_an_alert_is_acknowledged(
    tmp_path, broker, client, page
):
    service = WebService(tmp_path, broker, seismic=MINE.section() | WATCHED, water=None, http={"login_to_read": True})
    service.add_user("Ana")
    service.add_user("Bo")
    with service:
        client.wait_online()
        send_event(client, time.time_ns() - 9 * SECOND, 1.6)
        send_event(client, time.time_ns() - SECOND, -0.5, ELSEWHERE)
        large, _ = wait_for(lambda: len(client.finals()) == 2 and client.finals(), "the events")
        page.set_viewport_size(PHONE)
        page.goto(service.url)
        log_in(page, "Ana", PASSWORD)
        page.get_by_role("button", name="Acknowledge").click()
        expect(page.locator("#raised")).to_contain_text("acknowledged by Ana")
        # The two events, the radius to keep clear of, and the zone with its edge.
        assert len(drawn(page, "plan-view", "arc")) == 3 + 2
        page.select_option("#review", "needs_look")
        expect(page.locator("#event-rows tr")).to_have_count(1)
        page.click("#event-rows tr")
        close, header = page.locator("#detail-close").bounding_box(), page.locator("#top").bounding_box()
        assert header["height"] <= close["y"] < PHONE["height"] - close["height"]
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]

        page.click("#detail-open")
        picks = page.locator("#pick-lanes .pick")
        expect(picks).to_have_count(len(large["picks"]))
        nudged, dropped = (picks.nth(i).get_attribute("aria-label").split() for i in (0, -1))
        for i, key in ((0, "Shift+ArrowRight"), (-1, "Delete")):
            picks.nth(i).focus()
            page.keyboard.press(key)
        before = {(pick["phase"], pick["sensor"]): pick["time"] for pick in large["picks"]}
        added = next(("S", name) for name in MINE.sensors if ("S", name) not in before)
        page.get_by_role("button", name=f"Pick S on {added[1]}").focus()
        page.keyboard.press("s")
        page.click("#editor-save")
        expect(page.locator("#editor-note")).to_contain_text("Saved as revision")
        saved = wait_for(lambda: [own for own in client.finals() if "review" in own], "the revision")[0]
        after = {(pick["phase"], pick["sensor"]): pick["time"] for pick in saved["picks"]}
        assert after.keys() ^ before.keys() == {added, (dropped[0], dropped[-1])}
        assert [key for key in after.keys() & before.keys() if after[key] != before[key]] == [(nudged[0], nudged[-1])]

        page.select_option("#editor-kind", "reject")
        other = {"revision": saved["revision"], "kind": "blast"}
        assert service.post(f"/events/{large['id']}/review", other, service.log_in("Bo")).status == 200
        page.click("#editor-save")
        expect(page.locator("#editor-note")).to_contain_text("changed")
        page.click("#editor-undo")
        expect(page.locator("#editor-kind")).to_have_value("blast")
        page.click("#editor-close")
        expect(page.locator("#event-rows tr")).to_have_count(0)


def test_imported_catalogue_is_shown_on_the_mines_plans_and_can_be_filtered_played_and_downloaded(
    data, tmp_path, broker, page
):
    labelled, table = ezdxf.new(), data / "coal_burst/catalogue_2011-02.csv"
    labelled.modelspace().add_text(MARKUP[:20], dxfattribs={"insert": (9600, 6800, 1800), "layer": "a&lt"})
    labelled.saveas(tmp_path / "labelled.dxf")
    (tmp_path / "cut.dxf").write_text("  0\nSECTION\n  2\nENTITIES\n  0\nLI")
    corners = [[11_000, 4500], [11_800, 4500], [11_400, 5100]]
    section = real_mines.burst_section(data, {"vp": 3048}) | {
        "plans": [*map(str, (data / "coal_burst").glob("*.dxf")), "labelled.dxf", "cut.dxf"],
        "zones": [{"id": "face", "polygon": {"points": corners, "z": [1500, 2100]}}],
    }
    service = WebService(tmp_path, broker, seismic=section, water=None, timezone="UTC")
    site = tmp_path / "site.yaml"
    with service:
        cli_json("import", "-c", site, table)
        page.goto(service.url)
        expect(page.locator("#event-count")).to_contain_text("13,540 events")
        expect(page.locator("#raised")).to_contain_text("The mine plan cut.dxf is not drawn")
        expect(page.locator("#layer-list li")).to_have_count(7)
        expect(page.locator("#layer-list")).to_contain_text("labelled.dxf: a&lt")
        expect(page.locator("#account")).to_be_hidden()
        with_plans = page.locator("#plan-view").screenshot()
        page.click("#layers summary")
        page.get_by_label("placeholder_workings").uncheck()
        page.click("#layers summary")
        wait_for(lambda: page.locator("#plan-view").screenshot() != with_plans, "the workings to go")

        page.select_option("#span", "dates")
        page.fill("#from", "2011-02-11T00:00")
        page.fill("#until", "2011-02-18T00:00")
        week = [row for row in read_csv(table) if "2011-02-11" <= row["Date"] < "2011-02-18"]
        expect(page.locator("#event-count")).to_contain_text(f"{len(week):,} events")
        expect(page.locator("#charts")).to_contain_text("b 1.02 ± 0.01 from M 0.5")
        page.select_option("#zone", "face")
        page.fill("#least", "1")
        page.press("#least", "Enter")
        options = "--from", "2011-02-11", "--to", "2011-02-18", "--zone", "face", "--min-magnitude", 1
        ids = [event["id"] for event in cli_json("export", "-c", site, *options)]
        assert 200 < len(ids) < 1000
        expect(page.locator("#event-count")).to_contain_text(f"{len(ids)} events")
        downloaded = service.get("/" + page.get_attribute("#download", "href")).text
        assert [row["id"] for row in csv.DictReader(io.StringIO(downloaded))] == ids

        wait_for(lambda: len(drawn(page, "plan-view", "arc")) == len(ids), "the selection on the plan")
        page.click("#play")
        wait_for(lambda: 0 < len(drawn(page, "plan-view", "arc")) < len(ids), "the first of them alone")
        expect(page.locator("#play-time")).to_contain_text("not live")
        page.select_option("#facing", "turned")
        wait_for(lambda: "3D, looking 029°" in str(drawn(page, "section-view", "fillText")), "the 3D view")
        drag(page, page.locator("#section-view"), 150)
        wait_for(lambda: "3D, looking 086°" in str(drawn(page, "section-view", "fillText")), "it to turn")


def test_silent_sensors_are_one_card_and_the_page_gives_the_advice_on_re_entry(tmp_path, broker, page):
    seismic = MINE.section() | {"silent_after_s": 1, "statistics": {"period_s": 1}}
    service = WebService(
        tmp_path, broker, seismic=seismic, water=None, seedlink=[{"port": free_port()}], timezone="Asia/Tokyo"
    )
    write_earlier_catalogue(tmp_path / "earlier.csv", time.time_ns(), 0)
    with service:
        cli_json("import", "-c", tmp_path / "site.yaml", tmp_path / "earlier.csv")
        page.goto(service.url)
        expect(page.locator("#raised .message")).to_have_text([re.compile("16 sensors are silent: S01, S02")])
        expect(page.locator("#tally")).to_contain_text("1 warning")
        expect(page.locator("#advice")).to_contain_text(
            re.compile("magnitude 1.6 event of .* JST, the rate should be back")
        )
