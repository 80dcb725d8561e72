"""One job shared out among copies of this process.

A copy has the kernels and the tables that its parent had loaded, so it starts in milliseconds. That suits a command's
short bursts of work. A program with threads of its own must use `cores` instead.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from minewatch.errors import InputError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_work: list[Callable[[int], Any]] = []


def map_forked(function: Callable[[_Item], _Result], items: Sequence[_Item], jobs: int) -> Iterator[_Result]:
    """In the order of the items. Only the results need to pickle."""
    if min(jobs, len(items)) < 2:
        yield from map(function, items)
        return
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(
        min(jobs, len(items)), multiprocessing.get_context("fork"), _begin, (lambda i: function(items[i]),)
    )
    try:
        futures = [pool.submit(_perform, i) for i in range(len(items))][::-1]
        while futures:
            yield futures.pop().result()
    except BrokenProcessPool:
        raise InputError("a worker process was killed: if memory ran out, use fewer jobs") from None
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        pool.shutdown()


def _begin(work: Callable[[int], Any]) -> None:
    def end_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(0)

    _work.append(work)
    # Ctrl-C is the parent's to act on.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


def _perform(index: int) -> Any:
    return _work[0](index)
