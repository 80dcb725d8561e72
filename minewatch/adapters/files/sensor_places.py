"""Turn the channels that a file lists under one station code into sensors: one for each place, with its epochs."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

from minewatch.errors import InputError
from minewatch.records.channels import ChannelId, instrument_of, quantity_of
from minewatch.settings.sensors import Sensor

MOST_A_STATION = 2000
# A geophone and an accelerometer in one hole are one sensor. Levels of a string are not.
_ONE_PLACE_M = 5.0
# What may have to join the station code to tell its places apart, from the least to the most.
_NAMINGS: tuple[Callable[[ChannelId], tuple[str, ...]], ...] = (
    lambda c: (c.station,),
    lambda c: (c.station, c.location),
    lambda c: (c.network, c.station),
    lambda c: (c.network, c.station, c.location),
    lambda c: (c.station, c.location, instrument_of(c.code) or c.code),
    lambda c: (c.station, c.location, c.code),
    lambda c: tuple(c),
)


class Installed(NamedTuple):
    """One epoch of one channel, described as if it were a sensor of its own. A code that is not stated is `*`."""

    channel: ChannelId
    start_ns: int
    end_ns: int
    sensor: Sensor


def sensors_of_station(installed: Sequence[Installed]) -> Iterator[Sensor]:
    """Under the shortest names that leave each at one place at a time."""
    if len(installed) > MOST_A_STATION:
        raise InputError(f"has over {MOST_A_STATION:,} channels and epochs: leave out the oldest")
    apart = {
        (one.channel, other.channel): apart_m
        for one, other in combinations(installed, 2)
        if max(one.start_ns, other.start_ns) < min(one.end_ns, other.end_ns)
        and (apart_m := math.dist(one.sensor.position, other.sensor.position)) > _ONE_PLACE_M
    }
    naming = next((name for name in _NAMINGS if all(name(one) != name(other) for one, other in apart)), None)
    if naming is None:
        channel, apart_m = next((one, apart_m) for (one, other), apart_m in apart.items() if one == other)
        raise InputError(f"has channel {channel} at two places {apart_m:.0f} m apart at once: give each its own dates")
    groups: dict[str, list[Installed]] = {}
    for each in installed:
        groups.setdefault(".".join(part for part in naming(each.channel) if part != "*"), []).append(each)
    for name, own in groups.items():
        times_ns = {time_ns for each in own for time_ns in (each.start_ns, each.end_ns)}
        running = {at_ns: [each for each in own if each.start_ns <= at_ns < each.end_ns] for at_ns in times_ns}
        history = [(at_ns, _as_one(name, now)) for at_ns, now in running.items() if now]
        yield Sensor.through(history or [(0, _as_one(name, own))])


def _as_one(name: str, together: Sequence[Installed]) -> Sensor:
    """Of a geophone and an accelerometer, it is the geophone that is picked, and so stands for both."""
    ranked = sorted(
        together, key=lambda each: (each.sensor.is_accelerometer, quantity_of(each.channel.code) != "velocity")
    )
    sensors = [each.sensor for each in ranked]
    orientation = next(filter(None, (sensor.orientation for sensor in sensors)), None)
    channels = tuple(pattern for sensor in sensors for pattern in sensor.channels)
    return sensors[0].model_copy(update={"id": name, "orientation": orientation, "channels": channels})
