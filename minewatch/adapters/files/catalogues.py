"""Events from a file, in whichever form it holds them."""

from collections.abc import Iterator
from pathlib import Path

from minewatch.adapters.files.safe_xml import xml_root
from minewatch.adapters.files.saved_events import read_events
from minewatch.adapters.files.tables.catalogue_table import read_catalogue_table
from minewatch.adapters.files.tables.header_search import NoTableError
from minewatch.adapters.files.tables.xlsx import is_workbook
from minewatch.adapters.files.text_files import open_text
from minewatch.adapters.files.xml_formats.quakeml_events import read_quakeml_events
from minewatch.errors import InputError
from minewatch.records import Event
from minewatch.settings.site import Site


def read_catalogue(path: Path, site: Site) -> Iterator[Event]:
    """Results that `--json` printed, QuakeML, or a table as CSV or xlsx."""
    if not is_workbook(path):
        if xml_root(path):
            return read_quakeml_events(path, site.seismic.georeference if site.seismic else None)
        with open_text(path) as file:
            if file.read(4096).lstrip("\x1a\x00\ufeff \t\r\n")[:1] in ("{", "[", ""):
                return read_events(path)
    try:
        return read_catalogue_table(path, site.tables, site.zone)
    except NoTableError as error:
        raise InputError(f"{error}. A catalogue may also be QuakeML, or results as `--json` prints them") from None
