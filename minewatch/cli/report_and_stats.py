"""`minewatch report` and `minewatch stats`."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from minewatch.adapters.payloads.results import to_payload
from minewatch.adapters.report.report_data import statistics_notes
from minewatch.cli.printing import Printer
from minewatch.cli.time_options import moment_ns, span_ns
from minewatch.offline.stored_results import StoredResults
from minewatch.records.text import counted, rounded
from minewatch.records.times import format_time
from minewatch.settings.site import Site, seismic_of

_HEADINGS = "events  per hour  last hour  complete from M      b-value  energy index  apparent volume, m³"


def report(
    site: Site, files: Sequence[Path], span: tuple[str | None, str | None], hours: float, output: Path, *, as_json: bool
) -> None:
    from minewatch.offline.shift_report import write_report

    start_ns, stop_ns = (time_ns if text else None for text, time_ns in zip(span, span_ns(site, *span), strict=True))
    shift = write_report(site, files, start_ns, stop_ns, hours, output)
    if str(output) != "-":
        summary = {"path": str(output), "from": format_time(shift.start_ns), "to": format_time(shift.stop_ns)}
        text = f"wrote {output}, with {counted(len(shift.events), 'event')}"
        Printer(as_json=as_json).line(summary | {"events": len(shift.events)}, text)


def stats(site: Site, files: Sequence[Path], at: str | None, *, as_json: bool) -> None:
    seismic_of(site)
    with StoredResults(site, files) as stored:
        summaries = stored.statistics(moment_ns(site, "--at", at) if at else stored.last_ns(time.time_ns()))
    printer, width = Printer(as_json=as_json), max(len("zone"), *(len(summary.subject) for summary in summaries))
    if not as_json:
        print(f"{'zone':<{width}}  {_HEADINGS}")
    for summary in summaries:
        payload = to_payload(summary)
        printer.line(payload, f"{summary.subject:<{width}}  {_figures(payload)}")


def _figures(zone: dict[str, Any]) -> str:
    def cell(name: str, form: str) -> str:
        return "-" if zone[name] is None else format(zone[name], f"z{form}")

    def short(name: str) -> str:
        return "-" if zone[name] is None else rounded(zone[name])

    b_value = f"{cell('b_value', '.2f')} ± {cell('b_error', '.2f')}" if zone["b_value"] else "-"
    return (
        f"{zone['events']:>6}  {short('rate_per_h'):>8}  {zone['last_hour']:>9}  "
        f"{cell('completeness', '.1f'):>15}  {b_value:>11}  {cell('energy_index', '.2f'):>12}  "
        f"{short('apparent_volume_m3'):>19}"
    ) + "".join(f"\n  {note}" for note in statistics_notes(zone))
