"""Queue each result for the outputs that the site has."""

from collections.abc import Iterable

from minewatch.adapters.line_protocol import to_lines
from minewatch.adapters.mqtt import Publication
from minewatch.adapters.payloads import to_json, to_payload
from minewatch.adapters.store.outbox import Outbox
from minewatch.adapters.topics import Topics
from minewatch.records import Event, Pick, Plan, Published, Reading, Result, Summary
from minewatch.settings.site import Site


def publications(topics: Topics, result: Published) -> list[Publication]:
    payload = to_json(to_payload(result))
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


def enqueue(site: Site, outbox: Outbox, results: Iterable[Result]) -> None:
    """Call within a transaction."""
    topics = Topics(site.site)
    for result in results:
        if site.mqtt and not isinstance(result, Pick | Reading):
            outbox.add("mqtt", publications(topics, result))
        if site.influxdb and not isinstance(result, Pick):
            outbox.add("influxdb", (Publication("", line) for line in to_lines(site.site, result)))
