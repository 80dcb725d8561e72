"""`minewatch test-alert`."""

import asyncio
import sys

from minewatch.cli.printing import Printer, alert_line
from minewatch.offline.checks.alert_round_trip import send_test_alert
from minewatch.offline.checks.notify_targets import try_targets
from minewatch.records import Level
from minewatch.settings.site import Site


def run_test_alert(site: Site, level: Level, timeout_s: float, *, as_json: bool) -> bool:
    """Whether everything arrived."""
    printer, attempts = Printer(as_json=as_json), try_targets(site, level)
    for name, ok, detail in attempts:
        result = "ok" if ok else "failed"
        printer.line({"check": name, "result": result, "detail": detail}, f"{name}: {result}: {detail}")
    if site.mqtt or not attempts:
        try:
            alert, took_s = asyncio.run(send_test_alert(site, level, timeout_s))
        except TimeoutError as error:
            print(error, file=sys.stderr)
            return False
        printer.line(
            alert, f"{alert_line(alert)}\nThe test alert came back from the service in {1000 * took_s:.0f} ms."
        )
    return all(attempt.ok for attempt in attempts)
