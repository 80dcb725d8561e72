"""The one reader behind every table that users give."""

import csv
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TypeVar

from minewatch.adapters.files.text import open_text
from minewatch.errors import InputError

_Parsed = TypeVar("_Parsed")
_SEPARATORS = (",", ";", "\t", "|", " ")
_TITLE_LINES = 60
_MISSING = frozenset({"", "null", "none", "nan", "na", "n/a", "#n/a", "-"})
_UNIT = re.compile(r"\s*[(\[]\s*(m|utc|s)\s*[)\]]$")

# A column's name, then the other headings that mean the same, in order of preference.
Columns = Mapping[str, Sequence[str]]


class Row(NamedTuple):
    cells: dict[str, str]
    decimal_comma: bool

    def text(self, column: str) -> str:
        if not (value := self.cells.get(column, "")):
            raise InputError(f"{column} is empty")
        return value

    def number(self, column: str) -> float | None:
        """None where the cell is absent, empty, or says that it is missing."""
        text = self.cells.get(column, "")
        if text.lower() in _MISSING:
            return None
        plain = text.replace("−", "-")
        try:
            number = float(plain.replace(",", ".") if self.decimal_comma else plain)
        except ValueError:
            number = math.nan
        if not math.isfinite(number) or "_" in text:
            raise InputError(f'{column} "{text}" is not a number')
        return number

    def required_number(self, column: str) -> float:
        if (number := self.number(column)) is None:
            raise InputError(f"{column} is missing")
        return number


class Table:
    """Finds the separator and the header, below any title lines. Headings are matched in any case."""

    def __init__(self, path: Path, required: Columns, optional: Columns | None = None) -> None:
        self.path = path
        self.units: dict[str, str] = {}
        with open_text(path) as file:
            head = [file.readline(100_000) for _ in range(_TITLE_LINES)]
        if not any(line.strip() for line in head):
            raise InputError(f"{path}: the file is empty")
        closest: list[str] = list(required)
        for self._header_line, line in enumerate(head, start=1):
            for self._separator in _SEPARATORS:
                self.headings = self._split(line)
                headings = [_normal(cell) for cell in self.headings]
                self.columns = _rename(headings, {**required, **(optional or {})})
                missing = [name for name in required if name not in self.columns]
                if not missing:
                    self._refuse_repeats()
                    self._study([self._split(line) for line in head[self._header_line :]])
                    return
                closest = min(closest, missing, key=len)
        raise InputError(f"{path}: no column {', '.join(closest)}: the header must name {', '.join(required)}")

    def parse(self, parse_row: Callable[[Row], _Parsed]) -> Iterator[_Parsed]:
        """Lazily. An `InputError` from `parse_row` gains the file and the line."""
        with open_text(self.path) as file:
            lines = (line.replace("\0", "").replace("\x1a", "") for line in islice(file, self._header_line, None))
            if self._separator == " ":
                lines = (line.strip() for line in lines)
            reader = csv.reader(lines, delimiter=self._separator, skipinitialspace=True)
            try:
                for raw in reader:
                    cells = [cell.strip() for cell in raw]
                    if not any(cells) or cells[0].startswith("# ") or cells[0].lower() == "total":
                        continue
                    if any(cells[len(self.columns) :]):
                        raise InputError(f"{len(cells)} cells under {len(self.columns)} headings")
                    yield parse_row(Row(dict(zip(self.columns, cells, strict=False)), self._decimal_comma))
            except (InputError, csv.Error) as error:
                raise InputError(f"{self.path} line {self._header_line + reader.line_num}: {error}") from None

    def _split(self, line: str) -> list[str]:
        line = line.replace("\0", "").lstrip("#").strip(" \n")
        try:
            return next(csv.reader([line], delimiter=self._separator, skipinitialspace=True), [])
        except csv.Error:
            return []

    def _study(self, rows: list[list[str]]) -> None:
        """Step over a row of units. A comma is no decimal mark in a table that uses the point for one."""
        wordy = rows and any(rows[0]) and not any(re.match(r"[-+−.]?\d", cell) for cell in rows[0])
        if wordy and all(len(cell) <= 8 for cell in rows[0]) and any(rows[1:]):
            self._header_line += 1
            self.units = dict(zip(self.columns, rows[0], strict=False))
        points = any(re.fullmatch(r"-?\d+\.(\d\d?|\d{4,})", cell) for row in rows for cell in row)
        self._decimal_comma = self._separator != "," and not points

    def _refuse_repeats(self) -> None:
        for name in filter(None, self.columns):
            if self.columns.count(name) > 1:
                raise InputError(f'{self.path} line {self._header_line}: two columns are headed "{name}"')


def _normal(heading: str) -> str:
    return re.sub(r"[\s-]+", "_", _UNIT.sub("", heading.strip().lower()))


def _rename(headings: list[str], columns: Columns) -> list[str]:
    for name, others in columns.items():
        found = next((heading for heading in (name, *others) if heading in headings), None)
        headings = [name if heading == found else heading for heading in headings]
    return headings
