"""Which channels feed which sensor.

A sensor is one instrument at one place. Where several channels with its name run at the same time, it takes the
components of the instrument that fits it best, and each of the others has a reason why it is not used.
"""

import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from minewatch.adapters.inputs.sensor_names import SensorNames
from minewatch.records.channels import MIN_SAMPLING_RATE, ChannelId, instrument_of, quantity_of
from minewatch.records.times import SECOND
from minewatch.settings.seismic import Seismic

MOST_A_SENSOR = 96
_MOST_STRANGERS = 5000
# Two streams that overlap for less, and for under half of the shorter one, are one whose name has changed.
_TOGETHER_NS = 60 * SECOND
_GEOPHONE = re.compile(r"[FGDCESHB][PHL][ZNEXYUVW123]")
NO_SENSOR = "no sensor in the sensor table has this name"


class Use(NamedTuple):
    """`sensor` is None where the channel is not used. With `in_doubt`, a person should settle what `remark` says."""

    sensor: str | None
    remark: str = ""
    in_doubt: bool = False


@dataclass
class _Heard:
    is_listed: bool
    sampling_rate: float
    start_ns: int
    end_ns: int
    judged_to_ns: int

    def is_due(self) -> bool:
        return self.end_ns - self.judged_to_ns >= min(SECOND, self.judged_to_ns - self.start_ns)


class _Stream(NamedTuple):
    """The components of one instrument under one location code."""

    channels: list[ChannelId]
    is_listed: bool
    sampling_rate: float
    start_ns: int
    end_ns: int

    @property
    def first(self) -> ChannelId:
        return self.channels[0]

    def runs_beside(self, other: "_Stream") -> bool:
        overlap_ns = min(self.end_ns, other.end_ns) - max(self.start_ns, other.start_ns)
        return overlap_ns > min(_TOGETHER_NS, (self.end_ns - self.start_ns) / 2, (other.end_ns - other.start_ns) / 2)

    def completes(self, other: "_Stream") -> bool:
        """Whether it holds other components of the same instrument."""
        own, others = ((each.first.network, instrument_of(each.first.code)) for each in (self, other))
        return own == others and {c.code for c in self.channels}.isdisjoint(c.code for c in other.channels)


