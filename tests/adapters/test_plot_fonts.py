"""Names in other scripts, in pictures."""

import logging
import re
from pathlib import Path

import pytest
from matplotlib import font_manager

from minewatch.adapters.plots import fonts
from minewatch.adapters.plots.events import draw_events
from minewatch.adapters.plots.figure_style import picture
from tests.support.sites import make_site

CHINESE_FONT = Path("/usr/share/fonts/truetype/wqy/wqy-microhei.ttc")


@pytest.fixture
def installed(monkeypatch, caplog):
    """The list of the system's fonts, which starts empty. matplotlib's cached list knows none of them."""
    paths, manager = [], font_manager.fontManager
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: list(map(str, paths)))
    monkeypatch.setattr(manager, "ttflist", [font for font in manager.ttflist if "mpl-data" in font.fname])
    manager._findfont_cached.cache_clear()
    fonts._families_for.cache_clear()
    caplog.set_level(logging.WARNING)
    yield paths
    manager._findfont_cached.cache_clear()
    fonts._families_for.cache_clear()


@pytest.fixture
def chinese(installed, tmp_path):
    if not CHINESE_FONT.exists():
        pytest.skip("no Chinese font is installed: apt install fonts-wqy-microhei")
    (tmp_path / "damaged.ttf").write_bytes(CHINESE_FONT.read_bytes()[:100])
    installed += [tmp_path / "damaged.ttf", CHINESE_FONT]


def draw_mine(path, name):
    """With the name in the bold title and on a zone."""
    zone = {"id": name, "sphere": {"centre": (400, 300, -700), "radius_m": 50}}
    draw_events(make_site({"zones": [zone]}, site=name), [], None, path)


def fonts_in(svg):
    """An SVG names each glyph's outline after its font."""
    return set(re.findall(r'<path id="([A-Za-z]+)', svg.read_text())) & {
        "DejaVuSans",
        "WenQuanYiMicroHei",
        "LastResortHE",
    }


@pytest.mark.usefixtures("chinese")
def test_chinese_name_is_drawn_in_a_font_that_was_installed_after_matplotlib_listed_them(tmp_path, caplog):
    for suffix in ("svg", "png", "pdf"):
        draw_mine(tmp_path / f"mine.{suffix}", "北区采场")
    assert fonts_in(tmp_path / "mine.svg") == {"DejaVuSans", "WenQuanYiMicroHei"}
    assert b"WenQuanYi" in (tmp_path / "mine.pdf").read_bytes()
    assert caplog.messages == []


@pytest.mark.usefixtures("chinese")
@pytest.mark.parametrize("where", ["tick", "legend"])
def test_name_that_is_only_on_an_axis_or_in_a_legend_gets_its_font(tmp_path, where):
    with picture(tmp_path / "a.svg", 3, 2) as figure:
        axes = figure.subplots()
        axes.set_yticks([0, 1], ["a", "泵" if where == "tick" else "b"])
        axes.legend(axes.plot([0, 1]), ["泵" if where == "legend" else "c"])
    assert fonts_in(tmp_path / "a.svg") == {"DejaVuSans", "WenQuanYiMicroHei"}


@pytest.mark.usefixtures("installed")
def test_cyrillic_greek_arabic_and_dollar_signs_need_no_other_font(tmp_path, caplog):
    draw_mine(tmp_path / "mine.svg", name := "Лава Στοά منجم $\\x$")
    assert f"<!-- {name} -->" in (tmp_path / "mine.svg").read_text()
    assert (fonts_in(tmp_path / "mine.svg"), caplog.messages) == ({"DejaVuSans"}, [])


@pytest.mark.usefixtures("installed")
def test_characters_that_no_font_has_are_named_in_one_warning_and_the_picture_is_made(tmp_path, caplog, recwarn):
    draw_mine(tmp_path / "mine.png", "北区")
    (message,) = caplog.messages
    assert "北 (U+5317), 区 (U+533A), which no installed font has" in message
    assert [warning for warning in recwarn if "Glyph" in str(warning.message)] == []
    assert (tmp_path / "mine.png").read_bytes().startswith(b"\x89PNG")
