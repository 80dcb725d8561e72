"""The catalogue as CSV."""

import csv
import math
from collections.abc import Iterable
from typing import TextIO

from minewatch.adapters.files.tables.formula_escaping import guarded
from minewatch.adapters.payloads.events import SIZE_FIGURES, event_payload
from minewatch.records import Event
from minewatch.settings.seismic import Seismic

_FIRST = "id", "time", "x", "y", "z", "kind", "magnitude", "magnitude_type"
_LAST = "sigma_x_m", "sigma_y_m", "sigma_z_m", "vp", "rms_s", "picks_used", "zones", "flags", "reason", "mw_error"
_OF_REVIEW = "revision", "reviewed_by", "reviewed_at", "comment"


def write_csv(events: Iterable[Event], settings: Seismic, file: TextIO, *, headed: bool = True) -> int:
    table, count = csv.writer(file, lineterminator="\n"), 0
    if headed:
        table.writerow([*_FIRST, *SIZE_FIGURES, *_LAST, *_OF_REVIEW])
    for event in events:
        payload, origin = event_payload(event), event.origin
        covariance, size = origin.covariance_m2, payload["size"] or {}
        cells = [
            *(payload[name] for name in _FIRST),
            *map(size.get, SIZE_FIGURES),
            *(covariance and round(math.sqrt(covariance[i][i]), 3) for i in range(3)),
            payload["vp"],
            payload["rms_s"],
            sum(arrival.used for arrival in origin.arrivals),
            ";".join(settings.zones_at(origin.position)),
            ";".join(event.flags),
            event.reason,
            size.get("mw_error"),
            event.revision,
            *map(payload.get("review", {}).get, ("by", "time", "comment")),
        ]
        table.writerow(map(guarded, cells))
        count += 1
    return count
