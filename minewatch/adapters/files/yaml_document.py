"""YAML as text, with the line of each value."""

import re
import unicodedata
from pathlib import Path
from typing import Any

import yaml

from minewatch.adapters.files.text_files import is_unicode, looks_garbled, read_text
from minewatch.errors import InputError

Place = tuple[str | int, ...]
MOST_MB = 2
_MOST_VALUES = 1_000_000
_MOST_WRITTEN = 250_000
_DEEPEST = 50


class _Loader(yaml.SafeLoader):
    """Stops at a depth that no site file has. PyYAML's time grows with the square of the depth."""

    depth = 0

    def compose_node(self, parent: yaml.Node | None, index: Any) -> Any:
        # PyYAML's type stubs give this method different types from one version to the next.
        self.depth += 1
        if self.depth > _DEEPEST:
            raise RecursionError
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node

    def fetch_flow_collection_start(self, token_class: Any) -> None:
        if self.flow_level > _DEEPEST:
            raise RecursionError
        super().fetch_flow_collection_start(token_class)


class Document:
    """Every scalar is left as text, for the settings to convert.

    YAML's own typing would make sensor `010` the number 8 and site `NO` false.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lines: dict[Place, int] = {}
        text = read_text(path, MOST_MB).replace("\N{NO-BREAK SPACE}", " ").rstrip("\0\x1a")
        # PyYAML is slow, so the marks between values are counted before it starts.
        if sum(map(text.count, (",", ":", "- "))) > _MOST_WRITTEN:
            raise InputError(f"{path}: holds over {_MOST_WRITTEN:,} values: put the sensors in a table")
        self._in_doubt = not text.isascii() and path.is_file() and not is_unicode(path)
        try:
            root = yaml.compose(unicodedata.normalize("NFC", text), Loader=_Loader)
            if root is not None and _size(root, {}, 0) > _MOST_VALUES:
                raise InputError(f"{path}: holds over {_MOST_VALUES:,} values, once its aliases are written out")
            self.data = None if root is None else self._convert(root, ())
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            hint = ": indent with spaces, not tabs" if "'\\t'" in str(error.problem) else ""
            # What starts with * or ! may be a password.
            problem = re.sub(r"^(found undefined [a-z ]+) .*", r"\1", str(error.problem))
            raise InputError(f"{path} line {line}: is not valid YAML: {problem}{hint}") from None
        except RecursionError:
            raise InputError(f"{path}: is nested over {_DEEPEST} deep, or an alias refers to itself") from None
        except InputError:
            raise
        # PyYAML lets some wrong escapes and directives through as Python's own errors.
        except (yaml.YAMLError, ValueError, OverflowError):
            raise InputError(f"{path}: is not a text file in YAML") from None

    def line_of(self, place: Place) -> int:
        """Its own, or that of the nearest value around it."""
        return next(self.lines[key] for n in range(len(place), -1, -1) if (key := _folded(place[:n])) in self.lines)

    def _error(self, node: yaml.Node, cause: str) -> InputError:
        return InputError(f"{self.path} line {node.start_mark.line + 1}: {cause}")

    def _text(self, node: yaml.Node) -> str:
        if self._in_doubt and looks_garbled(node.value):
            raise self._error(node, f'"{node.value[:60]}" is neither UTF-8 nor Windows-1252: save the file as UTF-8')
        if not node.value.isascii() and re.search("[\ud800-\udfff]", node.value):
            raise self._error(node, "an escape stands for half a character: write the character itself")
        return str(node.value)

    def _convert(self, node: yaml.Node, place: Place) -> Any:
        self.lines.setdefault(place, node.start_mark.line + 1)
        if len(place) > _DEEPEST:
            raise RecursionError
        if isinstance(node, yaml.SequenceNode):
            return [self._convert(item, (*place, i)) for i, item in enumerate(node.value)]
        if not isinstance(node, yaml.MappingNode):
            return None if node.tag.endswith(":null") else self._text(node)
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self._error(key, "a key should be a plain word")
            name = self._text(key)
            if name in own:
                raise self._error(key, f"`{name}` is given twice: keep one")
            self.lines[inner := (*place, *_folded((name,)))] = key.start_mark.line + 1
            converted = self._convert(value, inner)
            # In braces, YAML reads `cost: 0,8` as a cost of 0 and a key 8 with no value.
            if converted is None and node.flow_style and re.fullmatch(r"\d[\d.]*", name):
                raise self._error(key, f'",{name}" splits a number: write it with a decimal point and no commas')
            bases = converted if isinstance(converted, list) else [converted]
            if name == "<<" and all(isinstance(base, dict) for base in bases):
                for base in reversed(bases):
                    merged |= base
            else:
                own[name] = converted
        return {name: value for name, value in (merged | own).items() if value is not None}


def _folded(place: Place) -> Place:
    return tuple(part.lower() if isinstance(part, str) else part for part in place)


def _size(node: yaml.Node, known: dict[int, int], depth: int) -> int:
    """The number of values with every alias written out, found without writing any out."""
    if isinstance(node, yaml.ScalarNode):
        return 1 + len(node.value) // 100
    if depth > _DEEPEST:
        raise RecursionError
    if id(node) not in known:
        inner = [part for pair in node.value for part in pair] if isinstance(node, yaml.MappingNode) else node.value
        known[id(node)] = 1 + sum(_size(part, known, depth + 1) for part in inner)
    return known[id(node)]
