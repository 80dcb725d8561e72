"""Which heading is which column, and what unit it states."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from minewatch.adapters.files.tables.dates import stated_order
from minewatch.errors import InputError

_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_BREAK = re.compile(r"[\s_,/]+|(?=[%°])")
# What becomes of the degree and micro signs in DOS's code pages, or in a file that was converted twice.
_UNIT_SPELLINGS = (
    (r"^[(\[](.*)[)\]]$", r"\1"),
    (r"^(ø|o|Â°|\s?̊|\ufffd|deg[ /._]*)(?=[CF]$)", "°"),
    (r"^(æ|Âμ|\ufffd)(?=[Sg]/)", "µ"),
    (r"(?i)^(feet|foot)$", "ft"),
    (r"(?i)^pct$", "%"),
    ("[−–]", "-"),
)


class Wanted(NamedTuple):
    """A column's headings, in order of preference.

    `takes` says whether a unit suits it, in brackets or as a suffix. `allows` says whether a heading with any other
    remark in brackets is still this column.
    """

    names: Sequence[str]
    takes: Callable[[str], object] = lambda _: False
    allows: Callable[[str], object] = lambda remark: remark.lower() in ("m", "s", "utc")


class Column(NamedTuple):
    """`name` is the one that matched, or empty where the site file maps the column."""

    position: int
    heading: str
    name: str
    unit: str


class _Spelling(NamedTuple):
    key: str
    unit: str
    is_suffix: bool


@lru_cache(4096)
def key_of(heading: str) -> str:
    """Without case, accents, spaces and punctuation."""
    return re.sub(r"[^\w%]|_", "", unicodedata.normalize("NFKD", heading).casefold())


@lru_cache(1024)
def _keys(names: tuple[str, ...]) -> list[str]:
    return [key_of(name) for name in names]


def plain_unit(text: str) -> str:
    text = unicodedata.normalize("NFKC", text[:100]).strip()
    for pattern, spelling in _UNIT_SPELLINGS:
        text = re.sub(pattern, spelling, text).strip()
    return text


@lru_cache(4096)
def _spellings(heading: str) -> list[_Spelling]:
    """Each way to read a heading as a name and a unit, longer units first."""
    text = " ".join(unicodedata.normalize("NFKC", heading[:200]).split())
    stem, remarks = _BRACKETS.sub("", text).strip(), _BRACKETS.findall(text)
    # A serial number may follow the unit.
    remarks[1:] = [remark for remark in remarks[1:] if not re.search(r"^\d+$|S/N", remark)]
    found = [_Spelling(key_of(stem), plain_unit(" ".join(remarks)), False)]
    if remarks:
        found.append(_Spelling(key_of(text), "", True))
    for cut in list(_BREAK.finditer(stem))[-5:]:
        unit = plain_unit(stem[cut.end() :].replace("_", "/"))
        found.append(_Spelling(key_of(stem[: cut.start()]), unit, True))
    # Some loggers head the column with its format alone.
    if re.fullmatch(r"(?i)[dmyhs:/. -]{5,}", stem):
        name = "date" * bool(stated_order(stem)) + "time" * ("hh" in stem.lower())
        found.append(_Spelling(name, text, False))
    return [spelling for spelling in found if spelling.key]


def match_columns(
    headings: Sequence[str],
    wanted: Mapping[str, Wanted],
    mapping: Mapping[str, Sequence[str]],
    units: Mapping[int, str] | None = None,
) -> dict[str, Column]:
    """The site's mapping comes first, then whole headings, then those that end in a unit. None serves twice.

    `units` are those stated apart from the headings, by position.
    """
    by_key: dict[str, list[tuple[int, _Spelling]]] = {}
    for i, heading in enumerate(headings):
        for spelling in _spellings(heading):
            by_key.setdefault(spelling.key, []).append((i, spelling))
    found: dict[str, Column] = {}
    for name in (name for name in wanted if name in mapping):
        if column := _mapped(headings, wanted[name], mapping[name], units or {}):
            found[name] = column
    if by_key.keys().isdisjoint(key for want in wanted.values() for key in _keys(tuple(want.names))):
        return found
    for suffixes in (False, True):
        for name, want in ((name, want) for name, want in wanted.items() if name not in found):
            taken, ranked = {column.position for column in found.values()}, []
            for rank, known in enumerate(want.names):
                for i, (_, unit, is_suffix) in by_key.get(key_of(known), ()):
                    suits = not unit or want.takes(unit) or (not is_suffix and want.allows(unit))
                    if suits and is_suffix == suffixes and i not in taken:
                        column = Column(i, headings[i], known, unit or (units or {}).get(i, ""))
                        misfit = bool(column.unit) and not want.takes(column.unit)
                        ranked.append((rank, headings[i].lower() != known, misfit, column))
            if ranked:
                found[name] = min(ranked)[-1]
    return found


def _mapped(headings: Sequence[str], want: Wanted, names: Sequence[str], units: Mapping[int, str]) -> Column | None:
    """A heading may be named with its unit or without, wherever that stands."""
    ranked = []
    for i, heading in enumerate(headings):
        if not (spellings := _spellings(heading)):
            continue
        stated = spellings[0].unit or units.get(i, "")
        suffixes = (spelling.unit for spelling in spellings if spelling.unit == "%" or want.takes(spelling.unit))
        unit = stated or next(filter(None, suffixes), "")
        keys = key_of(heading), key_of(heading + units.get(i, "")), spellings[0].key
        for rank, name in enumerate(names):
            if key_of(name) in keys:
                misfit = bool(unit) and not want.takes(unit)
                ranked.append((rank, keys.index(key_of(name)), misfit, Column(i, heading, "", unit)))
    return min(ranked)[-1] if ranked else None


def refuse_repeats(headings: Sequence[str], columns: Mapping[str, Column], units: Mapping[int, str]) -> None:
    for column in columns.values():
        twins = [units.get(i, "") for i, heading in enumerate(headings) if heading.lower() == column.heading.lower()]
        if twins.count(units.get(column.position, "")) > 1:
            raise InputError(f'two columns are headed "{column.heading.lower()}": rename one')
