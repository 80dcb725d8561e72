"""Read a text file in whichever encoding it was saved."""

import codecs
import io
from pathlib import Path
from typing import TextIO

from minewatch.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("minewatch-windows-1252", _as_windows_1252)


def open_text(path: Path) -> TextIO:
    """UTF-8, or UTF-16 or -32 where marked. Bytes that are not UTF-8 are taken for Windows-1252."""
    try:
        raw = path.open("rb")
        head = raw.peek(64)[:64]
    except OSError as error:
        raise unreadable(path, error) from None
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and len(head) >= 4 and head.count(0) > len(head) // 3:
        encoding = "utf-16-be" if head[0] == 0 else "utf-16-le"
    errors = "minewatch-windows-1252" if encoding == "utf-8-sig" else "replace"
    return io.TextIOWrapper(raw, encoding=encoding, errors=errors, newline=None)


def read_secret(path: Path | None) -> str | None:
    if path is None:
        return None
    with open_text(path) as file:
        secret = file.read().strip()
    if not secret or not secret.isprintable():
        raise InputError(f"{path}: should hold the secret on one line, and nothing else")
    return secret


def unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be read: {(error.strerror or str(error)).lower()}")
