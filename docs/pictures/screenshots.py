"""The status page of `minewatch demo`, in Chromium."""

import re
import subprocess
import sys
from contextlib import contextmanager

from playwright.sync_api import expect

from tests.support.browser import CHROMIUM, chromium, drag, log_in
from tests.support.servers import wait_for

SCREENSHOTS = ("status-page", "large-event", "review")
WHOLE_PAGE, EDITOR = {"width": 1920, "height": 1080}, {"width": 1400, "height": 800}


@contextmanager
def demo(log):
    """Yields the page's address and the password of the user `demo`."""
    command = [sys.executable, "-m", "minewatch", "demo"]
    with log.open("w") as file, subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=file) as process:

        def login():
            assert process.poll() is None, log.read_text()
            return re.search(r"(http://127\.0\.0\.1:\d+/).*\b([0-9a-f]{10})\b", log.read_text(), re.DOTALL)

        try:
            yield wait_for(login, "the demo", 300).groups()
        finally:
            process.terminate()


def take_screenshots(folder):
    if not CHROMIUM:
        sys.exit("the screenshots need Chromium: apt install chromium")
    with chromium() as browser, demo(folder / "log") as (address, password):
        page = browser.new_page(viewport=WHOLE_PAGE, color_scheme="dark")
        page.goto(address)
        page.click("#account")
        log_in(page, "demo", password)
        page.select_option("#facing", "turned")
        expect(page.locator("#raised")).to_contain_text("drawpoint-2", timeout=90_000)
        # The large event is the only one of the demo's own above Mw 0.5.
        row = page.locator("#event-rows tr", has=page.locator("td:nth-child(2)", has_text=re.compile(r"^0\.[5-9]")))
        row = row.filter(has_not_text="imported").first
        expect(row).not_to_contain_text("preliminary")
        page.wait_for_timeout(5000)
        page.screenshot(path=folder / "status-page.png")

        page.select_option("#facing", "0")
        row.click()
        expect(page.locator("#lanes svg").first).to_be_visible()
        page.wait_for_timeout(1000)
        page.screenshot(path=folder / "large-event.png")

        page.click("#detail-open")
        page.set_viewport_size(EDITOR)
        correct_a_pick(page)
        page.screenshot(path=folder / "review.png")


def correct_a_pick(page):
    grip = page.locator("#pick-lanes .pick.P .grip").nth(1)
    expect(grip).to_be_attached()
    page.wait_for_timeout(1000)
    drag(page, grip, 4)
    expect(page.locator("#editor-note")).not_to_be_empty()
    page.fill("#editor-comment", "P moved to the first break")
    page.wait_for_timeout(1000)
