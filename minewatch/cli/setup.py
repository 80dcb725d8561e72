"""`minewatch init` and `minewatch check`."""

import asyncio
from importlib.resources import files
from pathlib import Path

from minewatch.adapters.files.text import unwritable
from minewatch.cli.doubts import doubts
from minewatch.cli.show import Printer
from minewatch.errors import InputError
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
    rows = [("site file", "ok", _summary(site)), *(("site file", "warning", doubt) for doubt in doubts(site))]
    if not offline:
        from minewatch.daemon.checks.probes import probe_links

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
