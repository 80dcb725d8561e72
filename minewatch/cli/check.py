"""`minewatch check`."""

from collections.abc import Sequence
from pathlib import Path

from minewatch.adapters.workers.remote_calls import diverted_log
from minewatch.cli.options import open_site
from minewatch.cli.printing import Printer
from minewatch.offline.checks.site_check import as_rows, check_site


def run_check(config: Path, node: str | None, files: Sequence[Path], *, offline: bool, as_json: bool) -> bool:
    """Whether every connection works, and every file can be read. The site is validated by being loaded."""
    with diverted_log() as logged:
        site = open_site(config, node=node, tells_doubts=False)
    summary, *rest = check_site(site, files, offline=offline)
    rows = [summary, *as_rows(logged), *rest]
    printer, width = Printer(as_json=as_json), max(len(name) for name, _, _ in rows)
    for name, result, detail in rows:
        printer.line({"check": name, "result": result, "detail": detail}, f"{name:<{width}}  {result:<7}  {detail}")
    return all(result != "failed" for _, result, _ in rows)
