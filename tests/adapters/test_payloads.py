"""What the manual says of payloads and points, against those that real servers got from the service."""

import json
import re
import sys

from jsonschema import Draft202012Validator

from tests.support.manual import blocks, names, page, tables
from tests.support.servers import ROOT, Process, wait_for

SCHEMAS = {path.stem: json.loads(path.read_text()) for path in (ROOT / "docs/schemas").glob("*.json")}


def closed(schema):
    """The shipped ones let a later release add fields. This refuses any field that they do not name."""
    if isinstance(schema, list):
        return list(map(closed, schema))
    if not isinstance(schema, dict):
        return schema
    inner = {key: closed(value) for key, value in schema.items()}
    return {"additionalProperties": False} | inner if "properties" in schema and "type" in schema else inner


def test_schemas_describe_every_field_of_real_payloads(busy_mine):
    for schema in SCHEMAS.values():
        Draft202012Validator.check_schema(schema)
    validators, seen = {name: Draft202012Validator(closed(schema)) for name, schema in SCHEMAS.items()}, set()
    for topic, payload in (*busy_mine.inputs, *busy_mine.outputs):
        name = topic.replace("in/", "in-", topic.startswith("in/")).partition("/")[0]
        if payload and name != "in-waveform":
            validators[name].validate(json.loads(payload))
            seen.add(name)
    assert seen == SCHEMAS.keys()


def test_alert_schema_has_the_figures_of_every_kind():
    """Also of the kinds that the simulated mine does not raise."""
    (rows,) = (rows for headings, rows in tables(page("reference/messages.md")) if headings[-1] == "Figures")
    figures = {name for *_, cell in rows for name in names(re.sub(r"those of `\w+`", "", cell))}
    assert figures | {"raised_message"} == SCHEMAS["alert"]["properties"].keys() - set(SCHEMAS["alert"]["required"])


def test_subscriber_in_the_manual_prints_final_events_and_alerts(busy_mine, broker, client, tmp_path):
    (program,) = blocks(page("reference/messages.md"), "python")
    assert len([line for line in program.splitlines() if line]) <= 10
    messages = [(topic, payload) for topic, payload in busy_mine.outputs if topic.startswith(("event", "alert/"))]
    sent = [json.loads(payload) for _, payload in messages if payload]
    wanted = [each.get("message") or each["id"] for each in sent if "message" in each or is_real_and_final(each)]
    # A retained alert shows when it has subscribed.
    first = next(message for message in messages if message[0].startswith("alert/"))
    client.paho.publish(f"{client.root}/{first[0]}", first[1], qos=1, retain=True)
    command = [sys.executable, "-Xutf8", "-uc", program.replace("1883", str(broker.port))]
    with Process(command, tmp_path / "subscriber") as subscriber:
        wait_for(lambda: subscriber.log, "the retained alert")
        for topic, payload in messages:
            client.paho.publish(f"{client.root}/{topic}", payload, qos=1)
        wait_for(lambda: subscriber.log.count("\n") > len(wanted), "every line")
    for text, line in zip(wanted, subscriber.log.splitlines()[1:], strict=True):
        assert text in line


def is_real_and_final(event):
    return event["final"] and event["kind"] != "noise"


def test_influxdb_schema_in_the_manual_is_the_one_written(busy_mine):
    (rows,) = (rows for headings, rows in tables(page("reference/influxdb.md")) if headings[0] == "Measurement")
    stated = {names(name)[0]: ({"site", *names(tags)}, set(names(fields))) for name, _, tags, fields in rows}
    written = {}
    for name in (row["name"] for row in busy_mine.influx.query("SHOW MEASUREMENTS")):
        tags = {row["tagKey"] for row in busy_mine.influx.query(f'SHOW TAG KEYS FROM "{name}"')}
        fields = {row["fieldKey"] for row in busy_mine.influx.query(f'SHOW FIELD KEYS FROM "{name}"')}
        # The site names a reading's fields.
        written[name] = tags, set() if name == "water" else fields
    assert stated == written
