"""The dashboards' queries, against real InfluxDB. What they return is compared with what MQTT carried."""

import json
import re
import shutil
import subprocess
from itertools import product

import pytest
import yaml

from config.grafana import generate
from minewatch.records.times import HOUR
from tests.support.busy_mine import PARAMETER, TANK, ZONES
from tests.support.grafana import ALL, DASHBOARDS, View
from tests.support.servers import ROOT


@pytest.fixture
def view(busy_mine):
    def opened(name, **chosen):
        board = View(name, busy_mine.influx, 3 * HOUR, busy_mine.end_ns, **chosen)
        (site,) = board.options("site")
        board.chosen.setdefault("site", site)
        return board

    return opened


def published(busy_mine, topic):
    return [json.loads(payload) for name, payload in busy_mine.outputs if name.startswith(topic) and payload]


def test_dashboards_are_what_the_generator_writes():
    shipped = {path: path.read_text(encoding="utf-8") for path in generate.FOLDER.iterdir()}
    assert shipped == generate.files(), "run: python -m config.grafana.generate"


def test_every_query_names_the_provisioned_data_source():
    provisioning = ROOT / "config/grafana/provisioning/datasources/minewatch.yaml"
    (source,) = yaml.safe_load(provisioning.read_text())["datasources"]
    for board in DASHBOARDS.values():
        targets = [target for panel in board["panels"] for target in panel["targets"]]
        for asker in (*board["panels"], *targets, *board["templating"]["list"], *board["annotations"]["list"]):
            assert asker["datasource"] == {"type": source["type"], "uid": source["uid"]}


def test_every_query_returns_a_value_in_each_of_its_columns(view):
    """Each is run for every choice of the variables, since no one tank has both kinds of limit."""
    assert sorted(DASHBOARDS) == ["account", "health", "seismicity", "water"]
    for name in DASHBOARDS:
        board = view(name)
        options = {each["name"]: board.options(each["name"]) for each in board.board["templating"]["list"]}
        assert all(options.values()), options
        assert all(board.annotations().values()), name
        found = {}
        for values, panel in product(product(*options.values()), board.board["panels"]):
            board.chosen = dict(zip(options, values, strict=True))
            for target, rows in zip(panel["targets"], board.panel(panel["title"]), strict=True):
                found.setdefault((panel["title"], target["refId"]), []).extend(rows)
        for query, rows in found.items():
            filled = {column for row in rows for column, value in row.items() if value is not None}
            assert rows, (name, query)
            assert filled == {column for row in rows for column in row}, (name, query)


def test_another_site_sees_nothing(view):
    for name in DASHBOARDS:
        board = view(name, site="O'Neil", zone=ALL, tank=TANK, parameter="ss")
        assert not any(rows for panel in board.board["panels"] for rows in board.panel(panel["title"]))
        assert not any(board.annotations().values())


def test_each_zone_shows_the_events_that_lie_in_it(view, busy_mine):
    events = [e for e in published(busy_mine, "event") if e["final"] and e["kind"] != "noise"]
    # A backslash that ends a tag is percent-encoded.
    boxes = {ALL: {}} | {name[:-1] + name[-1].replace("\\", "%5C"): box for name, box in ZONES.items()}
    assert view("seismicity").options("zone") == sorted(boxes)
    for zone, box in boxes.items():
        inside = {e["id"]: e for e in events if all(low <= e[axis] <= high for axis, (low, high) in box.items())}
        rock, blasts, *_ = view("seismicity", zone=zone).panel("Plan")
        shown = {
            row["id"]: (row["x"], row[kind], kind) for kind, rows in (("rock", rock), ("blast", blasts)) for row in rows
        }
        assert shown
        assert shown == {name: (e["x"], e["y"], e["kind"]) for name, e in inside.items()}


def test_quality_is_drawn_against_the_limits_of_those_piped_to_the_tank(view):
    def limits(tank, parameter):
        *_, rows = view("water", tank=tank, parameter=parameter).panel("$parameter in $tank")
        return {(row["user"], row["min"], row["max"]) for row in rows}

    for_any_tank = {("dust", None, 150), ("discharge", None, 200)}
    assert limits("settled", "ss") == for_any_tank
    assert limits(TANK, "ss") == for_any_tank | {("fire", None, 30), ("", None, 25)}
    assert limits(TANK, PARAMETER) == {("fire", 1, None)}


def test_raised_alerts_are_those_that_have_not_cleared(view, busy_mine):
    states = {(alert["kind"], alert["subject"]): alert["state"] for alert in published(busy_mine, "alert/")}
    shown = {(row["kind"], row["subject"]) for name in DASHBOARDS for row in view(name).panel("Raised alerts")[0]}
    assert set(states.values()) == {"raised", "cleared"}
    assert shown == {key for key, state in states.items() if state == "raised"}


def test_large_event_is_marked_as_it_is_raised_acknowledged_and_cleared(view):
    marks = view("seismicity").annotations()
    changes = {name: [row["change"] for row in rows if row["kind"] == "large_event"] for name, rows in marks.items()}
    assert changes == {"Critical": ["raised", "acknowledged"], "Other alerts": [], "Cleared": ["cleared"]}


def queries():
    for board in DASHBOARDS.values():
        yield from (target["query"] for panel in board["panels"] for target in panel["targets"])
        yield from (variable["query"]["query"] for variable in board["templating"]["list"])
        yield from (annotation["target"]["query"] for annotation in board["annotations"]["list"])


def test_queries_keep_to_what_influxdb_3_can_answer():
    """It matches a pattern only against a column, and Core refuses to read over 432 files."""
    for query in queries():
        assert query.count("$timeFilter") == len(re.findall(r"\b(SELECT|SHOW)\b", query)), query
        assert len(re.findall(r'"\w+" [=!]~', query)) == len(re.findall(r"[=!]~", query)), query


def test_alert_raised_before_the_time_range_is_still_listed(busy_mine):
    board = View("seismicity", busy_mine.influx, HOUR // 4, busy_mine.end_ns)
    (board.chosen["site"],) = board.options("site")
    shown = {row["kind"] for row in board.panel("Raised alerts")[0]}
    assert "activity" in shown
    assert not [row for rows in board.annotations().values() for row in rows if row["kind"] == "activity"]


def test_each_stat_tile_shows_its_one_value_by_grafanas_own_logic(view):
    folder = ROOT / "tests/grafana"
    if not (shutil.which("node") and (folder / "node_modules").is_dir()):
        pytest.skip("Node.js or @grafana/data is not installed: make tests/grafana/node_modules")
    tiles = []
    for name in DASHBOARDS:
        board = view(name, zone=ALL)
        tiles += [{"panel": p, "frames": board.frames(p)} for p in board.board["panels"] if p["type"] == "stat"]
    # With a pattern that takes any field, the time is shown too.
    loose = json.loads(json.dumps(tiles[0]))
    loose["panel"]["options"]["reduceOptions"]["fields"] = "/^.*$/"
    done = subprocess.run(
        ["node", folder / "tiles.js"], input=json.dumps([*tiles, loose]), capture_output=True, text=True, check=False
    )
    *shown, shown_loose = json.loads(done.stdout or pytest.fail(done.stderr))
    assert (len(shown), len(shown_loose)) == (24, 2)
    for tile, values in zip(tiles, shown, strict=True):
        assert [value["raw"] for value in values] == tile["frames"][0]["fields"][1]["values"][-1:], tile["panel"][
            "title"
        ]
    assert {tile["panel"]["title"]: values[0]["text"] for tile, values in zip(tiles, shown, strict=True)}[
        "Service"
    ] == "online"
