"""What is valid in a site file, but more often a slip than meant."""

import math
import stat
from collections import Counter
from collections.abc import Iterator
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit

from minewatch.adapters.security.tls import server_context
from minewatch.offline.checks.doubtful_seismic import seismic_doubts
from minewatch.settings.connections import InfluxDb, Mqtt
from minewatch.settings.notify import by_name
from minewatch.settings.seismic import Seismic
from minewatch.settings.site import Site
from minewatch.settings.water import Water
from minewatch.settings.water_probes import INFLOW


def site_warnings(site: Site) -> Iterator[str]:
    if site.seismic:
        yield from seismic_doubts(site.seismic)
        yield from _of_responses(site.seismic)
    if site.water:
        yield from _of_plant(site.water)
        yield from _of_plcs(site, site.water)
    yield from _of_links(site)
    for name, target in by_name(site.notify).items():
        if target.url_file and _is_public(target.url_file):
            yield f"every user of this machine can read the address of {name}: run chmod o-r {target.url_file}"
    if (http := site.http) and server_context(http) is None and http.login_to_read and not _is_loopback(http.host):
        yield "passwords reach the page unencrypted: give `http` a `cert_file`"
    for meter in sorted(site.seismic.rules.meters) if site.seismic and not (site.mqtt or site.folders) else ():
        yield (
            f'the rule on meter "{meter}" can never fire, because its readings have no way in: add `mqtt` or `folders`'
        )


def _of_responses(seismic: Seismic) -> Iterator[str]:
    if seismic.size.stationxml or any(sensor.sensitivity for sensor in seismic.sensors):
        from minewatch.adapters.files.seismic_model import load_responses

        known = {response.sensor for response in load_responses(seismic)}
        if unknown := [sensor.id for sensor in seismic.sensors if not sensor.sensitivity and sensor.id not in known]:
            yield (
                f"no sensitivity or response is known for {', '.join(unknown)}, so no magnitude uses those waveforms: "
                "add `sensitivity` to the sensor table"
            )
    elif seismic.rules.large_event:
        yield (
            "no sensor has a sensitivity, so an event gets a magnitude only from triggers with amplitudes in m/s. "
            "An event without a magnitude may be large, so it fires every `large_event` rule that has a `magnitude`. "
            "Add `sensitivity` to the sensor table"
        )


def _of_plant(water: Water) -> Iterator[str]:
    for user in water.outlets:
        for tank in filter(user.piped_to, water.tanks):
            if unknown := sorted(user.limits.keys() - tank.quality.keys()):
                yield f"tank {tank.id} will not serve {user.name} until a reading gives its {', '.join(unknown)}"
    for tank in water.tanks:
        if tank.max_m3 and tank.level_m3 is None and tank not in water.catchments:
            yield f"tank {tank.id} will be neither filled nor drawn down until a reading gives its level"
    yield from _of_pumps(water)
    for source in water.sources:
        if unused := sorted(source.values.keys() - set(water.parameters)):
            yield (
                f"{source.topic} gives {', '.join(unused)}, for which the site file has no limit or check, "
                "so the values are only recorded"
            )
        if INFLOW in source.values and not source.where and {"+", "#"} & set(source.topic):
            yield (
                f"all the inflow meters on {source.topic} are treated as one meter: "
                "give each its own entry in `sources`"
            )
    probes = Counter((source.id, name) for source in water.sources for name in source.values if name != INFLOW)
    for (place, name), count in probes.items():
        if count > 1:
            yield f"{count} sources give the {name} of {place}, and their readings overwrite each other: keep one"
    for holder, limits in (*((o.name, o.limits) for o in water.outlets), *((t.id, t.limits) for t in water.tanks)):
        for name, limit in limits.items():
            possible = water.check(name)
            if (limit.max or 0) > (possible.max or math.inf) or (limit.min or 0) > (possible.max or math.inf):
                yield (
                    f'the {name} limit of "{holder}" is above the highest possible reading, {possible.max:g}: '
                    "check its unit"
                )


def _of_pumps(water: Water) -> Iterator[str]:
    for dam in water.dams:
        own = [pump for pump in water.pumps if pump.source == dam.id]
        if own and (dam.inflow_m3_h or 0) > (most := sum(pump.m3_h for pump in own if pump.in_service)):
            yield f'the inflow to dam "{dam.id}" is more than the {most:g} m³/h that its pumps in service can lift'
        for pump in (pump for pump in own if pump.m3_h * water.step_h > (dam.max_m3 - dam.floor_m3) / 2):
            yield (
                f'pump {pump.id} moves more than half of the usable volume of dam "{dam.id}" in one planning step: '
                "lower `step_h`"
            )


def _of_plcs(site: Site, water: Water) -> Iterator[str]:
    for link in site.plcs:
        if unused := sorted({point.parameter for point in link.points} - set(water.parameters)):
            yield (
                f"{link.name} gives {', '.join(unused)}, for which the site file has no limit or check, "
                "so the values are only recorded"
            )
    for (place, name), count in Counter((p.id, p.parameter) for link in site.plcs for p in link.points).items():
        if count > 1:
            yield f"{count} PLC values give the {name} of {place}, and their readings overwrite each other: keep one"
    for link in site.opcua:
        if link.password_file and not link.cert_file and not _is_loopback(urlsplit(link.url).hostname or ""):
            yield (
                f"the password is sent to {link.name} without checking the server's identity: set `cert_file`, "
                "`key_file` and `server_cert_file`"
            )
        for path in filter(_is_public, filter(None, (link.password_file, link.key_file))):
            yield f"every user of this machine can read a secret of {link.name}: run chmod o-r {path}"


def _of_links(site: Site) -> Iterator[str]:
    links: list[tuple[str, Mqtt | InfluxDb, str]] = [("mqtt", site.mqtt, site.mqtt.host)] if site.mqtt else []
    links += [(f"nodes[{i}].mqtt", node.mqtt, node.mqtt.host) for i, node in enumerate(site.nodes) if node.mqtt]
    if site.influxdb:
        links.append(("influxdb", site.influxdb, urlsplit(site.influxdb.url).hostname or ""))
    for section, link, host in links:
        files = {key: getattr(link, key, None) for key in ("password_file", "token_file", "key_file")}
        if link.password_file and not link.username:
            yield f"{section}.password_file is not used without `username`"
        elif (link.password_file or files["token_file"]) and not link.tls and not _is_loopback(host):
            yield f"{section} sends its password or token to {host} unencrypted: turn TLS on"
        for key, path in files.items():
            if path and _is_public(path):
                yield f"every user of this machine can read {section}.{key}: run chmod o-r {path}"


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _is_public(path: Path) -> bool:
    try:
        path = path.resolve()
        return bool(path.stat().st_mode & stat.S_IROTH) and all(up.stat().st_mode & stat.S_IXOTH for up in path.parents)
    except (OSError, ValueError, RuntimeError):
        return False
