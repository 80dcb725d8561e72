"""`minewatch calibrate`."""

from collections.abc import Iterator
from pathlib import Path

from minewatch.adapters.plots.figure_style import require_picture
from minewatch.cli.printing import Printer, columns, note_compiling
from minewatch.offline.calibrate import as_yaml, calibrate_site, calibrated_section, write_calibration
from minewatch.records.text import counted
from minewatch.settings.site import Site, seismic_of
from minewatch.solvers.calibration.cross_validation import Calibration, miss_m


def run_calibration(
    site: Site, picks: Path | None, blasts: Path | None, output: Path | None, plot: Path | None, *, as_json: bool
) -> None:
    if plot:
        require_picture(plot)
    with note_compiling():
        result = calibrate_site(site, picks, blasts)
    recommended, fitted = not result.is_worse, calibrated_section(result.fitted)
    section = fitted if recommended else calibrated_section(seismic_of(site))
    if output:
        write_calibration(section, output, recommended=recommended)
    if plot:
        _draw(result, plot)

    rows = [(s.id, miss_m(s, before), miss_m(s, after)) for s, before, after in result.trials if s.surveyed]
    payload = section | {
        "blasts": [{"event": name, "before_m": before, "after_m": after} for name, before, after in rows],
        "median_before_m": result.miss_m[0],
        "median_after_m": result.miss_m[1],
        "events": len(result.trials) - len(rows),
        "rms_before_s": result.rms_s[0],
        "rms_after_s": result.rms_s[1],
        "median_residual_before_s": result.median_s[0],
        "median_residual_after_s": result.median_s[1],
        "recommended": recommended,
        "fitted": fitted,
        "unresolved": result.unresolved,
    }
    cells = [(name, _figure(before), _figure(after)) for name, before, after in [*rows, ("median", *result.miss_m)]]
    lines = (
        columns([("blast", "error before, m", "error after (blast left out of the fit), m"), *cells], "<>>")
        if rows
        else []
    )
    lines = [*lines, *_findings(result, len(result.trials) - len(rows)), ""]
    if recommended:
        lines.append(
            f"Wrote {output}:"
            if output
            else "Copy this into the `seismic` section of the site file, or save it with --output:"
        )
        lines.append(as_yaml(section).rstrip())
    else:
        lines.append(
            "On the events that were left out of the fit, the fitted settings do worse than the present ones. "
            "Keep the present settings."
        )
        lines += [f"{output} holds the present settings."] * bool(output)
    Printer(as_json=as_json).line(payload, "\n".join(lines))


def _findings(result: Calibration, events: int) -> Iterator[str]:
    if events:
        before, after = (_figure(rms_s and 1000 * rms_s, 2) for rms_s in result.rms_s)
        yield (
            f"RMS residual of {counted(events, 'event')}: {before} ms before, "
            f"and {after} ms after (each event left out of the fit)."
        )
        before, after = (_figure(median_s and 1000 * median_s, 2) for median_s in result.median_s)
        yield f"Median residual: {before} ms before, and {after} ms after."
    if result.rms_s[1] is None and result.miss_m[1] is None:
        yield (
            "The fit could not be checked, because no blast or event could be left out of it. "
            "Add blasts at other places, or more events."
        )
    yield from result.unresolved


def _draw(result: Calibration, path: Path) -> None:
    from minewatch.adapters.plots.residuals import draw_residuals

    origins = {
        "Before": [trial.before for trial in result.trials],
        "After, each event left out of the fit": [trial.after for trial in result.trials if trial.after],
    }
    draw_residuals(path, [sensor.id for sensor in result.fitted.sensors], origins)


def _figure(value: float | None, digits: int = 1) -> str:
    return "-" if value is None else f"{value:.{digits}f}"
