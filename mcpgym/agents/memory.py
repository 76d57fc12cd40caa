"""Refuses a batch of envs that cannot fit into memory, before any of it is allocated."""

import contextlib
import math
import os
from pathlib import Path
from typing import Any

from gymnasium import spaces

from mcpgym.envs import SingleEnv

# An env and its step hold about so many complex arrays of the size of H, or of its covariance.
_CHANNELS_AN_ENV = 8
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def space_bytes(space: Any) -> int:
    """Of one point."""
    if isinstance(space, spaces.Dict):
        return sum(map(space_bytes, space.values()))
    return math.prod(space.shape) * space.dtype.itemsize


def usable_bytes() -> float:
    """The least of the machine's memory, its container's and this process's limit."""
    limits = [math.inf]
    with contextlib.suppress(ImportError, ValueError):  # Windows tells neither
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text("ascii")))
    return min(limit for limit in limits if limit > 0)


def require_memory(env: SingleEnv, n_envs: int, kept_bytes: int) -> None:
    """Raise MemoryError unless `n_envs` such envs fit, if a learner keeps `kept_bytes` of each."""
    n_antennas = env.n_sites * env.antennas
    each = 16 * _CHANNELS_AN_ENV * n_antennas * env.n_users + kept_bytes
    if n_envs * each > (usable := usable_bytes()):
        fitting = int(usable / 4 // each)  # which leaves room for the learner and all else
        remedy = f"set n_envs to {fitting} or less" if fitting else "even n_envs=1 may not fit"
        raise MemoryError(
            f"n_envs={n_envs} networks of {env.n_sites:,} sites, and the steps kept of them, need "
            "at least "
            f"{n_envs * each / 1e9:,.1f} GB, and there are {usable / 1e9:,.1f} GB; {remedy}. "
            "A policy that all agents share can also be trained on a smaller network"
        )
