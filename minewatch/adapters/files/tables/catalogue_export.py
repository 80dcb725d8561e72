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


def write_csv(events: Iterable[Event], settings: Seismic, file: TextIO) -> int:
    table, count = csv.writer(file, lineterminator="\n"), 0
    table.writerow([*_FIRST, *SIZE_FIGURES, *_LAST])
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
        ]
        table.writerow(map(guarded, cells))
        count += 1
    return count
