"""`minewatch export`, `report` and `stats`."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from minewatch.adapters.files.text import unwritable
from minewatch.adapters.inputs.vocabulary import suggestion
from minewatch.adapters.payloads.results import to_json, to_payload
from minewatch.cli.show import Printer
from minewatch.cli.spans import moment_ns, span_ns
from minewatch.daemon.offline.past import Past, Selection
from minewatch.daemon.offline.replay import seismic_of
from minewatch.errors import InputError
from minewatch.settings.site import Site
from minewatch.times import format_time, to_ns

_FORMATS = {
    ".csv": "csv",
    ".xml": "quakeml",
    ".qml": "quakeml",
    ".quakeml": "quakeml",
    ".jsonl": "json",
    ".json": "json",
}


@contextmanager
def _writing(path: Path | None) -> Iterator[TextIO]:
    """An earlier file stays until the new one is whole."""
    if path is None or str(path) == "-":
        yield sys.stdout
        return
    partial = path if path.exists() and not path.is_file() else path.with_name(f".{path.name}.partial")
    try:
        with partial.open("w", encoding="utf-8", errors="replace", newline="") as file:
            yield file
        partial.replace(path)
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        if partial != path and partial.parent.is_dir():
            partial.unlink(missing_ok=True)


def export(site: Site, files: Sequence[Path], selection: Selection, form: str | None, output: Path | None) -> None:
    settings = seismic_of(site)
    names = [zone.id for zone in settings.zones]
    for zone in selection.zones:
        if zone not in names:
            raise InputError(f'--zone "{zone}" is no zone of this site{suggestion(zone, names)}')
    form = form or _FORMATS.get(output.suffix.lower() if output else "", "csv")
    with Past(site, files) as past, _writing(output) as file:
        events = past.events(selection)
        if form == "quakeml":
            from minewatch.adapters.files.exchange.quakeml import write_quakeml

            count = write_quakeml(events, site.site, settings, file)
        elif form == "csv":
            from minewatch.adapters.files.tables.event_table import write_csv

            count = write_csv(events, settings, file)
        else:
            count = sum(file.write(f"{to_json(to_payload(event))}\n") > 0 for event in events)
    print(f"events: {count}", file=sys.stderr)


def report(
    site: Site, files: Sequence[Path], span: tuple[str | None, str | None], hours: float, output: Path, *, as_json: bool
) -> None:
    from minewatch.adapters.report.page import render

    with Past(site, files) as past:
        start_ns, stop_ns = span_ns(site, *span)
        if span[1] is None:
            stop_ns = start_ns + to_ns(3600 * hours) if span[0] else past.last_ns(time.time_ns())
        if span[0] is None:
            start_ns = max(stop_ns - to_ns(3600 * hours), 0)
        # The rest of a shift that is still going on is no quiet time.
        shift = past.shift(start_ns, stop_ns if files else max(min(stop_ns, time.time_ns()), start_ns + 1))
    page = render(shift)
    with _writing(output) as file:
        file.write(page)
    if str(output) != "-":
        summary = {"path": str(output), "from": format_time(shift.start_ns), "to": format_time(shift.stop_ns)}
        Printer(as_json=as_json).line(summary | {"events": len(shift.events)}, f"{output}: {len(shift.events)} events")


def stats(site: Site, files: Sequence[Path], at: str | None, *, as_json: bool) -> None:
    seismic_of(site)
    with Past(site, files) as past:
        summaries = past.statistics(moment_ns(site, "--at", at) if at else past.last_ns(time.time_ns()))
    printer, width = Printer(as_json=as_json), max(len("zone"), *(len(summary.subject) for summary in summaries))
    if not as_json:
        print(f"{'zone':<{width}}  events  an hour  last hour  complete      b-value  energy index  apparent m³")
    for summary in summaries:
        payload = to_payload(summary)
        printer.line(payload, f"{summary.subject:<{width}}  {_figures(payload)}")


def _figures(zone: dict[str, Any]) -> str:
    def cell(name: str, form: str) -> str:
        return "-" if zone[name] is None else format(zone[name], form)

    b_value = f"{cell('b_value', '.2f')} ± {cell('b_error', '.2f')}" if zone["b_value"] else "-"
    return (
        f"{zone['events']:>6}  {cell('rate_per_h', '.3g'):>7}  {zone['last_hour']:>9}  "
        f"{cell('completeness', '.1f'):>8}  {b_value:>11}  {cell('energy_index', '.2f'):>12}  "
        f"{cell('apparent_volume_m3', '.3g'):>11}"
    ) + (f"\n  {zone['decay']['advice']}" if zone["decay"] else "")
