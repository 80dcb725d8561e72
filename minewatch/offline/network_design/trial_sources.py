"""The made-up sources with which a network is assessed."""

from pathlib import Path

from minewatch.adapters.files.tables.points_and_tunnels import read_places
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.offline.network_design.assumptions import in_volume, repeated, scattered_sources
from minewatch.settings.site import Site, seismic_of
from minewatch.solvers.jit import Floats

# To assess, and to compare. Tables make a location some 40 times as dear.
_SOURCES_IN_UNIFORM_ROCK, _SOURCES_ELSEWHERE = (10_000, 300), (2000, 100)


def trial_sources(site: Site, table: Path | None, count: int | None, seed: int, *, compare: bool) -> Floats:
    """`count` of them, from a table or else from all through the volume. Comparing methods takes fewer."""
    settings = seismic_of(site)
    count = count or (_SOURCES_IN_UNIFORM_ROCK if settings.velocity.vp else _SOURCES_ELSEWHERE)[compare]
    return repeated(_listed(site, table), count, seed) if table else scattered_sources(settings, count, seed)


def _listed(site: Site, table: Path) -> Floats:
    listed = read_places(table, site.tables)
    inside = in_volume(seismic_of(site), listed)
    if not len(inside):
        raise InputError(
            f"{table}: no source is inside the site's `volume`: check that both use the same grid, with z up"
        )
    if len(inside) < len(listed):
        log.warning("sources outside the volume are left out", file=str(table), count=len(listed) - len(inside))
    return inside
