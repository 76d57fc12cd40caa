"""What the forms with many agents cost, each beside the step that it is held to.

The two envs of a pair take short turns under the same random actions, on one thread, and are timed
in CPU time. Resets count, as they do in training. The exit code is 1 if a target is missed.
"""

import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from timing import ENV_ID, machine

import mcpgym

CELL_FREE = "MCPCellFree-v0"
TASKS = ("MCPSites-v0", "MCPLinks-v0", CELL_FREE)
N_ENVS, TURNS, STEPS = 6, 40, 50


class Player(NamedTuple):
    step: Callable[[Any], Any]
    actions: list[Any]


def sampled(space: gym.Space) -> list[np.ndarray]:
    space.seed(0)
    return [space.sample() for _ in range(STEPS)]


def gymnasium_form(env_id: str) -> Player:
    env = gym.make(env_id)
    env.reset(seed=0)
    return Player(lambda action: env.step(action)[3] and env.reset(), sampled(env.action_space))


def pettingzoo_form(env_id: str, reward: str = "team") -> Player:
    env = mcpgym.parallel_env(env_id, reward=reward)
    env.reset(seed=0)
    shape = (len(env.agents), *env.action_space(env.agents[0]).shape)
    joint = sampled(env.gym_env.action_space)

    def step(actions: dict[str, Any]) -> None:
        env.step(actions)
        if not env.agents:
            env.reset()

    return Player(step, [dict(zip(env.agents, one.reshape(shape), strict=True)) for one in joint])


def native_batch(env_id: str) -> Player:
    batch = gym.make_vec(env_id, N_ENVS, threads=1, autoreset_mode="SameStep")
    batch.reset(seed=0)
    return Player(batch.step, sampled(batch.action_space))


def agent_batch(env_id: str) -> Player:
    """Paid the team's reward, as the native batch is."""
    vec = mcpgym.agent_vec_env(env_id, N_ENVS, reward="team", threads=1)
    vec.seed(0)
    vec.reset()
    joint = native_batch(env_id).actions
    return Player(vec.step, [one.reshape(-1, *vec.action_space.shape) for one in joint])


def turn_seconds(player: Player) -> float:
    started = time.process_time()
    for action in player.actions:
        player.step(action)
    return time.process_time() - started


def time_ratio(first: Player, second: Player) -> float:
    turns = [(turn_seconds(first), turn_seconds(second)) for _ in range(TURNS + 1)]
    return float(np.divide(*np.sum(turns[1:], axis=0)))  # the first turn loads the kernels


def measured() -> Iterator[tuple[str, bool]]:
    """A line for each target, and whether it holds."""
    for task in TASKS:
        share = time_ratio(native_batch(task), agent_batch(task))
        yield f"{task}: agent_vec_env has {share:.0%} of the batch's speed (80%)", share >= 0.8
    for task in TASKS:
        steps = time_ratio(pettingzoo_form(task), gymnasium_form(task))
        yield f"{task}: a PettingZoo step costs {steps:.2f} Gymnasium steps (1.3)", steps <= 1.3
    steps = time_ratio(pettingzoo_form(CELL_FREE, "difference"), gymnasium_form(ENV_ID))
    yield f"{CELL_FREE}: with difference rewards, {steps:.2f} default steps (4)", steps <= 4


def main() -> None:
    print(f"{machine()}. Targets are in brackets.")
    missed = False
    for line, holds in measured():
        print(line + ("" if holds else " MISSED"), flush=True)
        missed |= not holds
    sys.exit(missed)


if __name__ == "__main__":
    main()
