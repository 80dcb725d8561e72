"""A spreadsheet would run text that starts like a formula, so such text is written behind an apostrophe."""

_SIGNS = "=", "+", "-", "@"


def guarded(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(_SIGNS) else cell


def unguarded(text: str) -> str:
    return text[1:] if guarded(text[1:]) == text else text
