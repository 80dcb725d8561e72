"""XML from outside. A file that declares entities is refused, so nothing is expanded, opened or fetched."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from minewatch.adapters.files.text_files import first_bytes, open_text
from minewatch.errors import InputError
from minewatch.settings.table_format import is_character_set

_ROOT = re.compile(r"\s*(?:<\?[^>]*>\s*|<!--(?>.*?-->)\s*)*+<(?:!DOCTYPE\s+)?(?:[\w.-]+:)?([\w.-]+)[\s>/\[]", re.DOTALL)


def xml_root(path: Path) -> str | None:
    """The name of the outermost element, in lower case. None where the file is no XML."""
    with open_text(path) as file:
        start = file.read(20_000)
    match = _ROOT.match(start)
    return match[1].lower() if match and ("<?xml" in start or "xmlns" in start or "</" in start) else None


def declared_encoding(path: Path) -> str | None:
    match = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", first_bytes(path, 200).removeprefix(codecs.BOM_UTF8))
    return match[1].decode() if match and is_character_set(match[1].decode()) else None


def name_of(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def children(element: Element, name: str) -> list[Element]:
    return [child for child in element if name_of(child) == name]


def text_at(element: Element, *names: str) -> str:
    """Down the first child of each name, in any namespace. Empty where there is none."""
    for name in names:
        if not (found := children(element, name)):
            return ""
        element = found[0]
    return (element.text or "").strip()


def number_at(element: Element, *names: str) -> float | None:
    text = text_at(element, *names)
    if text and not (
        re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text[:400]) and abs(float(text[:400])) < 1e30
    ):
        raise InputError(f'{names[0]} "{text[:60]}" is not a number')
    return float(text[:400]) if text else None


def elements(path: Path, name: str, depth: int, kind: str) -> Iterator[Element]:
    """Those of this name, `depth` levels below the root. Each is dropped from memory once the next is asked for."""
    return (element for _, element in elements_within(path, name, depth, kind))


def elements_within(path: Path, name: str, depth: int, kind: str) -> Iterator[tuple[Element, Element]]:
    """The same, each with its parent."""
    parents: list[Element] = []
    with open_text(path) as file:
        start = file.read(4096)
    with open_text(path, declared_encoding(path)) as file:
        # Editors and mail put blank lines before the declaration.
        file.read(len(start) - len(start.lstrip()))
        try:
            for event, element in iterparse(file, events=("start", "end")):
                if event == "start":
                    parents.append(element)
                    if len(parents) > 100:
                        raise ParseError("it is nested over 100 deep")
                    continue
                parents.pop()
                if len(parents) == depth:
                    if name_of(element) == name:
                        yield parents[-1], element
                    parents[-1].remove(element)
        except DefusedXmlException:
            raise InputError(
                f"{path}: declares XML entities, which {kind} has no use for: remove its DOCTYPE"
            ) from None
        except (ParseError, UnicodeError) as error:
            raise InputError(f"{path}: is not valid {kind}: {error}") from None
