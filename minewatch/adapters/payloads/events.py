"""An event as a JSON object, and back."""

from collections.abc import Mapping
from typing import Any

from minewatch.records import Arrival, Event, Origin, Pick, Shaking, Size
from minewatch.records.events import SIZE_FLAGS
from minewatch.records.reviews import Review
from minewatch.records.times import format_time, parse_time

# The figures of `Size` that have a column in every export.
MEASURES = Size._fields[2 : Size._fields.index("mw_error")]
SIZE_FIGURES = (*MEASURES, "ppv_m_s")
ADDED_FLAGS = ("clipped", "planned", "imported", "reviewed", *SIZE_FLAGS)


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)


def _four_figures(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.4g}")


def event_payload(event: Event) -> dict[str, Any]:
    origin, size = event.origin, event.size
    x, y, z = (_rounded(value, 3) for value in origin.position or (None, None, None))
    covariance = origin.covariance_m2
    return {
        "id": event.id,
        "revision": event.revision,
        "final": event.final,
        "time": format_time(origin.time_ns),
        "x": x,
        "y": y,
        "z": z,
        "vp": _rounded(origin.vp_m_s, 2),
        "rms_s": _rounded(origin.rms_s, 9),
        "time_error_s": _rounded(origin.time_error_s, 9),
        # Mirrored from the lower triangle, so that rounding leaves it exactly symmetric.
        "covariance": covariance and [[covariance[max(j, k)][min(j, k)] for k in range(3)] for j in range(3)],
        "flags": list(event.flags),
        "kind": event.kind,
        "reason": event.reason,
        "magnitude": _rounded(event.magnitude, 2),
        "magnitude_type": size and size.scale,
        "size": size and _size(size),
        "picks": [
            {
                "sensor": pick.sensor,
                "phase": phase,
                "time": format_time(pick.time_ns),
                "residual_s": _rounded(residual_s, 9),
                "used": used,
                "sigma_s": pick.sigma_s,
                "back_azimuth_deg": pick.back_azimuth_deg,
                "amplitude": pick.amplitude,
            }
            for pick, phase, residual_s, used in origin.arrivals
        ],
        **({"review": _review(event.review)} if event.review else {}),
        **({} if event.first_time_ns is None else {"first_time": format_time(event.first_time_ns)}),
    }


def _review(review: Review) -> dict[str, Any]:
    by, time_ns, comment, decided = review
    return {"by": by, "time": format_time(time_ns), "comment": comment, "decided": list(decided)}


def _size(size: Size) -> dict[str, Any]:
    return {
        **{name: _four_figures(getattr(size, name)) for name in SIZE_FIGURES},
        "mw": _rounded(size.mw, 2),
        "ml": _rounded(size.ml, 2),
        "mw_error": _rounded(size.mw_error, 2),
        "implausible_sensors": list(size.implausible_sensors),
        "sensors": [
            {"sensor": shaking.sensor, **{name: _four_figures(getattr(shaking, name)) for name in Shaking._fields[1:]}}
            for shaking in size.sensors
        ],
    }


def event_from(payload: Mapping[str, Any], known: Mapping[tuple[str, int], Pick]) -> Event:
    """`known` holds the picks as they came, by sensor and time, since a payload does not say which had a phase."""
    arrivals = []
    for entry in payload["picks"]:
        sensor, time_ns = entry["sensor"], parse_time(entry["time"])
        pick = known.get((sensor, time_ns)) or Pick(sensor, entry["phase"], time_ns, *map(entry.get, Pick._fields[3:6]))
        arrivals.append(Arrival(pick, entry["phase"], entry["residual_s"], entry["used"]))
    origin = Origin(
        time_ns=parse_time(payload["time"]),
        position=None if payload["x"] is None else (payload["x"], payload["y"], payload["z"]),
        vp_m_s=payload["vp"],
        rms_s=payload["rms_s"],
        covariance_m2=payload["covariance"] and tuple(map(tuple, payload["covariance"])),
        time_error_s=payload["time_error_s"],
        flags=tuple(flag for flag in payload["flags"] if flag not in ADDED_FLAGS),
        arrivals=tuple(arrivals),
    )
    size = None
    if stated := payload.get("size"):
        sensors = tuple(Shaking(**entry) for entry in stated["sensors"])
        size = Size(sensors, payload["magnitude_type"], *(stated[name] for name in MEASURES))._replace(
            mw_error=stated.get("mw_error"),
            flags=tuple(flag for flag in payload["flags"] if flag in SIZE_FLAGS),
            implausible_sensors=tuple(stated.get("implausible_sensors", ())),
        )
    kind, reason, planned = payload["kind"], payload.get("reason"), "planned" in payload["flags"]
    seen, first_time = payload.get("review"), payload.get("first_time")
    return Event(
        *(payload["id"], payload["revision"], payload["final"], origin, kind, reason, planned, size),
        imported="imported" in payload["flags"],
        review=Review(seen["by"], parse_time(seen["time"]), seen["comment"], tuple(seen["decided"])) if seen else None,
        first_time_ns=parse_time(first_time) if first_time else None,
    )
