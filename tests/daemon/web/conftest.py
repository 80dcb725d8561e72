import pytest

from tests.support.browser import CHROMIUM, CONTROL_ROOM, SPY, chromium


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("Chromium is not installed: apt install chromium")
    with chromium() as started:
        yield started


@pytest.fixture
def page(browser):
    """No script may fail or be refused, and nothing may be asked of another host."""
    faults, asked = [], []
    with browser.new_context(viewport=CONTROL_ROOM) as context:
        page = context.new_page()
        page.add_init_script(SPY)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog.message))
        page.on("console", lambda line: "Failed to load resource" in line.text or faults.append(line.text))
        page.on("request", lambda request: asked.append(request.url))
        yield page
    assert faults == []
    assert [url for url in asked if not url.startswith(asked[0])] == []
