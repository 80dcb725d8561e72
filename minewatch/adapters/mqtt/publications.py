"""The MQTT messages that a result becomes: its topic, and whether the broker retains it."""

from minewatch.adapters.mqtt.client import Publication
from minewatch.adapters.payloads.results import to_json, to_payload
from minewatch.adapters.payloads.topics import Topics
from minewatch.records import Event, Plan, Published, Summary


def publications(topics: Topics, result: Published, payload: str | None = None) -> list[Publication]:
    payload = payload or to_json(to_payload(result))
    if isinstance(result, Event):
        return [Publication(topics.event, payload)]
    if isinstance(result, Plan):
        return [Publication(topics.plan, payload, retain=True)]
    if isinstance(result, Summary):
        return [Publication(topics.summary(result.kind, result.subject), payload, retain=True)]
    topic = topics.alert(result.kind, result.subject)
    if result.state == "raised":
        return [Publication(topic, payload, retain=True)]
    # An empty retained message is MQTT's only way to remove one.
    return [Publication(topic, payload), Publication(topic, "", retain=True)]
