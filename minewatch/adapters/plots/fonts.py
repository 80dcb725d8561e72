"""Names in any script: find installed fonts for the characters that matplotlib's own font lacks."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

from matplotlib import font_manager, rcParams
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from minewatch.logs import log

_MOST_NAMED = 20


@contextmanager
def fallback_fonts(figure: Figure) -> Iterator[None]:
    """Within this, the figure's texts fall back on other fonts. The fonts are searched only if a text needs one."""
    texts = figure.findobj(Text)
    usual = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    letters = {letter for text in texts for letter in text.get_text() if letter.isprintable()}
    lacking = frozenset(letter for letter in letters if not usual.get_char_index(ord(letter)))
    # Few such fonts have a bold face, and matplotlib would log that for each title.
    logger = logging.getLogger(font_manager.__name__)
    level = logger.level
    if lacking:
        families = [*rcParams["font.family"], *_families_for(lacking)]
        for text in texts:
            text.set_fontfamily(families)
        logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


@cache
def _families_for(letters: frozenset[str]) -> list[str]:
    """The font with the most of the letters goes first, so that one name is not drawn in several styles."""
    fonts, families, left = list(_fonts_with(letters)), [], set(letters)
    while fonts := [(entry, held) for entry, held in fonts if held & left]:
        entry, held = max(fonts, key=lambda font: (len(font[1] & left), _plainness(font[0])))
        # matplotlib's list of fonts is cached on disk, and lacks any that was installed since.
        if all(known.fname != entry.fname for known in font_manager.fontManager.ttflist):
            font_manager.fontManager.addfont(entry.fname)
        families.append(entry.name)
        left -= held
    if left:
        named = ", ".join(f"{letter} (U+{ord(letter):04X})" for letter in sorted(left)[:_MOST_NAMED])
        more = f" and {len(left) - _MOST_NAMED} more" * (len(left) > _MOST_NAMED)
        log.warning(
            f"the plot shows a box in place of {named}{more}, which no installed font has. "
            "Install a font for that script: on Debian, fonts-noto-core and fonts-noto-cjk cover most"
        )
    return families


def _fonts_with(letters: frozenset[str]) -> Iterator[tuple[font_manager.FontEntry, set[str]]]:
    for path in sorted(font_manager.findSystemFonts()):
        # A damaged font is passed over, as is one of bitmaps, which matplotlib cannot draw.
        with suppress(OSError, RuntimeError, ValueError):
            font = FT2Font(path)
            if held := {letter for letter in letters if font.get_char_index(ord(letter))}:
                yield font_manager.ttfFontProperty(font), held


def _plainness(entry: font_manager.FontEntry) -> tuple[bool, bool, bool]:
    return entry.style == "normal", entry.weight in (400, "normal", "regular"), "Sans" in entry.name
