"""A catalogue of half a million events: importing it beside the running service, the page, and a changed pick.

The peer of the import is a script that only copies the same rows into SQLite.
"""

import csv
import json
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.figure import Figure
from benchmarks.latency import measure
from minewatch.adapters.miniseed import decode, encode
from minewatch.records.times import DAY, format_time
from tests.support import real_mines
from tests.support.browser import CONTROL_ROOM, chromium, log_in
from tests.support.servers import DATA, Client, InfluxDb, Mosquitto, wait_for
from tests.support.shifts import GROUND
from tests.support.sites import MINE, T0, sources_apart
from tests.support.web import PASSWORD, WebService

EVENTS = 500_000
FILTERS = (
    {"zone": "pillar"},
    {"zone": "east", "kind": "rock"},
    {"kind": "blast"},
    {"min_magnitude": 0},
    {"since": "2024-01-01", "until": "2025-01-01"},
    {"review": "needs_look"},
    {"kind": "rock"},
)
# Resolves with the milliseconds from a key to the new location on the screen.
TIMED_NUDGE = """() => new Promise((done) => {
  const [facts, began] = [document.getElementById("editor-facts"), performance.now()];
  const shown = () => requestAnimationFrame(() => done(performance.now() - began));
  new MutationObserver(shown).observe(facts, {childList: true});
  const key = new KeyboardEvent("keydown", {key: "ArrowRight", shiftKey: true, bubbles: true});
  document.activeElement.dispatchEvent(key);
})"""


def run():
    with TemporaryDirectory() as name, chromium() as browser:
        yield from large_store(Path(name), browser)
    with TemporaryDirectory() as name, chromium() as browser:
        yield changed_pick(Path(name), browser)


def write_catalogue(path):
    """Five years, with the columns of a vendor's export that are read."""
    rng = np.random.default_rng(0)
    times_ns = np.sort(T0 - 30 * DAY - rng.integers(0, 5 * 365 * 86_400_000, EVENTS) * 1_000_000).tolist()
    places = rng.normal((450, 350, -750), (150, 120, 80), (EVENTS, 3)).round(2).tolist()
    sizes = (rng.exponential(0.43, EVENTS) - 1.5).round(2).tolist()
    with path.open("w") as file:
        file.write("Date,Location X,Location Y,Location Z,Magnitude Moment,Mag Local,Moment Total,Energy Total,Type\n")
        for i, (at_ns, (x, y, z), mw) in enumerate(zip(times_ns, places, sizes, strict=True)):
            measures = f"{mw},{mw - 0.4:.1f},{10 ** (1.5 * mw + 9.1):.3g},{10 ** (1.5 * mw + 3):.3g}"
            file.write(f"{format_time(at_ns)},{x},{y},{z},{measures},{'blast' if i % 20 == 0 else 'event'}\n")
    return path


def bare_copy_s(table, folder):
    began_s = time.perf_counter()
    with table.open() as file, closing(sqlite3.connect(folder / "peer.db")) as peer, peer:
        peer.execute("CREATE TABLE event (time TEXT PRIMARY KEY, payload TEXT)")
        rows = ((row["Date"], json.dumps(row)) for row in csv.DictReader(file))
        peer.executemany("INSERT OR IGNORE INTO event VALUES (?, ?)", rows)
    return time.perf_counter() - began_s


def large_store(folder, browser):
    table, sources = write_catalogue(folder / "catalogue.csv"), sources_apart(180, gap_s=10)
    peer_s = bare_copy_s(table, folder)
    with Mosquitto(folder / "mosquitto") as broker, InfluxDb(folder / "influxdb") as influx:
        seismic, influxdb = MINE.section() | {"zones": GROUND["zones"]}, {"url": influx.url, "database": "mine"}
        service = WebService(folder, broker, seismic=seismic, water=None, influxdb=influxdb)
        with Client(broker.port) as client, service:
            client.wait_online()
            before_ms, _ = measure(client, sources[:60])
            began_s = time.perf_counter()
            command = [sys.executable, "-m", "minewatch", "import", "-c", folder / "site.yaml", table]
            with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as importer:
                time.sleep(15)
                during_ms, _ = measure(client, sources[60:120])
                assert f"{EVENTS:,} added" in importer.stdout.read()
            import_s = time.perf_counter() - began_s
            yield Figure(
                f"events imported a second, of {EVENTS:,}, beside the service", EVENTS / import_s, at_least=5000
            )
            yield Figure("  its time over that of a bare copy into SQLite", import_s / peer_s)
            yield Figure("store", service.get("/healthz").json["store"]["used_mb"], "MB")
            yield from page_figures(service, browser)
            after_ms, _ = measure(client, sources[120:])
    yield Figure("latency of live events with an empty store: median", np.median(before_ms), "ms")
    for when, latencies_ms in (("during the import", during_ms), ("with them all, as they are being sent", after_ms)):
        yield Figure(f"  median {when}, over that", np.median(latencies_ms) / np.median(before_ms))
        yield Figure("    the longest of 60", max(latencies_ms), "ms", at_most=100)


def page_figures(service, browser):
    page = browser.new_page(viewport=CONTROL_ROOM)
    began_s = time.perf_counter()
    page.goto(service.url)
    page.wait_for_selector("#event-rows tr")
    page.wait_for_selector("#charts figure")
    yield Figure("the page opens, with its events and plots", time.perf_counter() - began_s, "s", at_most=2)
    time.sleep(2)
    began_s = time.perf_counter()
    page.select_option("#span", "Infinity")
    page.wait_for_function("() => document.getElementById('event-count').textContent.startsWith('500,')", polling=20)
    yield Figure("the page shows the whole catalogue", time.perf_counter() - began_s, "s", at_most=1)
    page.close()
    took_s = []
    for wanted in FILTERS:
        time.sleep(1)
        began_s = time.perf_counter()
        assert service.get("/selection?" + "&".join(f"{key}={value}" for key, value in wanted.items())).status == 200
        took_s.append(time.perf_counter() - began_s)
    yield Figure(f"the slowest of {len(FILTERS)} other filters answers", max(took_s), "s", at_most=1)


def changed_pick(folder, browser):
    section = real_mines.burst_section(DATA, real_mines.BURST_VELOCITIES[1])
    section["sensors"] = [sensor | {"sensitivity": 1} for sensor in section["sensors"]]
    with Mosquitto(folder / "mosquitto") as broker, Client(broker.port) as client:
        service = WebService(folder, broker, seismic=section, water=None)
        service.add_user("engineer")
        with service:
            client.wait_online()
            for waveform in decode((DATA / "coal_burst/burst_1.mseed").read_bytes()):
                client.send(f"waveform/{waveform.sensor}", b"".join(encode(waveform)))
            wait_for(client.finals, "the event")
            page = browser.new_page(viewport=CONTROL_ROOM)
            page.goto(service.url)
            page.click("#account")
            log_in(page, "engineer", PASSWORD)
            page.click("#event-rows tr")
            page.click("#detail-open")
            page.wait_for_selector("#pick-lanes .trace")
            took_ms = []
            for pick in page.locator("#pick-lanes .pick").all():
                time.sleep(0.5)
                pick.focus()
                took_ms.append(page.evaluate(TIMED_NUDGE))
    name = f"a changed pick of the coal burst shows its location and size: slowest of {len(took_ms)}"
    return Figure(name, max(took_ms), "ms", at_most=200)
