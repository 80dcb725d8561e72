"""`minewatch calibrate`."""

from collections.abc import Mapping
from pathlib import Path
from statistics import median

from minewatch.cli.printing import Printer, columns, note_compiling
from minewatch.offline.calibrate import as_yaml, calibrate_site, calibrated_section, write_calibration
from minewatch.settings.site import Site


def run_calibration(site: Site, picks: Path, blasts: Path, output: Path | None, *, as_json: bool) -> None:
    with note_compiling():
        settings, before_m, after_m = calibrate_site(site, picks, blasts)
    section = calibrated_section(settings)
    if output:
        write_calibration(section, output)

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
    Printer(as_json=as_json).line(payload, "\n".join([*lines, "", advice, as_yaml(section).rstrip()]))


def _median(errors_m: Mapping[str, float | None]) -> float | None:
    known = [error for error in errors_m.values() if error is not None]
    return median(known) if known else None


def _metres(value: float | None) -> str:
    return "-" if value is None else f"{value:.1f}"
