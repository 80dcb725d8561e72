"""The first-hour page, followed as it is written: from `pip install .` to the service, outside the checkout."""

import csv
import math
import re
import signal
from contextlib import ExitStack
from dataclasses import replace

import pytest

from minewatch.records.times import SECOND
from minewatch.simulator.mine import GEOPHONE, Mine, Source
from minewatch.simulator.recorder import Recorder
from tests.support.first_hour import Terminal, edited, has_form, steps
from tests.support.manual import page
from tests.support.servers import Client, Process, free_port, wait_for
from tests.support.sites import T0, place, read_csv, write_miniseed
from tests.support.web import fetch

OWN_EVENT = {"x": 24450, "y": 51420, "z": 4260, "magnitude": -0.3}


def record_own_event(folder):
    """Stands for the reader's recording, in rock that is near the page's velocities."""
    rows = read_csv(folder / "sensors.csv")
    instrument = GEOPHONE | {"sensitivity": float(rows[0]["sensitivity"])}
    mine = Mine({row["id"]: place(row) for row in rows}, vp_m_s=5800, vs_m_s=3350)
    mine = replace(mine.realistic(velocity_error=0.02, slow_every=0), instrument=instrument)
    source = mine.brune(Source(T0 + 7 * SECOND, place(OWN_EVENT)), OWN_EVENT["magnitude"])
    write_miniseed(folder / "event.mseed", Recorder(mine, T0).record_triggered(source))


def events_in(lines):
    """Those of the table that `replay` prints."""
    rows = [line.split() for line in lines if re.match(r"\d{8}T", line)]
    return [{"x": row[2], "y": row[3], "z": row[4], "error_m": row[5], "magnitude": row[9]} for row in rows]


def assert_near(events, sources):
    for event, source in zip(events, sources, strict=True):
        assert math.dist(place(event), place(source)) < min(20, 2 * float(event.get("error_m", math.inf)))
        assert float(event["magnitude"]) == pytest.approx(float(source["magnitude"]), abs=0.3)


def with_own_ports(yaml_text, ports):
    """The page's ports may be another program's, so a port that the test has none for is a failure."""
    return re.sub(r"^([^#\n]*port: )(\d+)", lambda at: f"{at[1]}{ports[at[2]]}", yaml_text, flags=re.MULTILINE)


@pytest.mark.timeout(900)
def test_first_hour_as_written_locates_the_true_events_and_prints_what_the_page_shows(tmp_path, environment, broker):
    home = environment.parent
    terminal, ports, printed, shown_for = Terminal(home), {"1883": broker.port, "8750": free_port()}, {}, {}
    with ExitStack() as stack:
        client = stack.enter_context(Client(broker.port, "practice"))
        for language, text, shown in steps(page("using/first-hour.md")):
            site_file = terminal.folder / "site.yaml"
            if language == "csv":
                (terminal.folder / "sensors.csv").write_text(text)
                record_own_event(terminal.folder)
            elif language == "yaml":
                site_file.write_text(with_own_ports(edited(site_file.read_text(), text), ports))
            elif text == "minewatch run":
                service = stack.enter_context(Process(terminal.script(f"exec {text}"), terminal.folder))
                wait_for(lambda: client.on("status"), "the service", 300)
            else:
                printed[text], shown_for[text] = terminal.type(text), shown
                if text.endswith("incoming/"):
                    wait_for(lambda: len(client.finals()) == 3, "the events")
        url = f"http://127.0.0.1:{ports['8750']}"
        assert "<title>minewatch" in fetch(url).text
        assert all(event["id"] in fetch(f"{url}/events").text for event in client.finals())
        service.process.send_signal(signal.SIGINT)
        assert service.process.wait(20) == 0

    assert terminal.type("python -c 'import minewatch; print(minewatch.__file__)'").startswith(str(environment))
    sources = read_csv(home / "practice/practice-sources.csv")
    replays = [command for command in printed if command.startswith("minewatch replay")]
    for command, truth in zip(replays, (sources, [OWN_EVENT]), strict=True):
        assert_near(events_in(printed[command].splitlines()), truth)
    assert_near(client.finals(), sources)
    assert_near(list(csv.DictReader(printed["minewatch export"].splitlines()[:4])), sources)
    raised = {alert["kind"]: alert["message"] for alert in client.on("alert") if alert["state"] == "raised"}
    assert ("stope-1" in raised["zone_event"], "drawpoint-1" in raised["large_event"]) == (True, True)
    for picture in ("practice/events.png", "my-mine/event.png"):
        assert (home / picture).read_bytes().startswith(b"\x89PNG")
    for command, shown in shown_for.items():
        # Where the kernels could not be shared, the first run also says that it compiles them.
        output = re.sub(r"(?im)^.*compil.*\n", "", printed[command])
        assert shown is None or has_form(output, shown), f"$ {command}\n{output}"
    for command, truth in zip(replays, (sources, [OWN_EVENT]), strict=True):
        assert_near(events_in(shown_for[command]), truth)
