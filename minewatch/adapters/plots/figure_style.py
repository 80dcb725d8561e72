"""What every picture shares: its style, and the file that it goes to."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from minewatch.adapters.files.text_files import require_writable, unwritable
from minewatch.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUFFIXES = ".png", ".svg", ".pdf"


def require_picture(path: Path) -> None:
    """For use before the work, which may be long."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"--plot {path}: end the file's name with {', '.join(_SUFFIXES)}")
    require_writable(path)


@contextmanager
def styled() -> Iterator[None]:
    """A name with dollar signs is text. matplotlib's warning for each missing glyph gives way to one from `fonts`."""
    from matplotlib import rc_context

    with rc_context({"text.parse_math": False, "font.size": 9}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        yield


@contextmanager
def picture(path: Path, width_in: float, height_in: float) -> Iterator["Figure"]:
    """An empty figure, which is saved once it has been drawn on."""
    from matplotlib.figure import Figure

    from minewatch.adapters.plots.fonts import fallback_fonts

    with styled():
        yield (figure := Figure((width_in, height_in), layout="constrained"))
        try:
            with fallback_fonts(figure):
                figure.savefig(path, dpi=130)
        except OSError as error:
            raise unwritable(path, error) from None
