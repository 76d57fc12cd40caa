"""The steps of the tasks under random actions, in default steps of MCPBackhaul-v0.

The envs take short turns, so that a machine's drift hits all alike. Memory and the first use are
measured in new processes.
"""

import multiprocessing
import tempfile
import time
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import startup
from against_release import ROOT
from scaling import peak_mb
from timing import machine

BACKHAUL, SITES, LINKS, CELL_FREE = "MCPBackhaul-v0", "MCPSites-v0", "MCPLinks-v0", "MCPCellFree-v0"
TURNS, FIRST_USES = 60, 3
# The sites stand as densely as in the default network.
LARGE = {"network": {"sites": 1024, "users": 400, "side_m": 400 * (1024 / 36) ** 0.5}}


class Case(NamedTuple):
    env_id: str
    options: dict[str, Any]
    steps: int  # in a turn
    target: float | None = None  # in default steps


CASES = {
    "MCPBackhaul-v0": Case(BACKHAUL, {}, 100),
    "MCPSites-v0": Case(SITES, {}, 100),
    "MCPLinks-v0": Case(LINKS, {}, 100, 1.5),
    "MCPLinks-v0, global": Case(LINKS, {"observation_mode": "global"}, 50),
    "MCPLinks-v0, 217 sites": Case(LINKS, {"network": {"rings": 8}}, 3),
    "MCPLinks-v0, 1,027 sites": Case(LINKS, {"network": {"rings": 18}}, 1),
    "MCPCellFree-v0": Case(CELL_FREE, {}, 100, 1.5),
    "MCPCellFree-v0, global": Case(CELL_FREE, {"observation_mode": "global"}, 50),
    "MCPCellFree-v0, cell-free-book": Case(CELL_FREE, {"scenario": "cell-free-book"}, 10, 25),
    "MCPCellFree-v0, 1,024 sites and 400 users": Case(CELL_FREE, LARGE, 2, 250),
}


def started(case: Case) -> gym.Env:
    env = gym.make(f"mcpgym:{case.env_id}", **case.options)
    env.reset(seed=0)
    env.action_space.seed(0)
    return env


def turn_seconds(env: gym.Env, steps: int) -> float:
    """The mean step of a turn. Resets and the drawing of actions are not counted."""
    if env.unwrapped.elapsed + steps > env.unwrapped.episode_length:
        env.reset()
    actions = [env.action_space.sample() for _ in range(steps)]
    start = time.perf_counter()
    for action in actions:
        env.step(action)
    return (time.perf_counter() - start) / steps


def memory_mb(case: Case) -> float:
    """The peak of this process after two short episodes."""
    env = started(case)
    turn_seconds(env, 10)
    env.reset()
    turn_seconds(env, 10)
    return peak_mb()


def print_steps() -> None:
    # Before the envs are made here: a new process inherits the peak of its parent.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        peaks = [pool.apply(memory_mb, (case,)) for case in CASES.values()]
    players = [(started(case), case.steps) for case in CASES.values()]
    turns = [[turn_seconds(*player) for player in players] for _ in range(TURNS + 1)]
    means = np.mean(turns[1:], axis=0)  # the first turn loads the kernels
    print("| Env | Step (ms) | Default steps | Target | Peak memory (MB) |\n|---|---|---|---|---|")
    for (name, case), seconds, peak in zip(CASES.items(), means, peaks, strict=True):
        steps = f"{seconds * 1e3:.3g} | {seconds / means[0]:,.2f} | {case.target or ''}"
        print(f"| {name} | {steps} | {peak:,.0f} |", flush=True)


def first_use_seconds(env_id: str) -> float:
    """From a new interpreter with an empty kernel cache to the end of the first step."""
    with tempfile.TemporaryDirectory() as cache:
        return startup.seconds(ROOT, cache, "-c", startup.FIRST_STEP, env_id)


def print_first_uses() -> None:
    turns = [[first_use_seconds(each) for each in (BACKHAUL, CELL_FREE)] for _ in range(FIRST_USES)]
    backhaul, cell_free = np.mean(turns, axis=0)
    print(
        f"First use: MCPCellFree-v0 {cell_free:.1f} s, {cell_free / backhaul:.2f} times the "
        f"{backhaul:.1f} s of MCPBackhaul-v0 (target 1)"
    )


if __name__ == "__main__":
    print(machine())
    print_steps()
    print_first_uses()
