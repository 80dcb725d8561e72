"""Sensors as the table that a site file names."""

import csv
from collections.abc import Sequence
from pathlib import Path

from minewatch.adapters.files.tables.formula_escaping import guarded
from minewatch.adapters.files.text_files import unwritable
from minewatch.records.times import format_time
from minewatch.settings.sensors import Instrument, Sensor
from minewatch.settings.table_format import Tables


def write_sensors(path: Path, sensors: Sequence[Sensor], tables: Tables) -> None:
    """Where the site's `tables` expect another unit of length, the headings say that these are metres."""
    stated = tables.of(path).units.keys() & set("xyz")
    rows = [row for sensor in sensors for row in _rows(sensor)]
    names = [
        name
        for name in ("id", "x", "y", "z", *Instrument.model_fields, "channels", "since")
        if any(name in row for row in rows)
    ]
    try:
        with path.open("w", encoding="utf-8", newline="") as file:
            table = csv.writer(file, lineterminator="\n")
            table.writerow(f"{name} (m)" if name in stated else name for name in names)
            table.writerows([guarded(row.get(name)) for name in names] for row in rows)
    except OSError as error:
        raise unwritable(path, error) from None


def _rows(sensor: Sensor) -> list[dict[str, object]]:
    """One for each epoch."""
    shared = {"id": sensor.id} | ({"channels": " ".join(sensor.channels)} if sensor.channels else {})
    own = [
        epoch.model_dump(exclude_defaults=True) | {"since": format_time(max(epoch.since, 0))} for epoch in sensor.epochs
    ]
    return [row | shared for row in own or [sensor.model_dump(exclude_defaults=True)]]
