"""The time and memory that the child allows itself."""

import contextlib
import faulthandler
import functools
import math
import sys

PATIENCE_S = 5.0
SLOWEST_BYTES_PER_S = 2e6
MOST_VARIABLES = 20_000
DEEPEST_NESTING = 16


class Refused(Exception):
    """A sound file is beyond a limit."""


@functools.cache
def users_memory_limit() -> float:
    """The bytes of address space that the user's own limit gave this process at its start."""
    if sys.platform != "linux":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def allow(n_bytes: int) -> None:
    """Grant the next step time and memory in proportion to the bytes that it should handle."""
    # faulthandler's timer is a C thread, so it ends the process even inside a C loop.
    faulthandler.dump_traceback_later(PATIENCE_S + n_bytes / SLOWEST_BYTES_PER_S, exit=True)
    if sys.platform == "linux":
        import resource

        with contextlib.suppress(OSError, ValueError, OverflowError):
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            with open("/proc/self/statm") as status:
                used = int(status.read().split()[0]) * resource.getpagesize()
            hard = resource.getrlimit(resource.RLIMIT_AS)[1]
            soft = min(used + 2**29 + 6 * n_bytes, users_memory_limit())
            resource.setrlimit(resource.RLIMIT_AS, (int(soft), hard))
