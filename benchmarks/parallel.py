"""Every core, for the cases whose results depend on no clock."""

import multiprocessing
import operator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import chain

from minewatch.adapters.workers.local_processes import usable_cores


def results_of(jobs):
    """In the order given. A job takes no argument, and goes to its process by pickle."""
    # A fork would inherit the locks of HiGHS's threads.
    with ProcessPoolExecutor(usable_cores(), multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(operator.call, jobs)


def figures_of(jobs):
    """The same, for jobs that yield figures."""
    return chain.from_iterable(results_of(partial(_listed, job) for job in jobs))


def _listed(job):
    return list(job())
