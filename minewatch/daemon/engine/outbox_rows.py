"""What each result becomes on the outputs that the site has, and how urgent it is."""

from collections.abc import Iterable, Iterator, Sequence

from minewatch.adapters.influxdb.line_protocol import lines_of, to_lines
from minewatch.adapters.influxdb.points import alert_state_points
from minewatch.adapters.mqtt import Publication
from minewatch.adapters.mqtt.publications import publications
from minewatch.adapters.payloads import node_messages as relay_payloads
from minewatch.adapters.payloads.results import to_json, to_payload
from minewatch.adapters.payloads.topics import Topics
from minewatch.adapters.store.outbox import OutboxRow, Rank
from minewatch.pipeline.alerts import large_event
from minewatch.records import Alert, Event, Interval, Published, Reading, Summary
from minewatch.records.node_messages import NodeMessage, NodeReport, NodeRequest
from minewatch.settings.seismic_rules import LARGE_MAGNITUDE
from minewatch.settings.site import Site


class OutboxRows:
    """A picker node has none of its own: its alerts reach people through its reports."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._topics = Topics(site.site)

    def published(self, results: Sequence[tuple[Published, str]]) -> Iterator[OutboxRow]:
        """Each comes with its payload."""
        named = {r.figures["event"] for r, _ in results if isinstance(r, Alert) and r.kind == large_event.KIND}
        for result, payload in () if self._site.node else results:
            rank = self._rank(result, named)
            for publication in publications(self._topics, result, payload) if self._site.mqtt else ():
                if isinstance(result, Event):
                    yield OutboxRow("mqtt", publication, rank, result.id, lasting=result.final)
                elif isinstance(result, Alert):
                    yield OutboxRow("mqtt", publication, rank, lasting=True)
                else:
                    yield OutboxRow("mqtt", publication, rank, publication.topic)
            yield from self.lines(result, rank)

    def of_stored(self, event: Event, *, in_bulk: bool) -> Iterator[OutboxRow]:
        """Of an event that was changed from outside. What comes in bulk waits behind all that is live."""
        for row in self.published([(event, to_json(to_payload(event)))]):
            yield row._replace(rank=Rank.HISTORY, lasting=False) if in_bulk else row

    def notifications(self, due: Iterable[tuple[str, Alert]]) -> Iterator[OutboxRow]:
        for output, alert in due:
            yield OutboxRow(output, Publication("", to_json(to_payload(alert))), Rank.ALERT)

    def lines(self, result: Published | Reading | Interval, rank: Rank = Rank.ORDINARY) -> Iterator[OutboxRow]:
        # The revisions of an event must keep their order, since the last one that is written stands.
        subject = f"influxdb {result.id}" if isinstance(result, Event) else None
        for line in to_lines(self._site.site, result, self._site) if self._site.influxdb else ():
            yield OutboxRow("influxdb", Publication("", line), rank, subject)

    def standing(self, raised: Iterable[Alert], now_ns: int) -> Iterator[OutboxRow]:
        points = (point for alert in raised for point in alert_state_points(alert, now_ns))
        for line in lines_of(self._site.site, points) if self._site.influxdb else ():
            yield OutboxRow("influxdb", Publication("", line), Rank.SUMMARY)

    def relayed(self, item: NodeMessage) -> OutboxRow:
        kind, payload = relay_payloads.to_text(item)
        if isinstance(item, NodeRequest):
            return OutboxRow("mqtt", Publication(self._topics.ask(item.node), payload), Rank.LARGE_EVENT)
        publication = Publication(self._topics.from_node(item.node, kind), payload)
        if isinstance(item, NodeReport):
            return OutboxRow("mqtt", publication, subject=None if item.picks else kind, lasting=bool(item.picks))
        return OutboxRow("mqtt", publication)

    def _rank(self, result: Published, named: set[object]) -> Rank:
        if isinstance(result, Event) and (seismic := self._site.seismic):
            stated = seismic.statistics.mainshock_magnitude
            least = LARGE_MAGNITUDE if stated is None else stated
            is_large = result.magnitude is not None and result.magnitude >= least
            return Rank.LARGE_EVENT if is_large or result.id in named else Rank.ORDINARY
        if isinstance(result, Alert):
            return Rank.ALERT
        return Rank.SUMMARY if isinstance(result, Summary) else Rank.ORDINARY
