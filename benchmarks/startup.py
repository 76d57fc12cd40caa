"""From a new interpreter to the end of the first step, with an empty kernel cache and then again.

Usage: startup.py [FOLDER], where FOLDER holds the release's source, as in against_release.py.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from against_release import ROOT, release_source
from timing import ENV_ID, machine

FIRST_STEP = """
import gymnasium as gym
env = gym.make({!r}, cooperation={!r})
env.reset(seed=0)
env.step([0, 0])
"""


def seconds(source: Path, cache: str, *arguments: str) -> tuple[float, float]:
    """The wall time and the CPU time of a Python command."""
    variables = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(source)}
    started, cpu_before = time.perf_counter(), children_cpu_s()
    subprocess.run([sys.executable, *arguments], cwd=source, env=variables, check=True)
    return time.perf_counter() - started, children_cpu_s() - cpu_before


def children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def first_step(label: str, source: Path, cache: str, **cooperation: str) -> float:
    code = FIRST_STEP.format(ENV_ID, cooperation)
    (first, cpu), (again, _) = (seconds(source, cache, "-c", code) for _ in range(2))
    print(f"{label}: first {first:.1f} s ({cpu:.1f} s of CPU), cached {again:.2f} s", flush=True)
    return first


def compare(release: Path) -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as cache:
        before = first_step("release, default", release, cache)
    with tempfile.TemporaryDirectory() as cache:
        now = first_step("default", ROOT, cache)
        print(f"first use takes {now / before:.2f} times the release's time", flush=True)
        first_step("then forward", ROOT, cache, scheme="forward")
        first_step("then admm", ROOT, cache, solver="admm")
    with tempfile.TemporaryDirectory() as cache:
        wall, _ = seconds(ROOT, cache, "-m", "mcpgym", "compile", "--quiet")
        size = sum(path.stat().st_size for path in Path(cache, "mcpgym").iterdir())
        print(f"mcpgym compile, from an empty cache: {wall:.0f} s, {size / 1e6:.1f} MB")


if __name__ == "__main__":
    with release_source() as folder:
        compare(folder)
