"""A small site, and its tables read from text."""

import io
import zipfile
from datetime import UTC, datetime
from decimal import Decimal

import openpyxl

from minewatch.adapters.files.tables.pick_table import read_picks
from minewatch.adapters.files.tables.reading_columns import table_kind
from minewatch.adapters.files.tables.water_readings import read_readings
from minewatch.adapters.inputs.validation import Validator
from minewatch.settings.site import Site

NAMES = "S01", "S02", "010", "Süd 4", "7"


def site(timezone="UTC", georeference=None, **tables):
    seismic = {
        "sensors": [{"id": name, "x": i, "y": i * i, "z": -i} for i, name in enumerate(NAMES)],
        "volume": {axis: [-100, 100] for axis in "xyz"},
        "velocity": {"vp": 5000},
        "georeference": georeference,
    }
    water = {
        "inflow_m3_h": 10,
        "tanks": [{"id": "clear", "rate_m3_h": 5, "max_m3": 5000, "area_m2": 100, "quality": {"ph": 7, "ss": 5}}],
        "users": [{"id": "dust", "demand_m3_h": 1}],
        "checks": {"temperature": {"unit": "°C"}, "conductivity": {"unit": "µS/cm"}, "do": {"unit": "mg/L"}},
    }
    return Site.model_validate(
        {"site": "a", "timezone": timezone, "tables": tables, "seismic": seismic, "water": water}
    )


def vocabulary(*args, **settings):
    return Validator(site(*args, **settings))


def utc_ns(text):
    """By the standard library, from ISO 8601 in UTC."""
    whole, _, fraction = text.partition(".")
    seconds = int(datetime.fromisoformat(whole).replace(tzinfo=UTC).timestamp())
    return seconds * 10**9 + int(Decimal(f"0.{fraction}0") * 10**9)


def saved(folder, content, name="table.csv"):
    (path := folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def readings(folder, content, **settings):
    path, words = saved(folder, content), vocabulary(**settings)
    found = list(read_readings(path, words))
    assert table_kind(path, words) == "readings"
    return found


def picks(folder, content, **settings):
    path, words = saved(folder, content), vocabulary(**settings)
    found = list(read_picks(path, words))
    assert table_kind(path, words) == "picks"
    return found


def workbook(change=None, **sheets):
    """The bytes of an xlsx file. A cell is a value, or a value and its format."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for i, row in enumerate(rows, start=1):
            for j, entry in enumerate(row, start=1):
                cell = sheet.cell(i, j, entry[0] if isinstance(entry, tuple) else entry)
                if isinstance(entry, tuple):
                    cell.number_format = entry[1]
    if change:
        change(book)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def rezipped(content, name, change):
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(buffer := io.BytesIO(), "w") as new:
        for part in old.namelist():
            new.writestr(part, change(old.read(part)) if part == name else old.read(part))
    return buffer.getvalue()