class ChannelMap:
    """`hear` of each stretch of data, and then ask for its `use`, which may change as more channels are heard.

    `sensor` is given where something else than the channel's name tells whose it is, as an MQTT topic does.
    """

    def __init__(self, settings: Seismic | None) -> None:
        self._names = SensorNames(settings)
        self._has_responses = bool(settings and settings.size.stationxml)
        self._heard: dict[str, dict[ChannelId, _Heard]] = {}
        self._claims: dict[tuple[ChannelId, str | None], Use] = {}
        self._uses: dict[str, dict[ChannelId, Use]] = {}
        self._with_rivals: set[str] = set()
        self._stations: set[str] = set()
        self._without_station: list[tuple[str, ChannelId]] = []
        self._sensors_in: Counter[str] = Counter()
        self._listed_networks: set[str] = set()

    def hear(
        self, channel: ChannelId, sampling_rate: float, start_ns: int, end_ns: int, sensor: str | None = None
    ) -> None:
        if (sensor := self._claim(channel, sensor).sensor) is None:
            return
        own = self._heard.setdefault(sensor, {})
        if heard := own.get(channel):
            heard.start_ns, heard.end_ns = min(heard.start_ns, start_ns), max(heard.end_ns, end_ns)
            if sampling_rate > heard.sampling_rate:
                heard.sampling_rate = sampling_rate
                self._uses.pop(sensor, None)
            # Only between rival streams does it matter when each has run.
            if sensor in self._with_rivals and heard.is_due():
                heard.judged_to_ns = heard.end_ns
                self._uses.pop(sensor, None)
        elif len(own) < MOST_A_SENSOR:
            self._sensors_in[channel.network] += all(other.network != channel.network for other in own)
            own[channel] = _Heard(self._names.listing(channel) == sensor, sampling_rate, start_ns, end_ns, end_ns)
            if channel.network in self._names.networks_of(sensor):
                self._listed_networks.add(channel.network)
            self._uses.clear()

    def use(self, channel: ChannelId, sensor: str | None = None) -> Use:
        claim = self._claim(channel, sensor)
        if claim.sensor is None:
            return claim
        return self._uses_of(claim.sensor).get(channel) or Use(None, _too_many(claim.sensor), True)

    def doubts(self) -> dict[ChannelId, str]:
        found = {c: use.remark for sensor in self._heard for c, use in self._uses_of(sensor).items() if use.in_doubt}
        full = (sensor for sensor, own in self._heard.items() if len(own) >= MOST_A_SENSOR)
        return found | {ChannelId("*", sensor, "*", "*"): _too_many(sensor) for sensor in full}

    def _claim(self, channel: ChannelId, sensor: str | None) -> Use:
        """The sensor that the name alone points to."""
        if (claim := self._claims.get((channel, sensor))) is not None:
            return claim
        names = self._names
        if len(self._stations) < 2 and channel.station not in self._stations:
            self._stations.add(channel.station)
            if len(self._stations) == 2:
                self._forget_those_without_station()
        found = sensor or names.listing(channel) or names.named(channel)
        if found is None and len(self._stations) == 1 and (found := names.named_without_station(channel)):
            self._without_station.append((found, channel))
        claim = Use(found) if found else Use(None, NO_SENSOR, True)
        if not names.is_selected(channel, found):
            claim = Use(None, "`channels` in the site file leaves it out")
        if len(self._claims) > _MOST_STRANGERS + MOST_A_SENSOR * len(names.sensors):
            self._claims.clear()
        self._claims[channel, sensor] = claim
        return claim

    def _forget_those_without_station(self) -> None:
        """A location code alone names a sensor only while all the data is of one station."""
        for sensor, channel in self._without_station:
            self._heard.get(sensor, {}).pop(channel, None)
            self._claims.pop((channel, None), None)
        self._without_station.clear()
        self._uses.clear()

    def _uses_of(self, sensor: str) -> dict[ChannelId, Use]:
        if sensor not in self._uses:
            uses, taken = dict[ChannelId, Use](), list[_Stream]()
            if len(streams := self._streams(sensor)) > 1:
                self._with_rivals.add(sensor)
            for stream in sorted(streams, key=lambda stream: self._rank(sensor, stream)):
                rival = next(
                    (other for other in taken if stream.runs_beside(other) and not stream.completes(other)), None
                )
                use = self._judge(sensor, stream, rival)
                taken += [stream] * bool(use.sensor)
                uses |= dict.fromkeys(stream.channels, use)
            self._uses[sensor] = uses
        return self._uses[sensor]

    def _streams(self, sensor: str) -> list[_Stream]:
        groups: dict[object, dict[ChannelId, _Heard]] = {}
        for channel, heard in sorted(self._heard.get(sensor, {}).items(), key=lambda entry: entry[0]):
            key = *channel[:3], instrument_of(channel.code), heard.sampling_rate < MIN_SAMPLING_RATE
            groups.setdefault(key, {})[channel] = heard
        return [
            _Stream(
                list(group),
                any(heard.is_listed for heard in group.values()),
                max(heard.sampling_rate for heard in group.values()),
                min(heard.start_ns for heard in group.values()),
                max(heard.end_ns for heard in group.values()),
            )
            for group in groups.values()
        ]

    def _rank(self, sensor: str, stream: _Stream) -> tuple[object, ...]:
        """The lowest is best. Of two networks, that is the one that holds more of the site's sensors."""
        first, wanted = stream.first, "acceleration" if self._names.sensors[sensor].is_accelerometer else "velocity"
        quantity = quantity_of(first.code)
        fit = quantity == "other", not stream.is_listed, quantity != wanted
        network = -self._sensors_in[first.network], first.network
        is_usual = any(_GEOPHONE.fullmatch(channel.code) for channel in stream.channels)
        return *fit, *network, not is_usual, -round(stream.sampling_rate), first

    def _judge(self, name: str, stream: _Stream, rival: _Stream | None) -> Use:
        """`rival` is a better stream that the sensor already has for the same time."""
        sensor, first, networks = self._names.sensors[name], stream.first, self._names.networks_of(name)
        if stream.sampling_rate < MIN_SAMPLING_RATE:
            return Use(None, f"it has fewer than {MIN_SAMPLING_RATE:g} samples a second")
        # A table whose network codes no data has is out of date, and is not held against the data.
        if first.network not in networks and networks & self._listed_networks:
            return Use(None, f"sensor {name} is in the network {', '.join(sorted(networks))}", rival is None)
        if rival:
            return self._beside(name, stream, rival)
        if sensor.sensitivity and not sensor.has_sensitivity_for(first.code) and not self._has_responses:
            remedy = "if the sensor is an accelerometer, give that as its `kind`"
            return Use(
                name,
                f"its channel code is not a geophone's, so it is picked but not used for magnitudes: {remedy}",
                True,
            )
        if networks and not stream.is_listed:
            return Use(name, f"it is matched to sensor {name} by name, but is not among the sensor's `channels`", True)
        return Use(name)

    def _beside(self, name: str, stream: _Stream, rival: _Stream) -> Use:
        own, other = stream.first, rival.first
        settled = rival.is_listed and not stream.is_listed
        if own.network != other.network:
            remedy = f"name the mine's network, as in `seismic.channels: [{other.network}.*]`"
            return Use(None, f"sensor {name} already uses {other}, from another network: {remedy}", not settled)
        if quantity_of(own.code) == quantity_of(other.code) and own[:3] != other[:3]:
            remedy = f"if this is a sensor of its own, give it a row with the id {own.station}.{own.location}"
            return Use(None, f"sensor {name} already uses {other}: {remedy}", not settled)
        if self._has_responses and (quantity_of(own.code), quantity_of(other.code)) == ("acceleration", "velocity"):
            return Use(name, "it is not picked, but is used for the magnitude when the geophone clips")
        return Use(None, f"it belongs to another instrument, and sensor {name} already uses {other}")


def _too_many(sensor: str) -> str:
    return f"sensor {sensor} has reached the limit of {MOST_A_SENSOR} channel names, so further ones are not used"
