"""Run jobs side by side."""

import asyncio
from collections.abc import Coroutine
from typing import Any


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
