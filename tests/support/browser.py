"""Headless Chromium, and what it has drawn."""

from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.servers import find_program

expect.set_options(timeout=30_000)
CHROMIUM = find_program("chromium") or find_program("chromium-browser")
PHONE = {"width": 390, "height": 800}
OFFLINE = "disable-gpu disable-quic disable-background-networking disable-component-update disable-sync no-first-run"
CONTROL_ROOM, TABLET = {"width": 1920, "height": 1080}, {"width": 820, "height": 1180}
MARKUP = "<img src=x onerror=alert(1)>"
# Notes what is drawn on each canvas since it was last cleared, in its own pixels.
SPY = """
for (const name of ["arc", "ellipse", "fillText"]) {
  const real = CanvasRenderingContext2D.prototype[name];
  CanvasRenderingContext2D.prototype[name] = function (...given) {
    this.canvas.drawn.push([name, ...given]);
    real.apply(this, given);
  };
}
const getContext = HTMLCanvasElement.prototype.getContext;
HTMLCanvasElement.prototype.getContext = function (kind) {
  this.drawn = [];
  return getContext.call(this, kind);
};
"""


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=[f"--{flag}" for flag in OFFLINE.split()])


def log_in(page, name, password):
    page.fill("#login-name", name)
    page.fill("#login-password", password)
    page.press("#login-password", "Enter")


def drag(page, locator, by_px):
    locator.evaluate("(node) => node.scrollIntoView({block: 'center'})")
    box = locator.bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + by_px, y, steps=4)
    page.mouse.up()


def drawn(page, view, what):
    return [call[1:] for call in page.evaluate(f"document.getElementById('{view}').drawn ?? []") if call[0] == what]
