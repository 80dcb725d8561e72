"""Worker processes on this machine.

Unlike those of `multiprocessing`, they never import the caller's script, and they end when it does, however it ends.
"""

import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from queue import SimpleQueue

from minewatch.adapters.workers.remote_calls import perform
from minewatch.errors import InputError


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Cores:
    """Each worker imports `module` while it waits for its first task."""

    def __init__(self, count: int, module: str) -> None:
        self.count = count
        self._threads = ThreadPoolExecutor(count)
        self._processes: list[subprocess.Popen[bytes]] = []
        self._idle: SimpleQueue[subprocess.Popen[bytes]] = SimpleQueue()
        try:
            for _ in range(count):
                self._processes.append(_start(module))
                self._idle.put(self._processes[-1])
        except OSError as error:
            self.close()
            raise InputError(f"cannot start {count} worker processes ({error.strerror}): use fewer jobs") from None

    def submit(self, task: bytes) -> Future[bytes]:
        return self._threads.submit(self._ask, task)

    def close(self) -> None:
        for process in self._processes:
            process.kill()
        self._threads.shutdown(cancel_futures=True)
        for process in self._processes:
            # Closes its pipes, and waits for it.
            with suppress(OSError), process:
                pass

    def _ask(self, task: bytes) -> bytes:
        process = self._idle.get()
        assert process.stdin
        assert process.stdout
        try:
            pickle.dump(task, process.stdin)
            process.stdin.flush()
            return bytes(pickle.load(process.stdout))
        except (OSError, EOFError, pickle.UnpicklingError):
            code = process.wait()
            end = f"was killed by signal {-code}" if code < 0 else f"ended with status {code}"
            raise InputError(f"worker process {process.pid} {end}: if memory ran out, use fewer jobs") from None
        finally:
            self._idle.put(process)


def _start(module: str) -> subprocess.Popen[bytes]:
    settings = {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    # In a session of its own, Ctrl-C reaches only the parent, which then ends it.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, module],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | settings,
        start_new_session=True,
    )


def _serve(module: str) -> None:
    # Whatever a library prints must not get among the replies.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    tasks: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        try:
            with os.fdopen(os.dup(0), "rb") as requests:
                while True:
                    tasks.put(pickle.load(requests))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    import_module(module)
    with suppress(BrokenPipeError):
        while True:
            pickle.dump(perform(tasks.get()), replies)
            replies.flush()


if __name__ == "__main__":
    _serve(sys.argv[1])
