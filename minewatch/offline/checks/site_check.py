"""All that `minewatch check` tries, beyond what loading the site file has validated."""

import asyncio
import logging
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from minewatch.adapters.workers.remote_calls import diverted_log
from minewatch.errors import InputError
from minewatch.offline.checks.site_warnings import site_warnings
from minewatch.settings.notify import Target, by_name
from minewatch.settings.seismic import Seismic
from minewatch.settings.site import Site


def check_site(site: Site, files: Sequence[Path] = (), *, offline: bool) -> list[tuple[str, str, str]]:
    """What was checked, whether it is ok, has a warning or failed, and the detail."""
    if site.seismic and site.seismic.velocity.grid:
        from minewatch.adapters.files.velocity_grid import read_velocity_grid

        read_velocity_grid(site.seismic.velocity.grid)
    with diverted_log() as logged:
        warnings = list(site_warnings(site))
    rows = [
        ("site file", "ok", _summary(site)),
        *(("site file", "warning", text) for text in warnings),
        *as_rows(logged),
    ]
    rows += _of_plans(site.seismic) if site.seismic and site.seismic.plans and not site.node else ()
    rows += (_of_target(*named) for named in by_name(site.notify).items())
    if files:
        from minewatch.offline.checks.recordings import check_recordings

        with diverted_log() as logged:
            rows += check_recordings(site, files)
        rows += as_rows(logged)
    if not offline:
        from minewatch.offline.checks.connections import probe_links

        rows += [(link, "ok" if ok else "failed", detail) for link, ok, detail in asyncio.run(probe_links(site))]
    if site.plcs:
        from minewatch.offline.checks.plc_values import read_plcs

        rows += asyncio.run(read_plcs(site, offline=offline))
    return rows


def _of_plans(settings: Seismic) -> Iterator[tuple[str, str, str]]:
    from minewatch.adapters.files.mine_plans.placement import read_plans

    plans = read_plans(settings)
    for path in (entry.path for entry in settings.plans):
        if reason := plans.refused.get(str(path)):
            yield "plan", "failed", f"{path}: {reason}"
        elif remark := plans.remarks.get(str(path)):
            yield "plan", "warning", f"{path}: {remark}"
        else:
            own = [layer for layer in plans.layers if layer.file == path.name]
            flat = ", with no elevations, so it is drawn only in plan view" * all(layer.flat for layer in own)
            yield "plan", "ok", f"{path}: lines {sum(len(layer.lines) for layer in own):,}, layers {len(own)}{flat}"


def _of_target(name: str, settings: Target) -> tuple[str, str, str]:
    from minewatch.adapters.notify.apprise_target import AppriseTarget

    try:
        AppriseTarget(name, settings)
    except InputError as error:
        return name, "failed", str(error).removeprefix(f"{name}: ")
    return name, "ok", "the address is valid: run `minewatch test-alert` to send it a test message"


def as_rows(logged: Iterable[dict[str, Any]]) -> Iterator[tuple[str, str, str]]:
    """What a reader warned of, which `check` must not leave to a log that nobody reads."""
    usual = {*vars(logging.makeLogRecord({})), "file"}
    for record in logged:
        about = "; ".join(f"{key}: {_in_words(value)}" for key, value in record.items() if key not in usual)
        file = f"{record['file']}: " if "file" in record else ""
        yield "file", "warning", f"{file}{record['msg']}" + f" ({about})" * bool(about)


def _in_words(value: object) -> str:
    return ", ".join(map(str, value)) if isinstance(value, list) else str(value)


def _summary(site: Site) -> str:
    parts = {"sensors": site.seismic.sensors, "zones": site.seismic.zones} if site.seismic else {}
    counts = {name: len(items) for name, items in parts.items()}
    if site.water:
        counts |= {"tanks": len(site.water.tanks), "users": len(site.water.users)}
        counts |= {"pumps": len(site.water.pumps)} if site.water.pumps else {}
    return f"{site.site}: " + ", ".join(f"{name} {count}" for name, count in counts.items())
