"""Send what the outbox holds. Rows are removed only once the other side has them."""

from asyncio import to_thread
from collections.abc import AsyncIterator

from minewatch.adapters.influxdb import InfluxWriter
from minewatch.adapters.mqtt import Connection
from minewatch.adapters.store.outbox import Outbox


async def drain_to_broker(outbox: Outbox, connection: Connection) -> None:
    """Until it is empty. Raises `BrokerError`."""
    while True:
        last_id, publications = await to_thread(outbox.oldest, "mqtt", 200)
        if not publications:
            return
        await connection.publish(publications)
        await to_thread(outbox.remove, "mqtt", last_id)


async def drain_to_influxdb(outbox: Outbox, writer: InfluxWriter) -> AsyncIterator[list[tuple[str, str]]]:
    """Until it is empty. Yields each batch's refused lines before the batch is removed. Raises `Unavailable`."""
    while True:
        last_id, publications = await to_thread(outbox.oldest, "influxdb", 2000)
        if not publications:
            return
        yield await writer.write([publication.payload for publication in publications])
        await to_thread(outbox.remove, "influxdb", last_id)
