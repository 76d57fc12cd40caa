"""The step of this checkout beside that of a release. Usage: against_release.py [FOLDER]

FOLDER holds the release's source; by default git unpacks 1.1.0 into a temporary one. Each version
runs in a process of its own. They play the same episodes in short turns, so that a machine's drift
hits both alike.
"""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from timing import ENV_ID, machine

RELEASE, ROOT = "6575e92", Path(__file__).resolve().parents[1]
# What is timed: the env's options, the steps in a turn, and the turns.
CASES: dict[str, tuple[dict[str, Any], int, int]] = {
    "default step": ({}, 50, 400),
    "MCPSites-v0": ({"id": "mcpgym:MCPSites-v0"}, 50, 200),
    "MCPLinks-v0": ({"id": "mcpgym:MCPLinks-v0"}, 50, 200),
    "MCPLinks-v0, global": ({"id": "mcpgym:MCPLinks-v0", "observation_mode": "global"}, 50, 100),
    "forward step": ({"cooperation": {"scheme": "forward"}}, 50, 100),
    "ADMM step": ({"cooperation": {"solver": "admm"}}, 5, 80),
    "ADMM step with 2 antennas": (
        {"cooperation": {"solver": "admm"}, "network": {"antennas": 2}},
        2,
        40,
    ),
    "19 sites with 4 antennas": ({"network": {"antennas": 4}}, 5, 80),
    "61 sites with 4 antennas": ({"network": {"rings": 4, "antennas": 4}}, 1, 40),
}


def serve() -> None:
    """Play a turn for each line of input, and answer with its seconds a step."""
    envs: dict[str, gym.Env] = {}
    for line in sys.stdin:
        case, turn = json.loads(line)
        options, steps, _ = CASES[case]
        if case not in envs:
            envs[case] = gym.make(**{"id": ENV_ID, "episode_steps": steps} | options)
        envs[case].reset(seed=turn)
        envs[case].action_space.seed(turn)
        actions = [envs[case].action_space.sample() for _ in range(steps)]
        started = time.perf_counter()
        for action in actions:
            envs[case].step(action)
        print((time.perf_counter() - started) / steps, flush=True)


def start(source: Path) -> subprocess.Popen[str]:
    command, pipe = [sys.executable, __file__, "--serve"], subprocess.PIPE
    variables = os.environ | {"PYTHONPATH": str(source)}
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, env=variables, text=True)


def play(process: subprocess.Popen[str], case: str, turn: int) -> float:
    print(json.dumps([case, turn]), file=process.stdin, flush=True)
    return float(process.stdout.readline())


def compare(release: Path) -> None:
    print(machine())
    with start(release) as old, start(ROOT) as new:
        for case, (_, _, turns) in CASES.items():
            seconds = [[play(each, case, turn) for each in (old, new)] for turn in range(turns + 1)]
            before, now = 1e6 * np.mean(seconds[1:], axis=0)  # the first turn loads the kernels
            print(f"{case}: {now:,.0f} µs, {now / before:.2f} times the release's {before:,.0f} µs")


@contextlib.contextmanager
def release_source() -> Iterator[Path]:
    """The folder named on the command line, or else a temporary one with the release in it."""
    if sys.argv[1:]:
        yield Path(sys.argv[1]).resolve()
        return
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "mcpgym"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


def main() -> None:
    if sys.argv[1:] == ["--serve"]:
        serve()
        return
    with release_source() as release:
        compare(release)


if __name__ == "__main__":
    main()
