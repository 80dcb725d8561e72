"""What each further sensor gains, in the forms that `minewatch place` prints and draws."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from minewatch.cli.assess import DISTANCES, assumptions, distances
from minewatch.cli.printing import cell, columns
from minewatch.offline.network_design.sensor_placement import Placement
from minewatch.settings.sensors import Sensor
from minewatch.solvers.jit import Floats
from minewatch.solvers.network_design.assessment.confidence_distances import Confidence
from minewatch.solvers.network_design.assumed_errors import AssumedErrors
from minewatch.solvers.network_design.placement.location_error import weighted_mean
from minewatch.solvers.network_design.placement.objective import NEVER_S


class Report(NamedTuple):
    """`by_source` is the `measure` with every new sensor. The `curves` run along `added`. NaN is never."""

    payload: dict[str, Any]
    lines: list[str]
    measure: str
    by_source: Floats
    added: list[int]
    curves: dict[str, Floats]


def of_detection(placement: Placement, rank: int) -> Report:
    """The times are of those sources that are heard at all."""
    times_s = np.array([np.where(results < NEVER_S, results, np.nan) for _, results in placement.layouts])
    heard = np.isfinite(times_s) @ placement.shares
    worst_s = np.fmax.reduce(times_s, axis=1)
    mean_s = np.nan_to_num(times_s) @ placement.shares / np.where(heard, heard, np.nan)
    rows = _rows(placement, worst_s=worst_s, mean_s=mean_s, heard=heard.round(9))
    unit, scale = ("s", 1) if np.nan_to_num(worst_s).max() >= 1 else ("ms", 1000)
    cells = [
        (str(row["added"]), *(cell(row[n] and scale * row[n], ".2f") for n in ("worst_s", "mean_s")), f"{share:.0%}")
        for row, share in zip(rows, np.floor(100 * heard + 1e-6) / 100, strict=True)
    ]
    by = "the first sensor" if rank == 1 else f"{rank} sensors"
    lines = [
        f"Time until {by} can detect an event:",
        *columns([("added", f"worst, {unit}", f"mean, {unit}", "sources detected"), *cells], ">>>>"),
    ]
    payload = {"objective": "detection", "rank": rank, "worst_s": rows[-1]["worst_s"], **_common(placement, rows)}
    curves = {"worst": scale * worst_s, "mean": scale * mean_s}
    return Report(payload, lines, f"time to {by}, {unit}", scale * times_s[-1], [r["added"] for r in rows], curves)


def of_location(
    placement: Placement, assumed_errors: AssumedErrors, before: Confidence | None, after: Confidence | None
) -> Report:
    errors_m = np.array([results for _, results in placement.layouts])
    mean_m, weighted_m = errors_m @ placement.shares, weighted_mean(errors_m, placement.shares)
    rows = _rows(placement, weighted_m=weighted_m, mean_m=mean_m)
    cells = [(str(row["added"]), f"{row['weighted_m']:.1f}", f"{row['mean_m']:.1f}") for row in rows]
    lines = [
        assumptions(assumed_errors),
        "Expected RMS location error (linear estimate), by number of sensors added:",
        *columns([("added", "weighted to the worst, m", "mean, m"), *cells], ">>>"),
    ]
    if checks := [(name, *distances(own)) for name, own in (("installed", before), ("proposed", after)) if own]:
        lines += [
            "",
            "Location error, checked by locating simulated events:",
            *columns([("network", *DISTANCES), *checks], "<>>>>"),
        ]
    payload = {
        "objective": "location",
        "before": before and before._asdict(),
        "after": after and after._asdict(),
        "assumed": assumed_errors._asdict(),
        **_common(placement, rows),
    }
    curves = {"weighted to the worst": weighted_m, "mean": mean_m}
    return Report(payload, lines, "expected error, m", errors_m[-1], [row["added"] for row in rows], curves)


def sensor_lines(sensors: Sequence[Sensor]) -> list[str]:
    cells = [(sensor.id, *(f"{value:z.1f}" for value in sensor.position)) for sensor in sensors]
    return columns([("sensor", *"xyz"), *cells], "<>>>")


def _rows(placement: Placement, **figures: Floats) -> list[dict[str, Any]]:
    return [
        {
            "added": len(places),
            **{name: None if np.isnan(values[i]) else float(values[i]) for name, values in figures.items()},
            "sensors": [dict(zip("xyz", place, strict=True)) for place in places.tolist()],
        }
        for i, (places, _) in enumerate(placement.layouts)
    ]


def _common(placement: Placement, rows: list[dict[str, Any]]) -> dict[str, Any]:
    return {"sources": len(placement.sources), "spacing_m": placement.spacing_m, "benefit": rows}
