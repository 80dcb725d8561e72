"""`minewatch check`."""

from minewatch.cli.printing import Printer
from minewatch.offline.checks.site_check import check_site
from minewatch.settings.site import Site


def run_check(site: Site, *, offline: bool, as_json: bool) -> bool:
    """Whether every connection works. The site has been validated by being loaded."""
    rows = check_site(site, offline=offline)
    printer, width = Printer(as_json=as_json), max(len(name) for name, _, _ in rows)
    for name, result, detail in rows:
        printer.line({"check": name, "result": result, "detail": detail}, f"{name:<{width}}  {result:<7}  {detail}")
    return all(result != "failed" for _, result, _ in rows)
