"""Links within the README and the manual."""

import re
from urllib.parse import unquote

from tests.support.manual import PAGES, prose
from tests.support.servers import ROOT


def anchors(text):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", prose(text), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(path):
    text = re.sub(r"`[^`\n]*`", "", prose(PAGES[path]))
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", text):
        file, _, anchor = unquote(target).partition("#")
        yield (path.parent / file).resolve() if file else path, anchor


def test_every_link_leads_to_a_file_and_a_heading():
    broken = [
        f"{path.name}: {target.name}#{anchor}"
        for path in PAGES
        for target, anchor in links(path)
        if not target.exists() or (anchor and anchor not in anchors(PAGES[target]))
    ]
    assert broken == []


def test_every_picture_is_shown_on_a_page():
    shown = {target for path in PAGES for target, _ in links(path) if target.suffix == ".png"}
    assert shown == set((ROOT / "docs/images").iterdir())
    assert len(shown) >= 8


def test_readme_links_to_every_page():
    readme = ROOT / "README.md"
    assert PAGES.keys() - {target for target, _ in links(readme)} == {readme}
