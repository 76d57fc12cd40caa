"""The steps of MCPSites-v0 and MCPLinks-v0 under random actions, beside the default step.

The envs take short turns, so that a machine's drift hits all alike.
"""

import time
from typing import Any

import gymnasium as gym
import numpy as np
from scaling import peak_mb
from timing import ENV_ID, machine

SITES, LINKS, TURNS = "mcpgym:MCPSites-v0", "mcpgym:MCPLinks-v0", 60
# The id, its options, and the steps in a turn.
CASES: dict[str, tuple[str, dict[str, Any], int]] = {
    "MCPBackhaul-v0": (ENV_ID, {}, 100),
    "MCPSites-v0": (SITES, {}, 100),
    "MCPLinks-v0": (LINKS, {}, 100),
    "MCPLinks-v0, global": (LINKS, {"observation_mode": "global"}, 50),
    "MCPLinks-v0, 217 sites": (LINKS, {"network": {"rings": 8}}, 3),
    "MCPLinks-v0, 1,027 sites": (LINKS, {"network": {"rings": 18}}, 1),
}


def turn_seconds(env: gym.Env, steps: int) -> float:
    """The mean step of a turn. Resets and the drawing of actions are not counted."""
    if env.unwrapped.elapsed + steps > env.unwrapped.episode_length:
        env.reset()
    actions = [env.action_space.sample() for _ in range(steps)]
    started = time.perf_counter()
    for action in actions:
        env.step(action)
    return (time.perf_counter() - started) / steps


def main() -> None:
    print(machine())
    players = [(gym.make(env_id, **options), steps) for env_id, options, steps in CASES.values()]
    for env, _ in players:
        env.reset(seed=0)
        env.action_space.seed(0)
    turns = [[turn_seconds(*player) for player in players] for _ in range(TURNS + 1)]
    means = np.mean(turns[1:], axis=0)  # the first turn loads the kernels
    for name, seconds in zip(CASES, means, strict=True):
        print(f"{name}: {seconds * 1e3:.3g} ms, {seconds / means[0]:,.2f} default steps")
    print(f"peak memory of the process: {peak_mb():,.0f} MB")


if __name__ == "__main__":
    main()
