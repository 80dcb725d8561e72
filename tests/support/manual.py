"""The README and the pages under docs/, taken apart."""

import re

from tests.support.servers import ROOT

PAGES = {path: path.read_text(encoding="utf-8") for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*/*.md")))}
_FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def page(name):
    return PAGES[ROOT / "docs" / name]


def prose(text):
    return _FENCED.sub("", text)


def blocks(text, language):
    return [body for kind, body in _FENCED.findall(text) if kind == language]


def tables(text):
    """Each as its headings and its rows."""
    for table in re.findall(r"(?:^\|.*\n)+", prose(text), re.MULTILINE):
        headings, _, *rows = (
            [cell.strip() for cell in re.split(r"(?<!\\)\|", row)[1:-1]] for row in table.splitlines()
        )
        yield headings, rows


def names(cell):
    return re.findall(r"`([^`]+)`", cell)
