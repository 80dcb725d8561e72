"""Sensors as the table that a site file names."""

import csv
from collections.abc import Sequence
from pathlib import Path

from minewatch.adapters.files.tables.formula_escaping import guarded
from minewatch.adapters.files.text_files import unwritable
from minewatch.settings.seismic import Sensor
from minewatch.settings.table_format import Tables


def write_sensors(path: Path, sensors: Sequence[Sensor], tables: Tables) -> None:
    """Where the site's `tables` expect another unit of length, the headings say that these are metres."""
    stated = tables.of(path).units.keys() & set("xyz")
    rows = [sensor.model_dump(exclude_defaults=True) for sensor in sensors]
    names = [name for name in Sensor.model_fields if any(name in row for row in rows)]
    try:
        with path.open("w", encoding="utf-8", newline="") as file:
            table = csv.writer(file, lineterminator="\n")
            table.writerow(f"{name} (m)" if name in stated else name for name in names)
            table.writerows([guarded(row.get(name)) for name in names] for row in rows)
    except OSError as error:
        raise unwritable(path, error) from None
