"""Which sensor a channel's name points to: by the patterns that the sensor table lists, or else by a sensor's id."""

import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from itertools import product

from minewatch.records.channels import ChannelId, instrument_of
from minewatch.settings.seismic import Seismic

_SEPARATORS = (".", "_", "-")


def fits(channel: ChannelId, pattern: str) -> bool:
    return all(map(fnmatchcase, channel, pattern.removeprefix("!").split(".")))


def _chosen(channel: ChannelId, patterns: Sequence[str]) -> bool:
    """It must fit one of the plain patterns, if there are any, and none of those that start with `!`."""
    wanted = [pattern for pattern in patterns if not pattern.startswith("!")]
    barred = (pattern for pattern in patterns if pattern.startswith("!"))
    return not any(fits(channel, p) for p in barred) and (not wanted or any(fits(channel, p) for p in wanted))


def _is_plain(code: str) -> bool:
    return not re.search(r"[*?\[]", code)


class SensorNames:
    def __init__(self, settings: Seismic | None) -> None:
        self._selection = settings.channels if settings else ()
        self.sensors = {sensor.id: sensor for sensor in settings.sensors} if settings else {}
        # By station code, with those that hold a wildcard under None.
        self._patterns: dict[str | None, list[tuple[str, str]]] = {}
        for sensor in self.sensors.values():
            for pattern in (pattern for pattern in sensor.channels if not pattern.startswith("!")):
                station = pattern.split(".")[1]
                self._patterns.setdefault(station if _is_plain(station) else None, []).append((pattern, sensor.id))
        # Those that the site file or the sensor table names.
        self.networks = {pattern.removeprefix("!").split(".")[0] for pattern in self._selection}
        self.networks |= {network for sensor in self.sensors for network in self.networks_of(sensor)}

    def is_selected(self, channel: ChannelId, sensor: str | None = None) -> bool:
        own = self.sensors[sensor].channels if sensor else ()
        return _chosen(channel, self._selection) and _chosen(channel, [p for p in own if p.startswith("!")])

    def listing(self, channel: ChannelId) -> str | None:
        """The sensor that lists this channel. Of several, it is the one whose pattern leaves least open."""
        listed = (*self._patterns.get(channel.station, ()), *self._patterns.get(None, ()))
        found = [(len(re.sub("[*?]", "", pattern)), sensor) for pattern, sensor in listed if fits(channel, pattern)]
        return max(found, key=lambda entry: entry[0])[1] if found else None

    def named(self, channel: ChannelId) -> str | None:
        """The sensor whose id spells most of the channel's name, with the station code in it."""
        return next((name for name in _spellings(channel) if name in self.sensors), None)

    def named_without_station(self, channel: ChannelId) -> str | None:
        """For the sensors of a single digitiser, which are named by their location or channel codes."""
        names = (channel.name, channel.location, channel.code, instrument_of(channel.code))
        return next((name for name in names if name in self.sensors), None)

    def of_pick(self, channel: ChannelId) -> str | None:
        """Another program's pick may leave out parts of the name. One in another network is no pick of ours."""
        if sensor := self.listing(channel) or self.named(channel):
            networks = self.networks_of(sensor)
            is_foreign = channel.network and networks and channel.network not in networks
            return None if is_foreign or (channel.network and not self._may_pick(channel)) else sensor
        # A listed pattern with the pick's network, station and location serves for any component.
        loose = {s for p, s in self._patterns.get(channel.station, ()) if _fits_stated_parts(channel, p)}
        return loose.pop() if len(loose) == 1 else None

    def networks_of(self, sensor: str) -> set[str]:
        """Those that its patterns name. None are given where any will do."""
        networks = {pattern.split(".")[0] for pattern in self.sensors[sensor].channels if not pattern.startswith("!")}
        return networks if all(map(_is_plain, networks)) else set()

    def station_codes(self, sensor: str) -> list[str]:
        """What to ask a server for. An id such as `B1.01` may start with a network or with a station."""
        listed = [pattern.split(".")[1] for pattern in self.sensors[sensor].channels if not pattern.startswith("!")]
        parts = re.split("[._]", sensor)
        own = parts[1:2] if len(parts) > 3 else [part for part in parts[:2] if part]
        return list(dict.fromkeys([*listed, *own]))

    def _may_pick(self, channel: ChannelId) -> bool:
        """Whether the site's selection takes any component of its network and station."""
        wanted = [pattern for pattern in self._selection if not pattern.startswith("!")]
        barred = [pattern for pattern in self._selection if pattern.startswith("!") and pattern.endswith(".*.*")]
        return _chosen(channel, [*(".".join([*p.split(".")[:2], "*", "*"]) for p in wanted), *barred])


def _fits_stated_parts(channel: ChannelId, pattern: str) -> bool:
    network, _, location, _ = pattern.split(".")
    return all(
        fnmatchcase(code, own) for code, own in ((channel.network, network), (channel.location, location)) if code
    )


def _spellings(channel: ChannelId) -> Iterator[str]:
    network, station, location, code = channel
    codes = [*dict.fromkeys(filter(None, (code, instrument_of(code)))), None]
    locations = [location, None] if location else ["", "--", None]
    options = product(codes, locations, [network, None] if network else ["", None])
    names = [[part for part in (own, station, place, last) if part is not None] for last, place, own in options]
    for parts in sorted(names, key=lambda parts: -sum(map(bool, parts))):
        yield from (separator.join(parts) for separator in _SEPARATORS)
