"""Say how compiling is getting on, and share it out among the cores. With a full cache, nothing happens here."""

import mmap
import os
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import wait
from contextlib import closing, contextmanager, suppress
from operator import call

from minewatch import kernel_cache
from minewatch.adapters.workers import remote_calls
from minewatch.adapters.workers.local_processes import Cores, usable_cores
from minewatch.errors import InputError

_SAY_EVERY_S = 4.0
# Each takes about 500 MB, and a fourth would finish no sooner.
_MOST_WORKERS = 3

Steps = Mapping[str, Callable[[], None]]


@contextmanager
def compiling(say: Callable[[str], None], steps: Steps | None = None) -> Iterator[None]:
    """When the cache first lacks a kernel, other processes fill it by running `steps`, whose functions must pickle.

    They give the compiler's memory back as they end. Whatever they leave undone is compiled here, as it is needed.
    """
    with mmap.mmap(-1, 16) as shared, memoryview(shared).cast("d") as times_s:
        progress, waiting, owner = _Progress(say, times_s), dict(steps or {}), os.getpid()

        def on_miss() -> None:
            progress.tell()
            if waiting and os.getpid() == owner and kernel_cache.can_save():
                with suppress(InputError):
                    _share_out(waiting, progress)
            waiting.clear()

        with kernel_cache.before_compiling(on_miss):
            yield


class _Progress:
    def __init__(self, say: Callable[[str], None], times_s: "memoryview[float]") -> None:
        """`times_s` holds when compiling began and when it was last spoken of. Forked workers share it."""
        self._say, self._times_s = say, times_s

    def tell(self, left: str = "") -> None:
        now_s, (began_s, said_s) = time.time(), self._times_s
        if not began_s:
            self._times_s[0] = self._times_s[1] = now_s
            self._say(
                "Compiling the kernels (minewatch's numerical routines). This takes up to half a minute, "
                "and happens once."
            )
        elif abs(now_s - said_s) >= _SAY_EVERY_S:
            self._times_s[1] = now_s
            done = f"{kernel_cache.saved_since(began_s)} done" if kernel_cache.can_save() else "still busy"
            self._say(f"Compiling the kernels: {done} after {now_s - began_s:.0f} s.{left}")


def _share_out(steps: Steps, progress: _Progress) -> None:
    with closing(Cores(min(usable_cores(), len(steps), _MOST_WORKERS), __name__)) as cores:
        left = {cores.submit(remote_calls.pack(call, step)): name for name, step in steps.items()}
        while busy := wait(left, _SAY_EVERY_S / 8).not_done:
            progress.tell(f" Still to finish: {', '.join(name for task, name in left.items() if task in busy)}.")
