"""Read a text file in whichever encoding it was saved, and write one safely."""

import codecs
import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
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


def first_bytes(path: Path, count: int) -> bytes:
    with open_bytes(path) as file:
        return file.read(count)


def open_bytes(path: Path) -> io.BufferedReader:
    try:
        return path.open("rb")
    except OSError as error:
        raise unreadable(path, error) from None
    except ValueError:
        raise InputError(f"{str(path)[:200]!r} is not a valid file name") from None


def _marked(head: bytes) -> str | None:
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if encoding is None and len(head) >= 4 and head.count(0) > len(head) // 3:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return encoding


def is_unicode(path: Path) -> bool:
    """Whether the file is marked as UTF-16 or -32, or is UTF-8 from end to end."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    with open_bytes(path) as file:
        if _marked(file.peek(64)[:64]):
            return True
        try:
            while chunk := file.read(1 << 20):
                decoder.decode(chunk)
        except UnicodeDecodeError:
            return False
    return True


def open_text(path: Path, code_page: str | None = None) -> TextIO:
    """UTF-8, or UTF-16 or -32 where marked. Any other file is in `code_page`, or else in Windows-1252."""
    if code_page and not code_page.lower().startswith("utf") and not is_unicode(path):
        return io.TextIOWrapper(open_bytes(path), encoding=code_page, errors="replace")
    raw = open_bytes(path)
    if marked := _marked(raw.peek(64)[:64]):
        return io.TextIOWrapper(raw, encoding=marked, errors="replace")
    return io.TextIOWrapper(raw, encoding="utf-8-sig", errors="minewatch-windows-1252")


def read_text(path: Path, most_mb: float, code_page: str | None = None) -> str:
    most = round(most_mb * 1e6)
    with open_text(path, code_page) as file:
        # A pipe or a device has no size until it is read.
        if os.fstat(file.fileno()).st_size > most or len(text := file.read(most + 1)) > most:
            raise InputError(f"{path}: is larger than {most_mb:g} MB, the limit for this kind of file")
    return text


def looks_garbled(text: str) -> bool:
    """Whether text that was taken for Windows-1252 seems to be in another code page.

    Western words have one or two accented letters in a row. Other scripts come out as longer runs, or as signs.
    """
    runs = re.findall(r"[^\x00-\x7f\xa0]+", text)
    return "\ufffd" in text or any(len(run) > 2 or (len(run) == 2 and not run.isalpha()) for run in runs)


def unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be read: {(error.strerror or str(error)).lower()}")


def unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be written: {error.strerror}")


def require_writable(path: Path) -> None:
    """Leaves a file that is there as it is, and none where there was none."""
    try:
        existed = os.path.lexists(path)
        path.open("ab").close()
        if not existed:
            path.unlink()
    except OSError as error:
        raise unwritable(path, error) from None


@contextmanager
def open_output(path: Path | None) -> Iterator[TextIO]:
    """Standard output for None or a hyphen. An earlier file stays until the new one is whole."""
    if path is None or str(path) == "-":
        yield sys.stdout
        return
    partial = path if path.exists() and not path.is_file() else path.with_name(f".{path.name}.partial")
    try:
        with partial.open("w", encoding="utf-8", errors="replace", newline="") as file:
            yield file
        partial.replace(path)
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        if partial != path and partial.parent.is_dir():
            partial.unlink(missing_ok=True)
