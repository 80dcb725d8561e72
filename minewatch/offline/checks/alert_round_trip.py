"""Ask the running service for a test alert, and see it come back."""

import asyncio
import json
import secrets
import time
from typing import Any

from minewatch.adapters.mqtt import Broker, BrokerError, Publication
from minewatch.adapters.payloads.topics import Topics
from minewatch.errors import InputError
from minewatch.pipeline.alerts.alert_test import KIND, SUBJECT
from minewatch.settings.site import Site


async def send_test_alert(site: Site, level: str, timeout_s: float) -> tuple[dict[str, Any], float]:
    """The alert, and the seconds that it took. Raises `TimeoutError` with the likely cause."""
    if site.mqtt is None:
        raise InputError("a test alert has nowhere to go: add `mqtt` or `notify` to the site file")
    topics, broker, token = Topics(site.site), Broker(site.mqtt), secrets.token_hex(8)
    connection = None
    try:
        async with asyncio.timeout(timeout_s), broker.connect() as connection:
            await connection.subscribe(topics.alert(KIND, SUBJECT))
            started_s = time.monotonic()
            await connection.publish([Publication(topics.drill, json.dumps({"level": level, "token": token}))])
            async for message, acknowledge in connection.messages():
                acknowledge()
                if token.encode() in message.payload:
                    return json.loads(message.payload), time.monotonic() - started_s
    except BrokerError as error:
        raise TimeoutError(f"the broker at {broker.address} cannot be used: {error}") from None
    except TimeoutError:
        if connection is None:
            raise TimeoutError(f"the broker at {broker.address} has not answered in {timeout_s:g} s") from None
    # A broker drops what its access rules forbid, and does not say so.
    rules = ", and do the broker's access rules let it publish" if site.mqtt.username else ""
    raise TimeoutError(
        f'no alert came back within {timeout_s:g} s: is the service running for site "{site.site}"{rules}?'
    )
