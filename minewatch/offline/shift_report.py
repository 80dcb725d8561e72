"""Write the HTML report on a shift."""

import time
from collections.abc import Sequence
from pathlib import Path

from minewatch.adapters.files.text_files import open_output
from minewatch.adapters.report.page import render
from minewatch.adapters.report.report_data import Shift
from minewatch.offline.stored_results import StoredResults
from minewatch.records.times import to_ns
from minewatch.settings.site import Site


def write_report(
    site: Site, files: Sequence[Path], start_ns: int | None, stop_ns: int | None, hours: float, output: Path
) -> Shift:
    """An end that is None lies `hours` from the other. With neither, the shift ends with the last results."""
    length_ns = to_ns(3600 * hours)
    with StoredResults(site, files) as stored:
        if stop_ns is None:
            stop_ns = stored.last_ns(time.time_ns()) if start_ns is None else start_ns + length_ns
        if start_ns is None:
            start_ns = max(stop_ns - length_ns, 0)
        # The rest of a shift that is still going on is no quiet time.
        shift = stored.shift(start_ns, stop_ns if files else max(min(stop_ns, time.time_ns()), start_ns + 1))
    page = render(shift)
    with open_output(output) as file:
        file.write(page)
    return shift
