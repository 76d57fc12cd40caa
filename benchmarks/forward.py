"""What the rate-driven searches cost: in an env step, and against plain NumPy.

python benchmarks/forward.py
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import mcpgym

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "algorithms" / "forward"))
import forward_reference as plain

ROUNDS = 5
EPISODES = 5
SITES = np.arange(19)


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def play(env: mcpgym.MCPBackhaulEnv, actions: np.ndarray) -> None:
    for seed, episode in enumerate(actions):
        env.reset(seed=seed)
        for action in episode:
            env.step(action)


def compare_steps() -> None:
    actions = np.random.default_rng(0).uniform(-1, 1, (EPISODES, 200, 2)).astype(np.float32)
    envs = [mcpgym.MCPBackhaulEnv(cooperation={"scheme": s}) for s in ("sparse", "forward")]
    # In turns, so that a busy machine slows both alike. The first round loads the kernels.
    times = [[seconds(partial(play, env, actions)) for env in envs] for _ in range(ROUNDS + 1)]
    sparse, forward = 1e3 * np.median(times[1:], axis=0) / actions[..., 0].size
    print(f"env step under random actions: default {sparse:.3f} ms, forward {forward:.3f} ms")
    print(f"forward / default: {forward / sparse:.2f} (target: at most 2)")


def compare_functions() -> None:
    env = mcpgym.MCPBackhaulEnv()
    env.reset(seed=0)
    H = env.H
    pairs = {
        "forward_selection(links=18)": (
            partial(mcpgym.forward_selection, H, links=18),
            partial(plain.forward, H, 1, SITES, SITES, links=18),
        ),
        "forward_selection(price=0.5)": (
            partial(mcpgym.forward_selection, H, price=0.5),
            partial(plain.forward, H, 1, SITES, SITES, price=0.5),
        ),
        "greedy_clustering(4)": (
            partial(mcpgym.greedy_clustering, H, 4, seed=0),
            partial(plain.greedy, H, 1, SITES, 4, SITES, True),
        ),
    }
    for name, (fast, slow) in pairs.items():
        compiled = 1e3 * np.median([seconds(fast) for _ in range(51)])
        print(f"{name}: {compiled:.2f} ms; the tests' plain NumPy {1e3 * seconds(slow):.0f} ms")


if __name__ == "__main__":
    with threadpool_limits(1):
        compare_steps()
        compare_functions()
