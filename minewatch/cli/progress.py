"""The progress of long work, on standard error."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, track

from minewatch.adapters.workers.forked_map import map_forked
from minewatch.adapters.workers.local_processes import usable_cores

if TYPE_CHECKING:
    from minewatch.offline.network_design.assumptions import Stages
    from minewatch.solvers.traveltime.tables import Each

_LOG_EVERY_S = 5


def stages_on(jobs: int | None) -> "Stages":
    def stage(name: str) -> "Each":
        def each(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterable[Any]:
            results = map_forked(function, items, jobs or usable_cores())
            if not sys.stderr.isatty():
                return _logged(name, results, len(items))
            # A thread to refresh the bar could hold a lock when the workers are forked.
            return track(results, name, len(items), auto_refresh=False, console=Console(stderr=True), transient=True)

        return each

    return stage


@contextmanager
def counting(name: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Gives a function to tell how many events are done. A terminal gets a bar, and a log a line now and then."""
    console, said_s = Console(stderr=True, soft_wrap=True), time.monotonic()
    parts = *Progress.get_default_columns(), MofNCompleteColumn()
    above, hidden = sys.stdout.isatty(), not console.is_terminal
    with Progress(*parts, console=console, transient=True, redirect_stdout=above, disable=hidden) as bar:
        task = bar.add_task(name, total=total)

        def show(done: int) -> None:
            nonlocal said_s
            bar.update(task, completed=done)
            if bar.disable and time.monotonic() - said_s > _LOG_EVERY_S:
                said_s = time.monotonic()
                print(f"{name}: {done:,}{f' of {total:,}' if total else ''} events", file=sys.stderr, flush=True)

        yield show


def _logged(name: str, results: Iterator[Any], total: int) -> Iterator[Any]:
    said_s = time.monotonic()
    for done, result in enumerate(results, start=1):
        if time.monotonic() - said_s > _LOG_EVERY_S:
            said_s = time.monotonic()
            print(f"{name}: {done / total:.0%}", file=sys.stderr, flush=True)
        yield result
