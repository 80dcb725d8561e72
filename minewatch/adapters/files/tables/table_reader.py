"""The one reader behind every table that users give: it finds the header, and tells data from what surrounds it."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple, TypeVar

from minewatch.adapters.files.tables.column_headings import Column, key_of, match_columns, plain_unit, refuse_repeats
from minewatch.adapters.files.tables.delimited_text import PlacedError, TextSheet
from minewatch.adapters.files.tables.header_search import TIME_COLUMNS, Layout, find_header, is_data
from minewatch.adapters.files.tables.numbers import MISSING, Numbers, split_unit
from minewatch.adapters.files.text_files import is_unicode, looks_garbled
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.settings.table_format import Tables
from minewatch.settings.water_units import is_unit

_Parsed = TypeVar("_Parsed")
_TOTALS = frozenset({"total", "total:", "totals", "grand total", "subtotal"})
# These could be a sensor's or a tank's name, so they mark only a row that has no time or no position.
_SUMMARIES = {
    "end",
    "eof",
    "summe",
    "gesamt",
    "average",
    "sum",
    "mean",
    "avg",
    "median",
    "min",
    "minimum",
    "max",
    "maximum",
    "count",
    "records",
    "rows",
}
DATE_LINE = re.compile(r"(?i)date ?(?:\(([\w/.-]+)\))? ?[:=] ?(\d[\w/.-]{5,10})")
_NAMING = "id", "event", "sensor"
_UNIT_WORD = re.compile(r"(?i)^[(\[]|^(m?s|hz|deg|us ?ft)$|utc|iso|hh|yy")
_TWO_WORDS = re.compile(r"(?<!\S)[^\W\d_]{2,}[:,]? [^\W\d_]{2,}")


class Row(NamedTuple):
    """The cells of the columns that were found. Under `date_line` is the last line such as "Date: 082703"."""

    line: int
    cells: dict[str, str]


class Table:
    """Rows are read from the file anew at each pass, so memory does not grow with its length."""

    def __init__(self, path: Path, layout: Layout, tables: Tables) -> None:
        self.path, self.format, self._layout = path, tables.of(path), layout
        found = find_header(path, layout, self.format)
        self._sheet, self._header, self.has_data = found.sheet, found.header, found.has_data
        self.titles = self._sheet.titles(self._header)
        self.columns = found.columns
        self._units_row = self._row_of_units()
        units = self._units_in_titles() | {i: plain_unit(unit) for i, unit in enumerate(self._units_row) if unit}
        self.columns = match_columns(self._header.cells, layout.columns, self.format.columns, units)
        try:
            refuse_repeats(self._header.cells, self.columns, units)
        except InputError as error:
            raise self.error(self._header.line, error) from None
        self._numbers = Numbers(self._number_cells, self._header.separator, self.format.decimal)
        self._whole: dict[str, bool] = {}
        self._passed_over: list[Column] = []
        self._mapped = self.format.columns.keys() & layout.columns.keys()
        self._has_warned = False

    def pass_over(self, name: str) -> None:
        """For a column that was found by its heading, and proves not to be of use. `parse` names it."""
        if column := self.columns.pop(name, None):
            self._passed_over.append(column)

    def find_by_content(self, name: str, pattern: re.Pattern[str]) -> None:
        """Take as `name` the first column, under any heading, whose first cells all match."""
        rows = list(islice((cells for _, cells in self._sheet.rows(self._header) if self._is_data(cells)), 200))
        for position, heading in self._unread():
            own = [cells[position] for cells in rows if position < len(cells) and cells[position]]
            if own and all(map(pattern.fullmatch, own)):
                self.columns[name] = Column(position, heading, name, "")
                return

    def leave_mapped_columns_to_caller(self) -> None:
        """Where `tables.columns` names what stands in the rows, and no headings."""
        self._mapped = set()

    def error(self, line: int, cause: object) -> PlacedError:
        return PlacedError(f"{self._sheet.place(line)}: {cause}")

    def unit(self, column: str) -> str:
        """As the file states it, or else the site file."""
        stated = self.columns[column].unit if column in self.columns else ""
        return stated or self.format.units.get(column, "")

    def parse(self, parse_row: Callable[[Row], _Parsed]) -> Iterator[_Parsed]:
        """Lazily. An `InputError` from `parse_row` gains the file and the line."""
        notes: list[int] = []
        if not self._has_warned:
            self._has_warned = True
            self._warn_of_columns()
        for row in self.rows(notes):
            try:
                yield parse_row(row)
            except PlacedError:
                raise
            except InputError as error:
                raise self.error(row.line, error) from None
        if notes:
            log.warning("lines that hold no data are skipped", file=str(self.path), lines=notes)

    def rows(self, notes: list[int] | None = None) -> Iterator[Row]:
        """The rows of data. `notes` gains the first few lines of other text among them."""
        places = [(name, column.position) for name, column in self.columns.items()]
        width, day, last = len(self._header.cells), "", None
        for line, cells in self._sheet.rows(self._header):
            if not (first := next(filter(None, cells), "")) or cells[0].startswith("# ") or first.lower() in _TOTALS:
                continue
            if not self._is_data(cells):
                if dated := DATE_LINE.fullmatch(" ".join(filter(None, cells))):
                    day = dated[0]
                    continue
                if self._is_header_again(line, cells):
                    continue
                if self._is_note(cells, last):
                    if notes is not None and len(notes) < 10:
                        notes.append(line)
                    continue
            # A remark beside a sheet's table moves no cell, as a stray separator in text does.
            if self._header.separator and any(cells[width:]):
                raise self.error(line, f"{len(cells)} cells under {width} headings: look for a stray separator")
            last, known = cells, {name: cells[i] for name, i in places if i < len(cells)}
            if day:
                known["date_line"] = day
            yield Row(line, known)

    def text(self, row: Row, column: str) -> str:
        """A name, or any other text that is kept."""
        if not (value := row.cells.get(column, "")):
            raise InputError(f"{column} is empty")
        if not value.isascii():
            if self._is_in_doubt and (self._is_foreign or looks_garbled(value)):
                raise InputError(
                    f'{column} "{value[:60]}" is neither UTF-8 nor Windows-1252: save the file as UTF-8, '
                    "or set `tables.encoding`, such as cp1251 or gbk"
                )
            value = unicodedata.normalize("NFC", value.replace("\N{NO-BREAK SPACE}", " "))
        if "." in value and re.fullmatch(r"\d\.\d{1,5}E\+\d\d", value):
            raise InputError(f'{column} "{value}" was rounded by a spreadsheet: format the column as text')
        return value.partition(".")[0] if value.endswith(".0") and self._holds_whole_numbers(column) else str(value)

    def quantity(self, row: Row, column: str) -> tuple[float | None, str]:
        """A number and the unit typed beside it. None where the cell is absent, empty, or says that it is missing."""
        text = row.cells.get(column, "")
        return (None, "") if text.lower() in MISSING else self._numbers.read(column, text)

    def _unread(self) -> Iterator[tuple[int, str]]:
        read = {column.position for column in self.columns.values()}
        return ((i, heading) for i, heading in enumerate(self._header.cells) if i not in read)

    def _warn_of_columns(self) -> None:
        for name in sorted(self._mapped - self.columns.keys()):
            log.warning(
                "the file lacks the heading that `tables.columns` gives for this column",
                file=str(self.path),
                column=name,
            )
        passed = {column.position for column in self._passed_over}
        doubtful = [
            heading[:60]
            for i, heading in self._unread()
            if i in passed or re.search(self._layout.suspects, _in_words(heading))
        ]
        if doubtful:
            text = (
                "some columns are not read: if they are needed, "
                "say what they hold in `tables.columns` and `tables.units`"
            )
            log.warning(text, file=str(self.path), columns=doubtful[:20])

    def _is_data(self, cells: list[str]) -> bool:
        return is_data(cells, self._layout, self.columns, self._header)

    def _number_cells(self) -> Iterator[str]:
        names = [name for name in self._layout.numbers if name in self.columns]
        return (text for row in self.rows() for name in names if (text := row.cells.get(name)))

    def _holds_whole_numbers(self, column: str) -> bool:
        """Whether 1.0 is a program's way to write 1, and not a name beside 1.1."""
        if column not in self._whole:
            self._whole[column] = all(re.fullmatch(r"(\d+(\.0)?)?", row.cells.get(column, "")) for row in self.rows())
        return self._whole[column]

    @cached_property
    def _is_in_doubt(self) -> bool:
        return isinstance(self._sheet, TextSheet) and not self.format.encoding and not is_unicode(self.path)

    @cached_property
    def _is_foreign(self) -> bool:
        return isinstance(self._sheet, TextSheet) and bool(re.search(r"[^\x00-\x7f]{4}", self._sheet.start))

    def _row_of_units(self) -> list[str]:
        cells = next((cells for _, cells in islice(self._sheet.rows(self._header), 3) if any(cells)), [])
        if len(cells) < 2 or cells[0].startswith("# ") or cells == self._header.cells or self._is_data(cells):
            return []
        if any(_is_number(cell) or len(cell) > 25 or re.match(r"\d{4}", cell) for cell in cells):
            return []
        is_prose = self._header.separator == " " and len(cells) > len(self._header.cells)
        # A row with a name and no numbers may be the first sensor or pick, with something missing.
        is_named = any(self._cell(cells, name).lower() not in MISSING for name in _NAMING)
        under = (self._cell(cells, name) for name in (*self._layout.keys, *self._layout.numbers))
        has_unit = any(is_unit(plain_unit(cell)) or _UNIT_WORD.search(cell) for cell in under)
        return [] if is_prose or (is_named and not has_unit) else cells

    def _cell(self, cells: list[str], name: str) -> str:
        column = self.columns.get(name)
        return cells[column.position] if column and column.position < len(cells) else ""

    def _units_in_titles(self) -> dict[int, str]:
        """Solinst's way: a line with the heading, and the next with "UNIT: m"."""
        lines = [line.strip(',;" ') for line in self.titles]
        stated = {
            key_of(name): plain_unit(match[1])
            for name, below in pairwise(lines)
            if (match := re.fullmatch(r"(?i)units? ?: ?(.+)", below))
        }
        return {i: stated[key_of(cell)] for i, cell in enumerate(self._header.cells) if cell and key_of(cell) in stated}

    def _is_header_again(self, line: int, cells: list[str]) -> bool:
        """Pages repeat it, and so do files that were joined. Those must not differ."""
        if _same(cells, self._header.cells) or _same(cells, self._units_row):
            return True
        columns = match_columns(cells, self._layout.columns, self.format.columns)
        is_header = (
            columns.keys() - TIME_COLUMNS and not self._layout.missing(columns) and not any(map(_is_number, cells))
        )
        stated = [(i, unit) for i, unit in enumerate(self._units_row[: len(cells)]) if unit]
        is_units = len(cells) == len(self._units_row) and not any(map(_is_number, cells))
        if is_header or (is_units and any(cells[i] == unit for i, unit in stated)):
            raise self.error(line, "starts a table with other headings or units: give it a file of its own")
        return False

    def _is_note(self, cells: list[str], last: list[str] | None) -> bool:
        """Whether a row that has no time or position was never meant to. `last` is the last row of data."""
        at, first = next((i, cell) for i, cell in enumerate(cells) if cell)
        used = {column.position: name for name, column in self.columns.items()}
        if first.endswith(":") or key_of(first[:100]) in _SUMMARIES:
            return True
        if any(
            cell and i in used and _resembles(cell, other)
            for i, (cell, other) in enumerate(zip(cells, last or (), strict=False))
        ):
            return False
        if self._header.separator == " ":
            return len(list(filter(None, cells))) != len(self._header.cells) or bool(_TWO_WORDS.search(" ".join(cells)))
        # A name, alone or with words where its time or position belongs, is a row to complete.
        is_filled = not self._layout.missing([name for name in self.columns if self._cell(cells, name)])
        if used.get(at) in _NAMING and (is_filled or re.fullmatch(r"\w[\w.-]*", first)):
            return False
        if last is None and at not in used and not _is_number(first) and at < min(used):
            return True
        return not any(_is_number(cell) for i, cell in enumerate(cells) if used.get(i) in self._layout.numbers)


def _in_words(heading: str) -> str:
    return re.sub(r"[\W_]+|(?<=[a-z]{2})(?=[A-Z])", " ", heading[:200]).strip().lower()


def _is_number(cell: str) -> bool:
    parts = split_unit(cell)
    return parts is not None and not re.search(r"\w", parts[1])


def _same(cells: Sequence[str], others: Sequence[str]) -> bool:
    def filled(row: Sequence[str]) -> Mapping[int, str]:
        return {i: cell.lstrip("# ").lower() for i, cell in enumerate(row) if cell}

    return filled(cells) == filled(others)


def _resembles(cell: str, other: str) -> bool:
    """As S05 does S04, and as any name does itself."""
    digits = r"\d" if cell.isdigit() else r"\d+"
    return re.sub(digits, "0", cell) == re.sub(digits, "0", other)
