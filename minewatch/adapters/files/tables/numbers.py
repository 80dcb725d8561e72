"""Numbers as people write them: with either decimal mark, thousands separators, or a unit."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import cached_property

from minewatch.errors import InputError

MISSING = frozenset({"", "null", "none", "nan", "na", "n/a", "n.a.", "#n/a", "-", "--", "---", "–", "—"})
_PLAIN = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
# 1,234 is a thousand times 1.234, and either may be the other.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_CERTAIN = re.compile(r"-?(\d{1,30}(\.(\d\d?|\d{4,30}))?|(0|\d{4,30})?\.\d{3})", re.ASCII)
_WITH_UNIT = re.compile(r"([-+]?[.,]?\d(?:[\d.,' ]*\d)?[.,]?(?:[eE][-+]?\d+)?) ?([^\d\s.,'+-].*)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?", re.ASCII)
_SIGNS = str.maketrans("−–’", "--'")


class Exact(str):
    """A number out of a workbook, whose point is known to be decimal."""

    __slots__ = ()


def split_unit(text: str) -> tuple[str, str] | None:
    """The digits, and whatever follows them. None where it does not start as a number."""
    if len(text) > 400:
        return None
    if _PLAIN.fullmatch(text):
        return text, ""
    # A power is no digit: NFKC would make 10² into 102.
    match = _WITH_UNIT.fullmatch(unicodedata.normalize("NFKC", re.sub("(?<=\\d)[²³¹⁰-⁹]", "^", text)).translate(_SIGNS))
    return (match[1], match[2] or "") if match else None


def _marks(digits: str) -> tuple[str, str]:
    """The decimal mark that these digits prove, and the thousands separator. Either may be empty."""
    if _EITHER.fullmatch(digits):
        return "", ""
    if grouped := _GROUPED.fullmatch(digits):
        return grouped[2] or {",": ".", ".": ","}.get(grouped[1], ""), grouped[1]
    marks = re.findall("[.,]", digits)
    return marks[0] if len(marks) == 1 else "", ""


class Numbers:
    """One table's numbers. All of `cells` are gone through only if one could be read in two ways."""

    def __init__(self, cells: Callable[[], Iterable[str]], separator: str, decimal: str | None) -> None:
        self._cells, self._separator = cells, separator
        self._set_mark = {"point": ".", "comma": ",", None: None}[decimal]

    def read(self, column: str, text: str) -> tuple[float, str]:
        """The number, and the unit or sign after it."""
        if _CERTAIN.fullmatch(text):
            return float(text), ""
        digits, unit = split_unit(text) or ("", "")
        if (either := _EITHER.fullmatch(digits)) and not isinstance(text, Exact):
            if either[1] not in self._is_decimal:
                raise InputError(
                    f'{column} "{text}" may be {digits.replace(",", ".")} or {digits.replace(either[1], "")}: '
                    "set `tables.decimal` to point or comma"
                )
            digits = digits.replace(either[1], "." if self._is_decimal[either[1]] else "")
        elif not _PLAIN.fullmatch(digits):
            digits = digits.replace(_marks(digits)[1], "").replace(",", ".")
        if not _PLAIN.fullmatch(digits) or not math.isfinite(number := float(digits)):
            raise InputError(f'{column} "{text[:60]}" is not a number')
        return number, unit

    @cached_property
    def _is_decimal(self) -> dict[str, bool]:
        """For each mark that can be settled: whether it is decimal in a number such as 1,234."""
        proved, groups = set(), set()
        for text in self._cells():
            if "." in proved and _CERTAIN.fullmatch(text):
                continue
            if not isinstance(text, Exact) and (parts := split_unit(text)):
                mark, group = _marks(parts[0])
                proved.add(mark)
                groups.add(group)
        proved.discard("")
        settled = {}
        for mark, other in (".,", ",."):
            usual = self._separator == ";" if mark == "," else self._separator == "," or not self._set_mark
            if proved == {mark} or (not proved and usual and (mark == "." or not self._set_mark)):
                settled[mark] = True
            elif self._set_mark:
                settled[mark] = mark == self._set_mark
            elif proved == {other} and (mark in groups or (mark == "," and not usual)):
                settled[mark] = False
        return settled
