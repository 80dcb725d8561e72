"""`minewatch calibrate`."""

from collections.abc import Mapping
from pathlib import Path
from statistics import median
from typing import Any

import yaml

from minewatch.adapters.files.text import unwritable
from minewatch.cli.show import Printer, columns, note_compiling
from minewatch.daemon.offline.pick_tables import calibrate_site
from minewatch.settings.seismic import Seismic
from minewatch.settings.site import Site


def run_calibration(site: Site, picks: Path, blasts: Path, output: Path | None, *, as_json: bool) -> None:
    with note_compiling():
        settings, before_m, after_m = calibrate_site(site, picks, blasts)
    section = _section(settings)
    text = yaml.safe_dump(section, default_flow_style=None, sort_keys=False, allow_unicode=True)
    if output:
        usage = f"# Use it with `calibration: {output.name}` under `seismic` in the site file.\n"
        try:
            output.write_text(usage + text, encoding="utf-8")
        except OSError as error:
            raise unwritable(output, error) from None

    rows = [(name, before_m[name], after_m[name]) for name in before_m]
    medians = _median(before_m), _median(after_m)
    cells = [(name, _metres(before), _metres(after)) for name, before, after in [*rows, ("median", *medians)]]
    lines = columns([("blast", "error before, m", "after, leaving it out, m"), *cells], "<>>")
    advice = f"Wrote {output}:" if output else "For the `seismic` section of the site file (or pass --output):"
    payload = section | {
        "blasts": [{"event": name, "before_m": before, "after_m": after} for name, before, after in rows],
        "median_before_m": medians[0],
        "median_after_m": medians[1],
    }
    Printer(as_json=as_json).line(payload, "\n".join([*lines, "", advice, text.rstrip()]))


def _section(settings: Seismic) -> dict[str, Any]:
    scaled = settings.velocity.vp is None
    kept = {"vp_factor", "vs_factor"} if scaled else {"vp", "vs"}
    return {
        "velocity": settings.velocity.model_dump(include=kept, exclude_none=True),
        "delays": {name: delay.model_dump(exclude_defaults=True) for name, delay in settings.delays.items()},
    }


def _median(errors_m: Mapping[str, float | None]) -> float | None:
    known = [error for error in errors_m.values() if error is not None]
    return median(known) if known else None


def _metres(value: float | None) -> str:
    return "-" if value is None else f"{value:.1f}"
