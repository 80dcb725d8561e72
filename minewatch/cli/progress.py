"""Stages of work on all the cores, with their progress on standard error."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from rich.console import Console
from rich.progress import track

from minewatch.adapters.workers.forked_map import map_forked
from minewatch.adapters.workers.local_processes import usable_cores
from minewatch.offline.network_design.assumptions import Stages
from minewatch.solvers.traveltime.tables import Each

_LOG_EVERY_S = 5


def stages_on(jobs: int | None) -> Stages:
    def stage(name: str) -> Each:
        def each(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterable[Any]:
            results = map_forked(function, items, jobs or usable_cores())
            if not sys.stderr.isatty():
                return _logged(name, results, len(items))
            # A thread to refresh the bar could hold a lock when the workers are forked.
            return track(results, name, len(items), auto_refresh=False, console=Console(stderr=True), transient=True)

        return each

    return stage


def _logged(name: str, results: Iterator[Any], total: int) -> Iterator[Any]:
    said_s = time.monotonic()
    for done, result in enumerate(results, start=1):
        if time.monotonic() - said_s > _LOG_EVERY_S:
            said_s = time.monotonic()
            print(f"{name}: {done / total:.0%}", file=sys.stderr, flush=True)
        yield result
