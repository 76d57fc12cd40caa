"""From a new interpreter to the end of the first step, with an empty kernel cache and then again.

Usage: startup.py [FOLDER], where FOLDER holds the release's source, as in against_release.py.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from against_release import ROOT, release_source
from timing import machine

TURNS = 3
RELEASED = ("MCPBackhaul-v0", "MCPSites-v0", "MCPLinks-v0")
FIRST_STEP = """
import sys, gymnasium as gym
env = gym.make(f"mcpgym:{sys.argv[1]}")
env.reset(seed=0)
env.step(env.action_space.sample())
"""


def seconds(source: Path, cache: str, *arguments: str) -> float:
    """The wall time of a Python command."""
    variables = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(source)}
    started = time.perf_counter()
    subprocess.run([sys.executable, *arguments], cwd=source, env=variables, check=True)
    return time.perf_counter() - started


def first_and_cached(source: Path, env_id: str) -> list[float]:
    with tempfile.TemporaryDirectory() as cache:
        return [seconds(source, cache, "-c", FIRST_STEP, env_id) for _ in range(2)]


def compare(release: Path, env_id: str) -> None:
    # In turns, so that a machine's drift hits both alike.
    turns = np.array(
        [[first_and_cached(each, env_id) for each in (release, ROOT)] for _ in range(TURNS)]
    )
    for label, (before, now) in zip(("first use", "cached"), turns.T, strict=True):
        print(
            f"{env_id}, {label}: {now.mean():.1f} s, {now.mean() / before.mean():.2f} times "
            f"the release's {before.mean():.1f} s; by turn {np.round(now / before, 2)}",
            flush=True,
        )


def compile_all() -> None:
    with tempfile.TemporaryDirectory() as cache:
        wall = seconds(ROOT, cache, "-m", "mcpgym", "compile", "--quiet")
        size = sum(path.stat().st_size for path in Path(cache, "mcpgym").iterdir())
        print(f"mcpgym compile, from an empty cache: {wall:.0f} s, {size / 1e6:.1f} MB")


if __name__ == "__main__":
    print(machine())
    with release_source() as folder:
        for released in RELEASED:
            compare(folder, released)
    compile_all()
