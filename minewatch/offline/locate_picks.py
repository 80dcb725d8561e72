"""Locate from a table of picks that are already grouped by event."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from pathlib import Path

from minewatch.adapters.files.seismic_model import load_network, load_responses
from minewatch.adapters.files.tables.pick_table import read_picks
from minewatch.adapters.inputs.validation import Validator
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.records import Event, Pick
from minewatch.records.times import LATEST_NS, to_ns
from minewatch.settings.site import Site, seismic_of
from minewatch.solvers.association.candidates import SAME_ONSET
from minewatch.solvers.location.locator import Locator
from minewatch.solvers.source.sizer import Sizer
from minewatch.solvers.traveltime.sensor_network import Network


def picks_by_event(site: Site, path: Path, network: Network) -> dict[str, list[Pick]]:
    """A table with no `event` column is one event, named after the file."""
    listed: dict[str | None, list[Pick]] = {}
    for event_id, pick in read_picks(path, Validator(site)):
        listed.setdefault(event_id, []).append(pick)
    if not listed:
        raise InputError(f"{path}: holds no picks")
    if len(listed) > 1 and (unassociated := listed.pop(None, None)):
        log.warning("picks that belong to no event are left out", file=str(path), count=len(unassociated))
    groups = {name: _one_for_each_onset(picks, SAME_ONSET * network.tolerance_s) for name, picks in listed.items()}
    ungrouped = groups.get(None, [])
    if len({(pick.sensor, pick.phase) for pick in ungrouped}) < len(ungrouped):
        raise InputError(f"{path}: holds several events but no `event` column: add one, or use `minewatch replay`")
    return {name or path.stem: picks for name, picks in groups.items()}


def _one_for_each_onset(picks: Iterable[Pick], within_s: float) -> list[Pick]:
    """A table may pick one onset on Z, N and E. The first stands for it."""
    kept, last_ns = [], dict[object, int]()
    for pick in sorted(picks, key=Pick.order):
        if pick.time_ns - last_ns.get(pick[:2], -LATEST_NS) > to_ns(within_s):
            last_ns[pick[:2]] = pick.time_ns
            kept.append(pick)
    return kept


def locate_table(site: Site, path: Path) -> Iterator[Event]:
    """Each event is located with the sensors where they were at its time."""
    latest = seismic_of(site)
    groups = picks_by_event(site, path, load_network(latest))
    changes_ns, responses = latest.changes_ns, load_responses(latest)
    solvers: dict[int, tuple[Locator, Sizer]] = {}
    for event_id, picks in groups.items():
        if (epoch := bisect_right(changes_ns, picks[0].time_ns)) not in solvers:
            settings = latest.at(picks[0].time_ns)
            network = load_network(settings)
            locator = Locator(network, settings.location)
            solvers[epoch] = locator, Sizer(settings, network, locator, responses)
        locator, sizer = solvers[epoch]
        origin = locator.locate([(pick, pick.phase or "P") for pick in picks]).origin
        measured = origin.position and any(pick.amplitude for pick in picks)
        size = sizer.size(origin, sizer.rays(origin), lambda _: ()) if measured else None
        yield Event(event_id, 1, True, origin, size=size)
