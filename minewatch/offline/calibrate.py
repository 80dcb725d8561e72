"""Calibrate a site from its events and blasts, and write the result for its site file."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from minewatch.adapters.files.seismic_model import load_network
from minewatch.adapters.files.tables.blast_table import read_blasts
from minewatch.adapters.files.text_files import unwritable
from minewatch.adapters.inputs.validation import Validator
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.offline.locate_picks import picks_by_event
from minewatch.offline.stored_results import StoredResults
from minewatch.records import Blast, Pick
from minewatch.records.text import counted
from minewatch.records.times import LATEST_NS, SECOND
from minewatch.settings.seismic import Seismic
from minewatch.settings.site import Site, seismic_of
from minewatch.solvers.calibration.cross_validation import FEWEST_EVENTS, Calibration, calibrate
from minewatch.solvers.calibration.pick_table import Source
from minewatch.solvers.location.locator import Locator
from minewatch.solvers.traveltime.sensor_network import Network

_MOST_EVENTS = 1000


def calibrate_site(site: Site, picks: Path | None, blasts: Path | None) -> Calibration:
    """From the store where there is no pick table. Events that are not in the table of blasts are ordinary ones."""
    settings = seismic_of(site)
    network = load_network(settings)
    groups = picks_by_event(site, picks, network) if picks else _stored_picks(site, network)
    if settings.changes_ns:
        settings = settings.at(max((pick.time_ns for own in groups.values() for pick in own), default=LATEST_NS))
        network, groups = load_network(settings), _at_these_places(groups, settings)
    if settings.velocity.vp is None and not network.knows_s:
        groups = {name: [pick for pick in own if (pick.phase or "P")[0] == "P"] for name, own in groups.items()}
    surveyed = {blast.id: blast for blast in read_blasts(blasts, Validator(site))} if blasts else {}
    anchors = _blasts([blast for name, blast in surveyed.items() if groups.get(name)], groups)
    if blasts and not any(len(blast.picks) >= 4 for blast in anchors):
        raise InputError(
            f"no blast in {blasts} has four picks or more in {picks or 'the store'}: their `event` columns must agree"
        )
    if unpicked := sorted(surveyed.keys() - groups.keys()):
        log.warning("blasts without picks are left out", blasts=unpicked)

    others = {name: own for name, own in groups.items() if name not in surveyed}
    events = list(_events(others, Locator(network, settings.location)))
    if len(events) < len(others):
        log.warning(
            "events with fewer than five picks, or outside the volume, are left out", count=len(others) - len(events)
        )
    if len(events) < FEWEST_EVENTS and not anchors:
        raise InputError(
            f"{picks or 'the store'} holds {counted(len(events), 'event')} with five picks or more inside the volume: "
            f"calibration needs at least {FEWEST_EVENTS}, or a table of surveyed blasts"
        )
    if len(events) > _MOST_EVENTS:
        log.info("only the latest events are used", count=_MOST_EVENTS)
    return calibrate(settings, network, [*anchors, *events[-_MOST_EVENTS:]])


def _at_these_places(groups: Mapping[str, Sequence[Pick]], settings: Seismic) -> dict[str, list[Pick]]:
    """A delay belongs to a place, so the picks that a sensor made somewhere else are left out."""
    sensors = {sensor.id: sensor for sensor in settings.sensors}
    kept = {
        name: [pick for pick in own if sensors[pick.sensor].at(pick.time_ns).position == sensors[pick.sensor].position]
        for name, own in groups.items()
    }
    if count := sum(map(len, groups.values())) - sum(map(len, kept.values())):
        log.warning("picks from before their sensor was last moved are left out", count=count)
    return kept


def _stored_picks(site: Site, network: Network) -> dict[str, list[Pick]]:
    """With those that the present model rejected narrowly, since it may be the model that is wrong."""
    with StoredResults(site) as stored:
        events = stored.last_events(_MOST_EVENTS, LATEST_NS)
    return {
        event.id: [
            pick._replace(phase=phase)
            for pick, phase, residual_s, used in event.origin.arrivals
            if pick.sensor in network.index and (used or abs(residual_s or 0) < 2 * network.tolerance_s)
        ]
        for event in events
        if event.kind != "noise" and not event.origin.unlocated
    }


def _blasts(blasts: Sequence[Blast], groups: Mapping[str, Sequence[Pick]]) -> list[Source]:
    """Firing times are as good as their last digit. One in whole seconds was rounded or cut, and says nothing."""
    fired = [blast.time_ns for blast in blasts if blast.time_ns is not None]
    step_ns = math.gcd(SECOND, *fired)
    if fired and step_ns == SECOND:
        log.warning(
            "the firing times are whole seconds, so they are taken as rounded, "
            "and each blast's time is estimated from its picks"
        )
    sources = []
    for blast in blasts:
        picks = tuple(groups[blast.id])
        fired_ns = None if (blast.time_ns or 0) % SECOND == 0 else blast.time_ns
        sources.append(Source(blast.id, picks, blast.position, True, fired_ns, step_ns / SECOND / 2))
    return sources


def _events(groups: Mapping[str, Sequence[Pick]], locator: Locator) -> Iterator[Source]:
    for name, picks in sorted(groups.items(), key=lambda group: min((pick.time_ns for pick in group[1]), default=0)):
        if len(picks) >= 5:
            origin = locator.locate([(pick, pick.phase or "P") for pick in picks]).origin
            if origin.position and "edge" not in origin.flags:
                yield Source(name, tuple(picks), origin.position)


def calibrated_section(settings: Seismic) -> dict[str, Any]:
    """The part of the `seismic` section that a calibration changes. A grid is only ever scaled, and is not named."""
    own = settings.velocity
    velocity = own.model_dump(mode="json", by_alias=True, exclude_defaults=True, exclude={"grid"})
    if own.vp is None:
        velocity |= {"vp_factor": own.vp_factor, "vs_factor": own.vs_factor}
    delays = {name: delay.model_dump(exclude_defaults=True) for name, delay in settings.delays.items()}
    return {"velocity": velocity, "delays": {name: delay for name, delay in delays.items() if delay}}


def as_yaml(section: dict[str, Any]) -> str:
    return yaml.safe_dump(section, default_flow_style=None, sort_keys=False, allow_unicode=True)


def write_calibration(section: dict[str, Any], output: Path, *, recommended: bool) -> None:
    remark = f"# Use it with `calibration: {output.name}` under `seismic` in the site file.\n"
    if not recommended:
        remark = "# The fit was worse on the events left out of it, so these are the site's settings as they were.\n"
    try:
        output.write_text(remark + as_yaml(section), encoding="utf-8")
    except OSError as error:
        raise unwritable(output, error) from None
