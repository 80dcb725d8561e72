"""`minewatch calibrate`."""

from collections.abc import Mapping
from pathlib import Path
from statistics import median
from typing import Any

import yaml

from minewatch.cli.show import Printer, note_compiling
from minewatch.daemon.offline import calibrate_site
from minewatch.errors import InputError
from minewatch.settings.seismic import Seismic
from minewatch.settings.site import Site


def run_calibration(site: Site, picks: Path, blasts: Path, output: Path | None, *, as_json: bool) -> None:
    with note_compiling():
        settings, before_m, after_m = calibrate_site(site, picks, blasts)
    section = _section(settings)
    text = yaml.safe_dump(section, default_flow_style=None, sort_keys=False, allow_unicode=True)
    if output:
        try:
            output.write_text(f"# Use it with `calibration: {output.name}` under `seismic` in the site file.\n{text}")
        except OSError as error:
            raise InputError(f"{output}: cannot be written: {error.strerror}") from None

    rows = [(name, before_m[name], after_m[name]) for name in before_m]
    medians = _median(before_m), _median(after_m)
    width = max(len(name) for name in [*before_m, "median"])
    lines = [f"{'blast':<{width}}  error before, m  after, leaving it out, m"]
    lines += [f"{name:<{width}}  {_metres(a):>15}  {_metres(b):>24}" for name, a, b in [*rows, ("median", *medians)]]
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
