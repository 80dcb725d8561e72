"""The report's paragraphs and tables. Every value passes through `table` or `note`, which escape it."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any


def note(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def table(head: Sequence[str], rows: Iterable[Sequence[object]], empty: str) -> str:
    def row(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape('–' if c is None else str(c))}</{tag}>" for c in cells) + "</tr>"

    body = "\n".join(row("td", cells) for cells in rows)
    return f"<div><table>{row('th', head)}\n{body}</table></div>" if body else note(empty)


def number(value: Any, form: str = ".3g", scale: float = 1) -> str | None:
    """Never as "-0.0". The option for that stands after the sign's."""
    sign, rest = ("+", form[1:]) if form.startswith("+") else ("", form)
    return None if value is None else format(value * scale, f"{sign}z{rest}")
