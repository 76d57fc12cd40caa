"""Running a kernel over the envs of a batch on several threads.

Plain threads, not numba's `prange`: its threading layers are unsafe across `fork` or fight torch's.
"""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

_PAST_ALL_JOBS = 2**62
_compiled: set[Callable[..., None]] = set()


def usable_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def _pool(pid: int, workers: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(workers, thread_name_prefix="mcpgym")


def run_on_threads(threads: int, function: Callable[..., None], *args: object) -> None:
    """Call `function(counter, *args)` on each thread; it gets work from `next_job(counter)`."""
    counter = np.zeros(1, np.int64)
    if threads == 1:
        function(counter, *args)
        return
    if function not in _compiled:
        # A call that finds no job left. It compiles on this thread, where Ctrl-C can reach it.
        function(np.array([_PAST_ALL_JOBS]), *args)
        _compiled.add(function)
    pool = _pool(os.getpid(), threads - 1)
    others = [pool.submit(function, counter, *args) for _ in range(threads - 1)]
    try:
        function(counter, *args)
    finally:
        for other in others:
            if not other.cancel():
                other.result()
