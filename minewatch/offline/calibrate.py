"""Calibrate a site's velocities and sensor delays from blasts, and write the result for its site file."""

from pathlib import Path
from typing import Any

import yaml

from minewatch.adapters.files.seismic_model import load_network
from minewatch.adapters.files.tables.sensors_blasts_picks import read_blasts
from minewatch.adapters.files.text_files import unwritable
from minewatch.adapters.inputs.validation import Validator
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.offline.locate_picks import picks_by_event
from minewatch.settings.seismic import Seismic
from minewatch.settings.site import Site, seismic_of
from minewatch.solvers.location.calibration import Calibration, calibrate


def calibrate_site(site: Site, picks: Path, blasts: Path) -> Calibration:
    settings, groups = seismic_of(site), picks_by_event(site, picks)
    surveyed = {blast.id: blast for blast in read_blasts(blasts, Validator(site))}
    picked = [blast._replace(picks=tuple(groups[name])) for name, blast in surveyed.items() if name in groups]
    if not any(len(blast.picks) >= 4 for blast in picked):
        raise InputError(f"no blast in {blasts} has four picks in {picks}: their `event` columns must agree")
    if unpicked := sorted(surveyed.keys() - groups.keys()):
        log.warning("blasts without picks are left out", blasts=unpicked)
    return calibrate(settings, load_network(settings), picked)


def calibrated_section(settings: Seismic) -> dict[str, Any]:
    """The part of the `seismic` section that a calibration changes."""
    scaled = settings.velocity.vp is None
    kept = {"vp_factor", "vs_factor"} if scaled else {"vp", "vs"}
    return {
        "velocity": settings.velocity.model_dump(include=kept, exclude_none=True),
        "delays": {name: delay.model_dump(exclude_defaults=True) for name, delay in settings.delays.items()},
    }


def as_yaml(section: dict[str, Any]) -> str:
    return yaml.safe_dump(section, default_flow_style=None, sort_keys=False, allow_unicode=True)


def write_calibration(section: dict[str, Any], output: Path) -> None:
    usage = f"# Use it with `calibration: {output.name}` under `seismic` in the site file.\n"
    try:
        output.write_text(usage + as_yaml(section), encoding="utf-8")
    except OSError as error:
        raise unwritable(output, error) from None
