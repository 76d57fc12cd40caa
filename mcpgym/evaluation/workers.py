"""Runs independent jobs in this process, on local cores or on a Ray cluster."""

import contextlib
import functools
import logging
import os
import socket
import threading
import time
from collections.abc import Callable, Generator, Sequence
from typing import Any

from mcpgym import _checks
from mcpgym._progress import progress_bar

Function = Callable[..., Any]
Job = tuple[Any, ...]
Results = Generator[tuple[int, Any], None, None]

_RETRIES = 3
_CONNECT_TIMEOUT_S = 5.0
_DIED = (
    "worker processes keep dying, perhaps for lack of memory; try fewer workers. "
    "Jobs that finished into a folder are kept"
)


class Workers(contextlib.ExitStack):
    """Computes ``function(shared, *job)`` for many jobs, and repeats those whose worker died.

    Args:
        count: processes on this machine (default: one a core), or with Ray the most jobs at a time.
        ray_address: of a running cluster.
        progress: whether to show bars.
    """

    def __init__(self, count: int | None, ray_address: str | None, progress: bool) -> None:
        super().__init__()
        self._count = None if count is None else _checks.integer("workers", count, 1, 100_000)
        self._progress = _checks.flag("progress", progress)
        if ray_address is not None and (
            not isinstance(ray_address, str) or ray_address in ("", "local")
        ):
            raise ValueError(
                f"ray_address={ray_address!r} must be 'auto' or the HOST:PORT of a running "
                "cluster; leave it out to use this machine's cores"
            )
        self._address = ray_address

    def __enter__(self) -> "Workers":
        if self._address is None:
            return self
        try:
            import ray
        except ImportError:
            raise ImportError("a Ray cluster needs the extra: pip install 'mcpgym[ray]'") from None
        if not ray.is_initialized():
            if self._address != "auto":
                _check_listening(self._address)
            ray.init(address=self._address, logging_level=logging.WARNING)
            self.callback(ray.shutdown)
        return self

    def run(
        self, label: str, function: Function, shared: Any, jobs: Sequence[Job], here: bool = False
    ) -> Results:
        """(index, result) of each job as it ends. `here` keeps the jobs in this process."""
        if not jobs:
            return
        if self._address is not None and not here:
            results = _on_ray(function, shared, jobs, self._count or len(jobs))
        else:
            results = _on_cores(function, shared, jobs, 1 if here else self._count)
        bar = progress_bar(label, len(jobs), show=self._progress)
        with bar as advance, contextlib.closing(results):
            for index, result in results:
                yield index, result
                advance(1)

    def map(self, label: str, function: Function, shared: Any, jobs: Sequence[Job]) -> list[Any]:
        """The results in the order of the jobs."""
        results = dict(self.run(label, function, shared, jobs))
        return [results[index] for index in range(len(jobs))]


def _call(function: Function, shared: Any, index: int, job: Job, owner: int | None = None) -> Any:
    """(index, result) of one job. `owner` is the process that started a pool on this machine."""
    from threadpoolctl import threadpool_limits

    if owner not in (None, os.getpid()):
        _end_with_parent()
    # Threads would fight over the workers' cores, and their number can change a sum's last bit.
    with threadpool_limits(1):
        return index, function(shared, *job)


def _on_cores(function: Function, shared: Any, jobs: Sequence[Job], count: int | None) -> Results:
    import joblib
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    count = count or joblib.cpu_count()
    left = dict(enumerate(jobs))
    if count == 1 or len(jobs) == 1:
        yield from (_call(function, shared, index, job) for index, job in left.items())
        return
    for _ in range(_RETRIES + 1):
        # A pool with as many processes as the last one is reused; starting one takes seconds.
        pool = joblib.Parallel(count, "loky", return_as="generator_unordered", batch_size=1)
        task = joblib.delayed(_call)
        calls = [task(function, shared, index, job, os.getpid()) for index, job in left.items()]
        with contextlib.suppress(TerminatedWorkerError):
            for index, result in pool(calls):
                del left[index]
                yield index, result
            return
    raise ChildProcessError(_DIED)


@functools.cache
def _end_with_parent() -> None:
    """A worker that outlived a killed sweep would go on writing into the sweep's folder."""
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _check_listening(address: str) -> None:
    """Ray itself retries a wrong address for minutes."""
    host, _, port = address.removeprefix("ray://").rpartition(":")
    if not (host and port.isdecimal() and int(port) < 2**16):
        raise ValueError(f"ray_address={address!r} must be 'auto', HOST:PORT or ray://HOST:PORT")
    try:
        socket.create_connection((host.strip("[]"), int(port)), _CONNECT_TIMEOUT_S).close()
    except OSError as error:
        raise ConnectionError(
            f"no Ray cluster answers at {address} ({error}); start one with 'ray start --head'"
        ) from None


def _on_ray(function: Function, shared: Any, jobs: Sequence[Job], most: int) -> Results:
    import ray

    remote = ray.remote(num_cpus=1, max_retries=_RETRIES)(_call)
    stored = ray.put(shared)
    waiting = list(enumerate(jobs))[::-1]
    running: list[Any] = []
    try:
        while waiting or running:
            while waiting and len(running) < most:
                running.append(remote.remote(function, stored, *waiting.pop()))
            [ready], running = ray.wait(running)
            yield ray.get(ready)
    except ray.exceptions.RayTaskError as error:
        raise error.cause from error
    except (ray.exceptions.WorkerCrashedError, ray.exceptions.OutOfMemoryError) as error:
        raise ChildProcessError(_DIED) from error
    finally:
        for task in running:
            ray.cancel(task)
