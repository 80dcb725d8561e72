"""The service's side of the Sparkplug B edge nodes on its broker."""

import asyncio
import time
from functools import partial

from pydantic import TypeAdapter

from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.mqtt import Connection
from minewatch.adapters.plc.samples import plc_message
from minewatch.adapters.plc.sparkplug import Births, EdgeNode, News
from minewatch.adapters.store.carried import Carried
from minewatch.adapters.store.database import Database
from minewatch.daemon.links.input_queue import Delivery, InputQueue
from minewatch.settings.site import Site

_BIRTHS = TypeAdapter[Births](Births)
_TICK_S, _REQUEST_S, _LONGEST_REPEAT_S = 1.0, 30.0, 60.0


class SparkplugLink:
    """Raises `InputError` where protobuf is missing."""

    def __init__(self, site: Site, database: Database) -> None:
        stores = [Carried(database, settings.name, _BIRTHS) for settings in site.sparkplug]
        self._nodes = {
            EdgeNode(own, store.load() or {}): store for own, store in zip(site.sparkplug, stores, strict=True)
        }
        plant = site.water
        stale_s = [plant.stale_s(name) for name in plant.parameters] if plant else []
        self._repeat_s = min([_LONGEST_REPEAT_S, *(own / 3 for own in stale_s)])
        self._is_lost = False

    def translated(self, message: Message) -> Delivery | None:
        """None for a message of no edge node of ours. One that is retained may be of any age, and is not believed."""
        for node in self._nodes:
            if node.covers(message.source):
                news = node.take(message.source, message.payload)
                if message.retained:
                    node.lose_track()
                return self._delivery(node, news._replace(samples=[]) if message.retained else news)
        return None

    async def keep_up(self, connection: Connection, input_queue: InputQueue) -> None:
        """While the broker is connected: repeat the values that stand, and ask for births where that is allowed."""
        self._is_lost, repeated_s, asked_s = False, time.monotonic(), dict[EdgeNode, float]()
        while True:
            now_s = time.monotonic()
            for node in self._nodes:
                if (
                    node.settings.request_rebirth
                    and node.needs_birth
                    and now_s - asked_s.get(node, -_REQUEST_S) >= _REQUEST_S
                ):
                    asked_s[node] = now_s
                    await connection.send_once(*node.rebirth_request(time.time_ns() // 1_000_000))
                if now_s - repeated_s >= self._repeat_s and node.standing:
                    await input_queue.put(self._delivery(node, News(list(node.standing.values()))))
            repeated_s = now_s if now_s - repeated_s >= self._repeat_s else repeated_s
            await asyncio.sleep(_TICK_S)

    async def lose_broker(self, input_queue: InputQueue) -> None:
        for node in () if self._is_lost else self._nodes:
            await input_queue.put(self._delivery(node, News(node.lost("the link to the broker was lost"))))
        self._is_lost = True

    def _delivery(self, node: EdgeNode, news: News) -> Delivery:
        message = plc_message(node.settings.name, news.samples, time.time_ns(), news.problem)
        return Delivery(message, also=None if news.births is None else partial(self._nodes[node].save, news.births))
