"""The service's side of a PLC that is polled."""

import asyncio
import time

from minewatch.adapters.plc.pollers import poller_of
from minewatch.adapters.plc.samples import PlcError, Sample, plc_message, unknown
from minewatch.daemon.links.input_queue import Delivery, InputQueue
from minewatch.daemon.links.link_state import Links
from minewatch.settings.plc import Modbus, OpcUa


class PlcLink:
    """Raises `InputError` where its library is missing, or a secret or a certificate cannot be read."""

    def __init__(self, settings: Modbus | OpcUa) -> None:
        self._settings, self._poller = settings, poller_of(settings)

    async def run(self, input_queue: InputQueue, links: Links) -> None:
        """A lost link makes each of its values unknown, and is tried again in every period."""
        settings, worked = self._settings, None
        try:
            while True:
                due_s = time.monotonic() + settings.period_s
                try:
                    samples, worked = await self._read(again=bool(worked)), True
                    links.up(settings.name)
                except PlcError as error:
                    reason = f"the link to {settings.name} is down"
                    samples, worked = [] if worked is False else unknown(settings.points, reason), False
                    links.note_down(settings.name, str(error))
                if samples:
                    await input_queue.put(Delivery(plc_message(settings.name, samples, time.time_ns())))
                await asyncio.sleep(due_s - time.monotonic())
        finally:
            await self._poller.close()

    async def _read(self, *, again: bool) -> list[Sample]:
        """PLCs close idle connections, so one failure of a link that worked cuts no supply."""
        try:
            return await self._poller.read()
        except PlcError:
            if not again:
                raise
        return await self._poller.read()
