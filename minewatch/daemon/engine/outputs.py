"""What each result becomes on the outputs that the site has, and how urgent it is."""

from collections.abc import Iterator, Sequence

from minewatch.adapters.influxdb.line_protocol import to_lines
from minewatch.adapters.mqtt import Publication
from minewatch.adapters.payloads import relay as relay_payloads
from minewatch.adapters.payloads.results import to_json, to_payload
from minewatch.adapters.payloads.topics import Topics
from minewatch.adapters.store.outbox import Parcel, Rank
from minewatch.daemon.alerts import large
from minewatch.records import Alert, Event, Plan, Published, Reading, Summary
from minewatch.relay import Ask, Relayed, Report
from minewatch.settings.site import Site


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


class Outputs:
    """A picker node has none of its own: its alerts reach people through its reports."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._topics = Topics(site.site)

    def published(self, results: Sequence[tuple[Published, str]]) -> Iterator[Parcel]:
        """Each comes with its payload."""
        named = {r.figures["event"] for r, _ in results if isinstance(r, Alert) and r.kind == large.KIND}
        for result, payload in () if self._site.node else results:
            rank = self._rank(result, named)
            for publication in publications(self._topics, result, payload) if self._site.mqtt else ():
                if isinstance(result, Event):
                    yield Parcel("mqtt", publication, rank, result.id, lasting=result.final)
                elif isinstance(result, Alert):
                    yield Parcel("mqtt", publication, rank, lasting=True)
                else:
                    yield Parcel("mqtt", publication, rank, publication.topic)
            yield from self.lines(result, rank)

    def lines(self, result: Published | Reading, rank: Rank = Rank.ORDINARY) -> Iterator[Parcel]:
        for line in to_lines(self._site.site, result, self._site) if self._site.influxdb else ():
            yield Parcel("influxdb", Publication("", line), rank)

    def relayed(self, item: Relayed) -> Parcel:
        kind, payload = relay_payloads.to_text(item)
        if isinstance(item, Ask):
            return Parcel("mqtt", Publication(self._topics.ask(item.node), payload), Rank.LARGE_EVENT)
        publication = Publication(self._topics.from_node(item.node, kind), payload)
        if isinstance(item, Report):
            return Parcel("mqtt", publication, subject=None if item.picks else kind, lasting=bool(item.picks))
        return Parcel("mqtt", publication)

    def _rank(self, result: Published, named: set[object]) -> Rank:
        if isinstance(result, Event) and (seismic := self._site.seismic):
            is_large = result.magnitude is not None and result.magnitude >= seismic.statistics.mainshock_magnitude
            return Rank.LARGE_EVENT if is_large or result.id in named else Rank.ORDINARY
        if isinstance(result, Alert):
            return Rank.ALERT
        return Rank.SUMMARY if isinstance(result, Summary) else Rank.ORDINARY
