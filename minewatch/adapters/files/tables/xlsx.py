"""The sheets of an xlsx file as rows of text, through openpyxl."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date, time
from itertools import islice
from pathlib import Path
from typing import Any

from minewatch.adapters.files.tables.dates import DAY, from_serial
from minewatch.adapters.files.tables.delimited_text import HEAD_ROWS, MOST_COLUMNS, Header, PlacedError
from minewatch.adapters.files.tables.numbers import Exact
from minewatch.adapters.files.text_files import first_bytes, open_bytes
from minewatch.errors import InputError
from minewatch.records.times import format_time

MOST_UNPACKED_MB = 1000
# Sheets are streamed, and all other parts are held whole.
_MOST_HELD_MB = 100
_MOST_ROWS = 1_048_576
_MOST_SHEETS = 200
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_DAYS_1900_TO_1904 = 1462


def is_workbook(path: Path) -> bool:
    """Of any kind, including those that are refused."""
    start = first_bytes(path, 100)
    if path.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods"):
        return start.startswith((b"PK\x03\x04", _OLD_OFFICE))
    try:
        with zipfile.ZipFile(path) as archive:
            return start.startswith(b"PK") and "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError, OSError):
        return False


class WorkSheet:
    def __init__(self, path: Path, name: str, head: list[list[str]]) -> None:
        self._path, self.name, self._head = path, name, head

    def place(self, line: int) -> str:
        return f'{self._path} sheet "{self.name}" row {line}'

    def headers(self) -> Iterator[Header]:
        return (Header(line, cells) for line, cells in enumerate(self._head, start=1))

    def titles(self, header: Header) -> list[str]:
        return [",".join(cells) for cells in self._head[: header.line - 1]]

    def rows(self, header: Header) -> Iterator[tuple[int, list[str]]]:
        yield from enumerate(self._head[header.line :], header.line + 1)
        if len(self._head) == HEAD_ROWS:
            with _opened(self._path) as book:
                yield from islice(enumerate(_rows(book[self.name]), start=1), HEAD_ROWS, None)


def read_sheets(path: Path, named: tuple[str, ...]) -> list[WorkSheet]:
    """A hidden sheet counts only if it is `named`."""
    with _opened(path) as book:
        if len(book.worksheets) > _MOST_SHEETS:
            raise InputError(f"has over {_MOST_SHEETS} sheets: copy the table to a workbook of its own")
        shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible" or sheet.title.lower() in named]
        return [WorkSheet(path, sheet.title, list(islice(_rows(sheet), HEAD_ROWS))) for sheet in shown]


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    from openpyxl import load_workbook

    with open_bytes(path) as file:
        try:
            _check_parts(file)
            with warnings.catch_warnings(action="ignore"):
                book: Any = load_workbook(file, read_only=True, data_only=True, keep_links=False)
            # openpyxl rounds a date to the millisecond, which is metres of travel. This way it gives the number.
            book._date_formats = book._timedelta_formats = set()
            with closing(book):
                yield book
        except InputError as error:
            raise PlacedError(f"{path}: {error}") from None
        # openpyxl raises whatever the first damaged part leads to.
        except Exception as error:
            cause = " ".join(str(error.__cause__ or error).split())[:100]
            raise PlacedError(f"{path}: is a damaged workbook ({cause}): save it again, as xlsx or CSV") from None


def _check_parts(file: Any) -> None:
    """By the sizes that the archive states, beyond which `zipfile` does not unpack."""
    parts = []
    if file.read(4) != _OLD_OFFICE:
        with zipfile.ZipFile(file) as archive:
            parts = archive.infolist()
    if not any(re.fullmatch(r"xl/workbook\d*\.xml", part.filename) for part in parts):
        raise InputError("is an xls or ods workbook, or has a password: save it as plain xlsx, or as CSV")
    held = (part.file_size for part in parts if not part.filename.startswith(("xl/worksheets/", "xl/media/")))
    if sum(part.file_size for part in parts) > MOST_UNPACKED_MB * 1e6 or sum(held) > _MOST_HELD_MB * 1e6:
        limits = f"{MOST_UNPACKED_MB} MB, or {_MOST_HELD_MB} MB apart from its sheets"
        raise InputError(f"unpacks to more than {limits}: save the table as CSV, which has no limit")


def _rows(sheet: Any) -> Iterator[list[str]]:
    # Some programs state a size that leaves rows out.
    sheet.reset_dimensions()
    shift = _DAYS_1900_TO_1904 if sheet.parent.epoch.year == 1904 else 0
    for number, row in enumerate(sheet.iter_rows(), start=1):
        if number > _MOST_ROWS:
            raise InputError(f"has over {_MOST_ROWS:,} rows, more than a spreadsheet can hold")
        cells = ["" if cell.value is None else _text(cell, shift) for cell in row[:MOST_COLUMNS]]
        while cells and not cells[-1]:
            cells.pop()
        yield cells


def _text(cell: Any, shift_days: int) -> str:
    """What the cell shows, but with all its digits."""
    value = cell.value
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip()
    style = cell.number_format
    if cell.is_date and 0 <= value < 1e6:
        moment_ns = from_serial(repr(value))
        if value < 1:
            return format_time(moment_ns)[11:-1]
        text = format_time(moment_ns + shift_days * DAY)[:-1]
        return text[:10] if value % 1 == 0 and "h" not in style.lower() else text
    if style.endswith("0%"):
        return Exact(f"{value * 100:.15g}%")
    if value % 1 == 0 and abs(value) < 1e19:
        return Exact(str(int(value)).zfill(len(style) if set(style) == {"0"} else 0))
    return Exact(repr(value))
