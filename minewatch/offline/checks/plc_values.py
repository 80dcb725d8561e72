"""Read each value that the site file maps from a PLC, once."""

import asyncio
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress

from minewatch.adapters.inputs.plc_messages import plc_readings
from minewatch.adapters.inputs.readings import ReadingDecoder
from minewatch.adapters.inputs.validation import Validator
from minewatch.adapters.mqtt import Broker, BrokerError
from minewatch.adapters.plc.pollers import poller_of
from minewatch.adapters.plc.samples import PlcError, Sample, plc_message
from minewatch.adapters.plc.sparkplug import EdgeNode
from minewatch.errors import InputError
from minewatch.pipeline.water.probe_state import ProbeStates
from minewatch.settings.plc import Modbus, OpcUa, Point, Sparkplug
from minewatch.settings.site import Site
from minewatch.settings.water_probes import LEVEL, LEVEL_UNITS

Row = tuple[str, str, str]
_LISTEN_S = 3


async def read_plcs(site: Site, *, offline: bool) -> list[Row]:
    """Offline, it only finds what would keep the service from starting."""
    return [row for rows in await asyncio.gather(*(_rows(site, own, offline) for own in site.plcs)) for row in rows]


async def _rows(site: Site, settings: Modbus | OpcUa | Sparkplug, offline: bool) -> list[Row]:
    try:
        if isinstance(settings, Sparkplug):
            node = EdgeNode(settings, {})
            samples = [] if offline else await _listened_to(site, node)
        else:
            poller = poller_of(settings)
            try:
                samples = [] if offline else await poller.read()
            finally:
                await poller.close()
    except (PlcError, BrokerError, InputError) as error:
        return [(settings.name, "failed", str(error))]
    return [] if offline else list(_described(site, settings.name, settings.points, samples))


async def _listened_to(site: Site, node: EdgeNode) -> list[Sample]:
    assert site.mqtt is not None
    heard: dict[Point, Sample] = {}
    async with Broker(site.mqtt).connect() as connection:
        for topic in node.settings.topics:
            await connection.subscribe(topic)
        if node.settings.request_rebirth:
            await connection.send_once(*node.rebirth_request(time.time_ns() // 1_000_000))
        with suppress(TimeoutError):
            async with asyncio.timeout(_LISTEN_S):
                async for message, acknowledge in connection.messages():
                    acknowledge()
                    samples = node.take(message.source, message.payload).samples
                    # Without a birth, all that is known is what the node names in full.
                    heard |= {own.point: own for own in samples if not (own.fault and node.needs_birth)}
                    if len(heard) == len(set(node.settings.metrics)):
                        break
    return list(heard.values())


def _described(site: Site, link: str, points: Sequence[Point], samples: Sequence[Sample]) -> Iterator[Row]:
    assert site.water is not None
    validator, by_point, now_ns = Validator(site), {sample.point: sample for sample in samples}, time.time_ns()
    for point in points:
        label, name = f"{point.id} {point.parameter}", LEVEL if point.parameter in LEVEL_UNITS else point.parameter
        if point not in by_point:
            yield (
                link,
                "warning",
                f"{label}: no value came in {_LISTEN_S} s. An edge node names its values only in its birth message, "
                "so restart the node while this check runs, or set `request_rebirth`",
            )
            continue
        (reading,) = plc_readings(plc_message(link, [by_point[point]], now_ns), ReadingDecoder(validator))
        believed = ProbeStates(site.water).take(reading, now_ns) or reading
        if (value := believed.values.get(name)) is None:
            fault = believed.faults.get(name)
            yield link, "failed", f"{label}: {fault.reason if fault else f'{by_point[point].value!r} is not a number'}"
        else:
            yield link, "ok", f"{point.id} {name} = {value:zg} {(validator.unit(name) or '') * (name != 'ph')}".rstrip()
