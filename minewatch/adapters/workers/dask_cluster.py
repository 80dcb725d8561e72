"""The workers of a Dask cluster that somebody else runs."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from minewatch.adapters.workers.remote_calls import edition
from minewatch.errors import InputError
from minewatch.logs import log

CONNECT_S = 10.0
# Long enough for Dask to restart a worker, or for a batch queue to bring one.
WITHOUT_WORKERS_S = 60.0
_ADDRESS_REMEDY = "give the address that `dask scheduler` prints, as tcp://HOST:8786"


class Cluster:
    """`cluster` is a scheduler's address, or Dask's object for a cluster, or a `Client`, which is left open."""

    def __init__(self, cluster: object, most: int | None) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("a cluster needs Dask: in minewatch's checkout, pip install '.[cluster]'") from None
        if cluster == "":
            raise InputError(f"the cluster's address is empty: {_ADDRESS_REMEDY}")
        self._killed = distributed.KilledWorker
        self._call = _checked_call(edition())
        self._borrowed = isinstance(cluster, distributed.Client)
        try:
            self._client: Any = (
                cluster if self._borrowed else distributed.Client(cluster, timeout=CONNECT_S, set_as_default=False)
            )
        # Dask has no one kind of error for an address that is wrong.
        except Exception as error:
            raise InputError(f"cannot reach a Dask scheduler at {cluster} ({error}): {_ADDRESS_REMEDY}") from None
        try:
            self.count = min(self._survey(), most or 1 << 30)
        except BaseException:
            self.close()
            raise

    def submit(self, task: bytes) -> "_Pending":
        with self._explained():
            return _Pending(self, self._client.submit(self._call, task, pure=False))

    def close(self) -> None:
        if not self._borrowed:
            self._client.close()

    def wait(self, future: Any) -> bytes:
        with self._explained():
            while True:
                try:
                    reply = future.result(timeout=1)
                    break
                except TimeoutError:
                    self._threads()
        if isinstance(reply, str):
            raise InputError(f"a Dask worker {reply}")
        return bytes(reply)

    def _survey(self) -> int:
        """The number of workers, all of which have this minewatch."""
        with self._explained():
            threads = self._threads()
            faults = self._client.run(self._call, None)
        for address, fault in sorted(faults.items()):
            if fault:
                raise InputError(f"the Dask worker {address} {fault}")
        if max(threads.values()) > 1:
            log.warning("each Dask worker uses one core: start them with --nworkers N --nthreads 1 to use all")
        return len(threads)

    def _threads(self) -> dict[str, int]:
        """Of each worker. Dask itself would wait for ever for a first one."""
        give_up_s = time.monotonic() + WITHOUT_WORKERS_S
        while not (threads := self._client.nthreads()):
            if time.monotonic() > give_up_s:
                raise InputError(f"the Dask cluster has had no worker for {WITHOUT_WORKERS_S:g} s: run `dask worker`")
            time.sleep(0.2)
        return dict(threads)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except self._killed as error:
            address = error.last_worker.address
            raise InputError(
                f"Dask workers keep dying, most recently {address}: see its log, and its memory limit"
            ) from None
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise InputError("the connection to the Dask scheduler was lost: see its log") from None
            raise


class _Pending:
    def __init__(self, cluster: Cluster, future: Any) -> None:
        self._cluster = cluster
        self._future = future

    def result(self) -> bytes:
        return self._cluster.wait(self._future)

    def cancel(self) -> None:
        self._future.release()


def _checked_call(wanted: str) -> Callable[[bytes | None], bytes | str | None]:
    """Dask sends a nested function whole, so it runs where minewatch is missing or different, and says so."""

    def minewatch_replay(task: bytes | None) -> bytes | str | None:
        remedy = f"but this computer has {wanted}: install the same version on every worker"
        try:
            minewatch = import_module("minewatch")
        except ImportError:
            return f"has no minewatch, {remedy}"
        try:
            tasks = import_module("minewatch.adapters.workers.remote_calls")
        except ImportError:
            return f"has minewatch {minewatch.__version__}, {remedy}"
        if tasks.edition() != wanted:
            return f"has minewatch {tasks.edition()}, {remedy}"
        return task and tasks.perform(task)

    return minewatch_replay
