"""Rows of cells, and how delimited text is cut into them."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple, Protocol

from minewatch.adapters.files.text_files import open_text
from minewatch.errors import InputError

HEAD_ROWS = 200
MOST_COLUMNS = 5000
_LONGEST_LINE = 1_000_000
_SEPARATORS = (",", ";", "\t", "|")
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_PADDING = re.compile("[\0\x1a\ufeff\u200b]")
_WORD = re.compile(r'"[^"]*"|\S+(?: [(\[][^)\]]{1,30}[)\]])?')
_PHRASE = re.compile(r'"[^"]*"|\S+(?: \S+)*')
_CLOCK = re.compile(r"\d\d?:\d\d\S*|[AP]M|UTC|GMT|Z|[+-]\d\d:\d\d", re.IGNORECASE)


class PlacedError(InputError):
    """One that names its file and line already."""


class Header(NamedTuple):
    """A row that may be the header. `line` is its last, and `spans` are its cells' places between spaces."""

    line: int
    cells: list[str]
    separator: str = ""
    spans: tuple[tuple[int, int], ...] = ()


class Sheet(Protocol):
    name: str

    def place(self, line: int) -> str: ...

    def headers(self) -> Iterator[Header]:
        """Each of the first rows, cut in every way that makes sense."""

    def titles(self, header: Header) -> list[str]:
        """The lines above it."""

    def rows(self, header: Header) -> Iterator[tuple[int, list[str]]]:
        """Those below it, each with its line."""


class TextSheet:
    name = ""

    def __init__(self, path: Path, code_page: str | None) -> None:
        self._path, self._code_page = path, code_page
        self._head: list[str] = []
        with open_text(path, code_page) as file:
            left = _LONGEST_LINE
            while left and len(self._head) < HEAD_ROWS and (line := file.readline(left)):
                left -= len(line)
                self._head.append(_PADDING.sub("", line))
        self.start = "".join(self._head)[:4000]
        self.is_binary = len(_CONTROL.findall(self.start)) > len(self.start) / 30

    def place(self, line: int) -> str:
        return f"{self._path} line {line}"

    def headers(self) -> Iterator[Header]:
        for i, line in enumerate(self._head):
            # A mark that opens a comment keeps its room, so that aligned columns stay aligned.
            text = re.sub(r"^#+", lambda marks: " " * len(marks[0]), line)
            for separator in (separator for separator in _SEPARATORS if separator in text):
                # A heading that wraps in its cell goes on for some lines.
                reader = csv.reader([text, *self._head[i + 1 : i + 30]], delimiter=separator, skipinitialspace=True)
                try:
                    cells = [cell.strip() for cell in next(reader)]
                except csv.Error:
                    continue
                yield Header(i + reader.line_num, cells, separator)
            for pattern in (_WORD, _PHRASE):
                found = list(islice(pattern.finditer(text), MOST_COLUMNS))
                yield Header(i + 1, [cell[0].strip('"') for cell in found], " ", tuple(cell.span() for cell in found))

    def titles(self, header: Header) -> list[str]:
        return [line.strip() for line in self._head[: header.line - 1]]

    def rows(self, header: Header) -> Iterator[tuple[int, list[str]]]:
        lines = self._lines(header.line)
        if header.separator == " ":
            yield from enumerate((_between_spaces(line, header) for line in lines), header.line + 1)
            return
        reader, last = csv.reader(lines, delimiter=header.separator, skipinitialspace=True), 0
        try:
            for cells in reader:
                if reader.line_num > last + 1 and _swallowed_rows(cells, header):
                    raise csv.Error("a quotation mark opens a cell that takes in the next rows: close it, or remove it")
                yield header.line + last + 1, [cell.strip() for cell in cells]
                last = reader.line_num
        except csv.Error as error:
            raise PlacedError(f"{self.place(header.line + last + 1)}: {error}") from None

    def _lines(self, after: int) -> Iterator[str]:
        with open_text(self._path, self._code_page) as file:
            for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), start=1):
                text = _PADDING.sub("", line)
                if len(line) == _LONGEST_LINE and text:
                    raise PlacedError(f"{self.place(number)}: is longer than {_LONGEST_LINE:,} characters")
                if number > after:
                    yield text


def _swallowed_rows(cells: Iterable[str], header: Header) -> bool:
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line.count(header.separator) >= len(header.cells) - 1 and re.search(r"\d", line) for line in later_lines)


def _between_spaces(line: str, header: Header) -> list[str]:
    """Spaces also stand inside cells, and for empty ones. The header's count and places tell which."""
    cells = list(islice(_WORD.finditer(line), MOST_COLUMNS))
    texts, wanted = [cell[0].strip('"') for cell in cells], len(header.cells)
    if len(cells) > wanted:
        joined = texts[:1]
        for text in texts[1:]:
            is_part_of_time = _CLOCK.fullmatch(text) and re.search(r"\d[-/.]\w+[-/.]\d|\d:\d", joined[-1][-40:])
            joined[-1:] = [f"{joined[-1]} {text}"] if is_part_of_time else [joined[-1], text]
        if len(joined) <= wanted:
            return joined
        cells = list(islice(_PHRASE.finditer(line), MOST_COLUMNS))
        if len(cells) == wanted:
            return [cell[0].strip('"') for cell in cells]
    if len(cells) < wanted <= 100 and "  " in line:
        under = [[i for i, (a, b) in enumerate(header.spans) if cell.start() < b and a < cell.end()] for cell in cells]
        placed = {places[0]: cell[0].strip('"') for cell, places in zip(cells, under, strict=True) if len(places) == 1}
        if len(placed) == len(cells):
            return [placed.get(i, "") for i in range(wanted)]
    return texts
