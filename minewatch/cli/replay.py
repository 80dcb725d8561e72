"""`minewatch replay`."""

import logging
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import Progress

from minewatch.adapters.files.recordings.obspy_formats import Run
from minewatch.cli.printing import Printer, note_compiling
from minewatch.cli.time_options import span_ns
from minewatch.errors import InputError
from minewatch.offline.replay.parallel.coordinator import ParallelReplay
from minewatch.offline.replay.refusal_reasons import explanation, summary
from minewatch.offline.replay.serial import Replay, is_outcome
from minewatch.offline.stored_results import StoredResults
from minewatch.pipeline.seismic.warm_up import COMPILING_STEPS
from minewatch.records import Alert, Event, Pick, Plan, Reading, Refusal
from minewatch.settings.site import Site, seismic_of
from minewatch.solvers.association.model_error import RECALLED_EVENTS

if TYPE_CHECKING:
    from minewatch.offline.replay.plotter import Plotter


@contextmanager
def _from_store(
    site: Site, files: Sequence[Path], event: str | None, span: tuple[str | None, str | None]
) -> Iterator[tuple[list[Run], list[Event]]]:
    """What the store has of the span, and the events before it."""
    if sum(map(bool, (files, event, any(span)))) != 1:
        raise InputError(
            "say what to replay in exactly one way: give files, or --event for a stored event, "
            "or --from and --to for a stored period"
        )
    if files:
        yield [], []
        return
    seismic_of(site)
    with StoredResults(site) as stored:
        start_ns, stop_ns = stored.span_of(event) if event else span_ns(site, *span)
        yield stored.runs(start_ns, stop_ns), stored.last_events(RECALLED_EVENTS, start_ns)


def run_replay(
    site: Site,
    files: Sequence[Path],
    *,
    event: str | None,
    span: tuple[str | None, str | None],
    speed: float | None,
    source: str | None,
    alerts: bool,
    faults: bool,
    publish: bool,
    jobs: int | None,
    cluster: str | None,
    as_json: bool,
    explain: bool = False,
    plotter: "Plotter | None" = None,
) -> None:
    serial = {"--speed": speed, "--alerts": alerts, "--publish": publish, "input from the store": not files}
    serial_for = next((name for name, given in serial.items() if given), None)
    if serial_for and (cluster or (jobs or 1) > 1):
        print(f"With {serial_for}, the replay is not split: it runs in one process.", file=sys.stderr)
    # Dask logs a traceback for a lost scheduler, which the replay already reports.
    logging.getLogger("distributed.client").disabled = True
    publisher = None
    if publish:
        from minewatch.offline.replay.publisher import Publisher

        publisher = Publisher(site)
    printer, counts = Printer(as_json=as_json), Counter[type]()
    refused, turned_down = Counter[str](), Counter[str]()
    console = Console(stderr=True, soft_wrap=True)
    # Where both streams are the terminal, results are printed above the bar. Otherwise they are left alone.
    bar = Progress(
        console=console, transient=True, redirect_stdout=sys.stdout.isatty(), disable=not console.is_terminal
    )
    compiling = note_compiling(COMPILING_STEPS if site.seismic else None)
    with bar, compiling, _from_store(site, files, event, span) as (runs, earlier), ExitStack() as stack:
        task = bar.add_task("Replaying", total=None)
        replay = stack.enter_context(closing(Replay(site, files, source, runs)))
        replay.recall(earlier)
        split = ParallelReplay(replay, jobs, cluster)
        with closing(replay.steps(speed, speaks_early=True) if serial_for else split.steps()) as steps:
            for results in steps:
                if publisher and results:
                    publisher.send_replayed(results)
                for result in results:
                    shown = is_outcome(result) or (alerts and isinstance(result, Alert))
                    counts[type(result)] += shown or isinstance(result, Pick)
                    if shown and isinstance(result, Event | Plan | Alert):
                        printer.result(result)
                    if plotter and shown and isinstance(result, Event | Plan):
                        plotter.add(result)
                    if isinstance(result, Refusal):
                        turned_down[result.reason] += 1
                        if explain:
                            printer.refusal(result, explanation(result, seismic_of(site).association))
                    if isinstance(result, Reading):
                        refused.update(fault.check for fault in result.faults.values())
                        if faults:
                            printer.faults(result)
                bar.update(task, completed=split.done, total=None if runs else 1)
        if plotter:
            plotter.draw(replay.recording.waveforms)
    print(f"picks: {counts[Pick]}, events: {counts[Event]}, plans: {counts[Plan]}", file=sys.stderr)
    if split.parts:
        print(f"parallel parts: {split.parts}, redone serially: {split.redone}", file=sys.stderr)
    if counts[Pick]:
        print(summary(turned_down, explained=explain), file=sys.stderr)
    if refused:
        by_check = ", ".join(f"{name} {n}" for name, n in refused.most_common())
        print(f"readings refused, by check: {by_check}" + ". --faults lists them" * (not faults), file=sys.stderr)
