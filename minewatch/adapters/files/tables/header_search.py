"""Find a table in a file: its sheet, its separator and its header, below any title lines."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import islice, zip_longest
from pathlib import Path
from typing import NamedTuple

from minewatch.adapters.files.tables.column_headings import Column, Wanted, match_columns
from minewatch.adapters.files.tables.delimited_text import (
    HEAD_ROWS,
    MOST_COLUMNS,
    Header,
    PlacedError,
    Sheet,
    TextSheet,
)
from minewatch.adapters.files.tables.numbers import split_unit
from minewatch.adapters.files.tables.xlsx import is_workbook, read_sheets
from minewatch.adapters.files.text_files import is_unicode
from minewatch.errors import InputError
from minewatch.settings.table_format import Format

TIME_COLUMNS = ("time", "date", "year")
PHASE_TIMES = ("p_time", "s_time")
_TIMES = frozenset({*TIME_COLUMNS, *PHASE_TIMES, "origin_time"})
# So many cells are tried as headings, which bounds the time spent on a file that is no table.
_MOST_HEADINGS = 20_000
_TIME = re.compile(
    r"[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?$|\d+([-/.: 年]+[^\W_]{1,10}[-/.:, 月]+\d|:\d\d|[T_ ]+\d{4})"
    r"|([^\W\d_]{3,10}\.?,? +){1,2}\d\d?(st|nd|rd|th)?[ ,]+(\d\d|[^\W\d_]{3})|[^\W\d_]{3}[-/]\d\d?[-/]\d",
    re.IGNORECASE,
)


class NoTableError(InputError):
    """The file holds no table of the kind that was asked for."""


class Layout(NamedTuple):
    """One kind of table. Of each group in `required`, one column will do. `keys` tell a row of data.

    Of several sheets, one is preferred whose name matches `title`, and then one with a column in `marks`. A column that
    is not read is warned of if its heading, in lower case and with spaces between its words, matches `suspects`.
    """

    title: str
    columns: Mapping[str, Wanted]
    required: Sequence[Sequence[str]]
    keys: Sequence[str]
    numbers: Collection[str]
    marks: Collection[str] = ()
    suspects: str = r"\b(units?|uom)\b"

    def missing(self, found: Collection[str]) -> list[str]:
        return [group[0] for group in self.required if not any(name in found for name in group)]


class Found(NamedTuple):
    sheet: Sheet
    header: Header
    columns: dict[str, Column]
    has_data: bool


def is_data(cells: Sequence[str], layout: Layout, columns: Mapping[str, Column], header: Header) -> bool:
    """Whether a row has what looks like a time, or like two coordinates."""
    coordinates = 0
    for name in layout.keys:
        if (column := columns.get(name)) and column.position < len(cells):
            cell = cells[column.position]
            if name not in _TIMES:
                coordinates += split_unit(cell) is not None
            # Between spaces, any line that starts with a number would pass.
            elif header.separator == " " and column.unit.upper() == "HHMMSS":
                return bool(re.fullmatch(r"\d\d:?\d\d:?\d\d([.,]\d+)?", cell))
            elif _TIME.match(cell, 0, 60):
                return True
    return coordinates > 1


def find_header(path: Path, layout: Layout, settings: Format) -> Found:
    named = tuple(name.lower() for name in settings.sheet)
    sheets: Sequence[Sheet]
    if is_workbook(path):
        sheets = read_sheets(path, named)
    else:
        sheets = [text := TextSheet(path, settings.encoding)]
        if not text.start.strip():
            raise NoTableError(f"{path}: the file is empty")
        if text.is_binary:
            raise NoTableError(f"{path}: is neither text nor an xlsx workbook")
    candidates = {sheet: _candidates(sheet, layout, settings) for sheet in sheets}
    tables = [found for sheet in sheets if (found := _best(sheet, candidates[sheet], layout))]
    if not tables:
        every = (candidate for own in candidates.values() for candidate in own)
        closest = max(every, key=lambda found: len(found[1]), default=None)
        is_long = any(h.line >= HEAD_ROWS or len(h.cells) >= MOST_COLUMNS for sheet in sheets for h in sheet.headers())
        raise NoTableError(f"{path}: {_lack(path, closest, layout, is_long)}")
    preferences: tuple[Callable[[Found], object], ...] = (
        lambda found: found.sheet.name.lower() in named,
        lambda found: found.has_data,
        lambda found: re.search(layout.title, found.sheet.name.lower()),
        lambda found: found.columns.keys() & layout.marks,
    )
    for preference in preferences:
        tables = list(filter(preference, tables)) or tables
    if len(tables) > 1:
        names = ", ".join(f'"{found.sheet.name}"' for found in tables[:10])
        raise InputError(f"{path}: the sheets {names} each hold such a table: name one as `tables.sheet`")
    return tables[0]


def _candidates(sheet: Sheet, layout: Layout, settings: Format) -> list[tuple[Header, dict[str, Column]]]:
    found, left = [], _MOST_HEADINGS
    last: dict[str, tuple[Header, dict[str, Column]]] = {}
    for header in sheet.headers():
        if len(header.cells) <= MOST_COLUMNS and any(cell[:1].isalpha() for cell in header.cells):
            own = header, match_columns(header.cells, layout.columns, settings.columns)
            above = last.get(header.separator)
            joined = above and above[0].line == header.line - 1 and _joined(above, own, layout, settings)
            found.append(joined or own)
            last[header.separator] = own
            if (left := left - len(header.cells)) < 0:
                break
    return found


def _joined(
    above: tuple[Header, dict[str, Column]], below: tuple[Header, dict[str, Column]], layout: Layout, settings: Format
) -> tuple[Header, dict[str, Column]] | None:
    """Two rows as one header, where that says more than either. An upper heading spans the empty cells after it."""
    (upper, upper_columns), (lower, lower_columns) = above, below
    is_title = not any(upper.cells[1:]) and bool(lower.cells[0])
    if lower.separator == " " or is_title or any(split_unit(cell) for cell in (*upper.cells, *lower.cells)):
        return None

    def is_known(heading: str) -> bool:
        return bool(match_columns([heading], layout.columns, settings.columns))

    cells, spanning = [], ""
    for top, own in zip_longest(upper.cells, lower.cells, fillvalue=""):
        spanning = top or spanning
        unit = "" if re.search(r"[(\[]", own) else "".join(re.findall(r" ?[(\[][^()\[\]]{1,30}[)\]]", spanning)[:1])
        options = (f"{spanning} {own}".strip(), own + unit, own, f"{top} ({own})") if own else (top,)
        cells.append(next(filter(is_known, options), own or top))
    columns = match_columns(cells, layout.columns, settings.columns)

    def units(found: Mapping[str, Column]) -> int:
        return sum(bool(column.unit) for column in found.values())

    adds_units = len(columns) == len(lower_columns) > len(upper_columns) and units(columns) > units(lower_columns)
    is_better = len(columns) > max(len(upper_columns), len(lower_columns)) or adds_units
    return (lower._replace(cells=cells), columns) if is_better and lower_columns else None


def _best(sheet: Sheet, candidates: list[tuple[Header, dict[str, Column]]], layout: Layout) -> Found | None:
    """A title may name a column too. The header is the row that names the most, and has data below it."""
    whole = [(header, columns) for header, columns in candidates if not layout.missing(columns)]
    # Headings of several words fall apart between spaces, and their words may name more columns than they do.
    separated = {header.line for header, _ in whole if header.separator != " "}
    whole = [found for found in whole if found[0].separator != " " or found[0].line not in separated]
    whole.sort(key=lambda found: (-len(found[1]), found[0].separator == " ", found[0].line))
    for header, columns in whole[:10]:
        if _has_data(sheet, header, columns, layout):
            return Found(sheet, header, columns, True)
    return Found(sheet, *whole[0], False) if whole else None


def _has_data(sheet: Sheet, header: Header, columns: Mapping[str, Column], layout: Layout) -> bool:
    try:
        for _, cells in islice(sheet.rows(header), 50):
            fits = len(cells) > 1 and (header.separator != " " or 0 <= len(header.cells) - len(cells) <= 2)
            if fits and is_data(cells, layout, columns, header):
                return True
    except PlacedError:
        return False
    return False


def _lack(path: Path, closest: tuple[Header, dict[str, Column]] | None, layout: Layout, is_long: bool) -> str:
    missing = layout.missing(closest[1] if closest else ())
    cause = f"no column {', '.join(missing)}: the header must name {', '.join(layout.missing(()))}"
    if is_long:
        cause += f", within the first {HEAD_ROWS} lines and {MOST_COLUMNS:,} columns"
    if not closest:
        return cause
    among = ", ".join(filter(None, closest[0].cells[:20]))[:200]
    remedy = f"say which it is, as in `tables.columns: {{{missing[0]}: HEADING}}`"
    if "x" in missing and re.search(r"(?i)\blat(itude)?\b", among):
        remedy = "give these positions in the mine's grid"
    elif not among.isascii() and not is_workbook(path) and not is_unicode(path):
        remedy += ", and set `tables.encoding` if the headings are garbled"
    return f"{cause}. Line {closest[0].line} has {among}: {remedy}"
