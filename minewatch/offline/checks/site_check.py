"""All that `minewatch check` tries, beyond what loading the site file has validated."""

import asyncio

from minewatch.offline.checks.site_warnings import site_warnings
from minewatch.settings.site import Site


def check_site(site: Site, *, offline: bool) -> list[tuple[str, str, str]]:
    """What was checked, whether it is ok, has a warning or failed, and the detail."""
    if site.seismic and site.seismic.velocity.grid:
        from minewatch.adapters.files.velocity_grid import read_velocity_grid

        read_velocity_grid(site.seismic.velocity.grid)
    rows = [
        ("site file", "ok", _summary(site)),
        *(("site file", "warning", warning) for warning in site_warnings(site)),
    ]
    if not offline:
        from minewatch.offline.checks.connections import probe_links

        rows += [(link, "ok" if ok else "failed", detail) for link, ok, detail in asyncio.run(probe_links(site))]
    return rows


def _summary(site: Site) -> str:
    parts = {"sensors": site.seismic.sensors, "zones": site.seismic.zones} if site.seismic else {}
    counts = {name: len(items) for name, items in parts.items()}
    if site.water:
        counts |= {"tanks": len(site.water.tanks), "users": len(site.water.users)}
    return f"{site.site}: " + ", ".join(f"{name} {count}" for name, count in counts.items())
