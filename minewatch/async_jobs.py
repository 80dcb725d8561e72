"""Run jobs side by side."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any, TypeVar

_Value = TypeVar("_Value")


def on_own_thread(work: Callable[[], _Value]) -> asyncio.Future[_Value]:
    """For work that may hang. In a pool it would keep other work waiting, and the process from ending."""
    outcome = Future[_Value]()
    outcome.set_running_or_notify_cancel()

    def run() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return asyncio.wrap_future(outcome)


async def until_one_ends(*jobs: Coroutine[Any, Any, object]) -> None:
    """Cancel the rest, and raise what the first one raised."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        # A task can lose a cancellation that meets a timeout, so it is repeated.
        while pending := [task for task in tasks if task.cancel()]:
            await asyncio.wait(pending, timeout=3)
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()
