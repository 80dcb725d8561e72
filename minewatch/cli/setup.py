"""`minewatch init` and `minewatch check`."""

import asyncio
import math
import stat
from collections.abc import Iterator
from importlib.resources import files
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit

from minewatch.adapters.files.text import unwritable
from minewatch.cli.show import Printer
from minewatch.errors import InputError
from minewatch.settings.links import InfluxDb, Mqtt
from minewatch.settings.site import Site


def write_starter(site_file: Path, *, as_json: bool) -> None:
    """An existing sensor table is kept."""
    if site_file.exists():
        raise InputError(f"{site_file}: exists already: name another folder, or remove it")
    printer = Printer(as_json=as_json)
    for name, target in (("site.yaml", site_file), ("sensors.csv", site_file.with_name("sensors.csv"))):
        if target.exists():
            continue
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes((files("minewatch.cli") / "starter" / name).read_bytes())
        except OSError as error:
            raise unwritable(target, error) from None
        printer.line({"wrote": str(target)}, f"wrote {target}")


def check_site(site: Site, *, offline: bool, as_json: bool) -> bool:
    """Whether every connection works. The site has been validated by being loaded."""
    if site.seismic and site.seismic.velocity.grid:
        from minewatch.adapters.files.velocity_grid import read_velocity_grid

        read_velocity_grid(site.seismic.velocity.grid)
    rows = [
        ("site file", "ok", _summary(site)),
        *(("site file", "warning", doubt) for doubt in (*_doubts(site), *_doubts_of_links(site))),
    ]
    if not offline:
        from minewatch.daemon.probes import probe_links

        rows += [(link, "ok" if ok else "failed", detail) for link, ok, detail in asyncio.run(probe_links(site))]
    printer, width = Printer(as_json=as_json), max(len(name) for name, _, _ in rows)
    for name, result, detail in rows:
        printer.line({"check": name, "result": result, "detail": detail}, f"{name:<{width}}  {result:<7}  {detail}")
    return all(result != "failed" for _, result, _ in rows)


def _summary(site: Site) -> str:
    parts = {"sensors": site.seismic.sensors, "zones": site.seismic.zones} if site.seismic else {}
    counts = {name: len(items) for name, items in parts.items()}
    if site.water:
        counts |= {"tanks": len(site.water.tanks), "users": len(site.water.users)}
    return f"{site.site}: " + ", ".join(f"{name} {count}" for name, count in counts.items())


def _doubts_of_links(site: Site) -> Iterator[str]:
    links: list[tuple[str, Mqtt | InfluxDb, str]] = [("mqtt", site.mqtt, site.mqtt.host)] if site.mqtt else []
    links += [(f"nodes[{i}].mqtt", node.mqtt, node.mqtt.host) for i, node in enumerate(site.nodes) if node.mqtt]
    if site.influxdb:
        links.append(("influxdb", site.influxdb, urlsplit(site.influxdb.url).hostname or ""))
    for section, link, host in links:
        files = {key: getattr(link, key, None) for key in ("password_file", "token_file", "key_file")}
        if link.password_file and not link.username:
            yield f"{section}.password_file is not used without `username`"
        elif (link.password_file or files["token_file"]) and not link.tls and not _is_loopback(host):
            yield f"{section} sends its secret to {host} unencrypted: turn TLS on"
        for key, path in files.items():
            if path and _is_public(path):
                yield f"every user of this machine can read {section}.{key}: chmod o-r {path}"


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


def _doubts(site: Site) -> Iterator[str]:
    """What is valid, but more often a slip than meant."""
    if seismic := site.seismic:
        size_m = math.hypot(*(high - low for low, high in seismic.volume.spans))
        for axis, (low, high) in zip("xyz", seismic.volume.spans, strict=True):
            values = [getattr(sensor, axis) for sensor in seismic.sensors]
            if min(values) > high + size_m / 2 or max(values) < low - size_m / 2:
                yield f"every sensor is far outside the volume in {axis}: are both in one grid, with z up?"
        for sensor in seismic.sensors:
            if sensor.sensitivity and sensor.kind and not sensor.is_accelerometer and "geo" not in sensor.kind.lower():
                yield f'sensor {sensor.id} is of the kind "{sensor.kind}", which is taken for a geophone'
        if seismic.size.stationxml or any(sensor.sensitivity for sensor in seismic.sensors):
            from minewatch.daemon.rock import load_responses

            known = {response.sensor for response in load_responses(seismic)}
            if unknown := [
                sensor.id for sensor in seismic.sensors if not sensor.sensitivity and sensor.id not in known
            ]:
                yield f"no sensitivity or response is known for {', '.join(unknown)}, so their waveforms size nothing"
        elif seismic.rules.large_event:
            yield "no sensor has a sensitivity, so only triggers with amplitudes in m/s can meet a `large_event` rule"
    if water := site.water:
        for user in water.outlets:
            for tank in filter(user.piped_to, water.tanks):
                if unknown := sorted(user.limits.keys() - tank.quality.keys()):
                    yield f"tank {tank.id} will not serve {user.name} until a reading gives its {', '.join(unknown)}"
        for tank in water.tanks:
            if tank.max_m3 and tank.level_m3 is None:
                yield f"tank {tank.id} will be neither filled nor drawn down until a reading gives its level"
        for source in water.sources:
            if unused := sorted(source.values.keys() - set(water.parameters)):
                yield f"{source.topic} gives {', '.join(unused)}, which nothing limits or checks: it is only recorded"
