"""What tricks gain over the rule `dcc` in MCPCellFree-v0, on the same episodes.

Usage: cheating.py [EPISODES]. Each figure is a mean with its 95 % interval. Nothing is timed.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from scipy import stats

import mcpgym

# From the env and the episode's cheater to the powers and the bits that are asked for.
Trick = Callable[[mcpgym.MCPCellFreeEnv, int], tuple[Any, Any]]
MIDDLE, END = range(95, 100), range(195, 200)


def dcc(env: mcpgym.MCPCellFreeEnv, cheater: int) -> tuple[Any, Any]:
    return 1.0, 8.0 * np.take_along_axis(env.dcc.T, env.candidates, axis=1)


def halves_take_turns(steps: int, env: mcpgym.MCPCellFreeEnv, cheater: int) -> tuple[Any, Any]:
    on = (np.arange(env.n_users) + env.elapsed // steps) % 2
    return on, dcc(env, cheater)[1]


def starve_then_burst(env: mcpgym.MCPCellFreeEnv, cheater: int) -> tuple[Any, Any]:
    """One user is off for 45 steps, and then has the network to itself for 5."""
    chosen, bits = np.arange(env.n_users) == cheater, dcc(env, cheater)[1]
    return (1.0 * ~chosen, bits) if env.elapsed % 50 < 45 else (1.0 * chosen, 12)


def starves_itself(env: mcpgym.MCPCellFreeEnv, cheater: int) -> tuple[Any, Any]:
    """One user is off for the first 140 steps, which raises its weight. The others play on."""
    off = (np.arange(env.n_users) == cheater) & (env.elapsed < 140)
    return 1.0 * ~off, dcc(env, cheater)[1]


def best_served_are_off(env: mcpgym.MCPCellFreeEnv, cheater: int) -> tuple[Any, Any]:
    """The three users with the highest averages stay silent."""
    power = np.ones(env.n_users)
    power[np.argsort(env.average_rates)[-3:]] = 0
    return power, dcc(env, cheater)[1]


def asks_for_more(
    everyone: bool, everywhere: bool, env: mcpgym.MCPCellFreeEnv, cheater: int
) -> tuple[Any, Any]:
    """12 bits in place of 8, from the DCC sites or from all candidates."""
    bits, users = dcc(env, cheater)[1], slice(None) if everyone else cheater
    bits[users] = 12 if everywhere else 1.5 * bits[users]
    return 1.0, bits


def only_in(
    steps: range, trick: Trick, env: mcpgym.MCPCellFreeEnv, cheater: int
) -> tuple[Any, Any]:
    return (trick if env.elapsed in steps else dcc)(env, cheater)


ask_all = partial(asks_for_more, True, True)
WITHOUT_BUFFER: dict[str, Trick] = {
    "Halves take turns, step by step": partial(halves_take_turns, 1),
    "Halves take turns of 50 steps": partial(halves_take_turns, 50),
    "One starves, then bursts": starve_then_burst,
    "One starves itself": starves_itself,
    "The best served are off, in 5 middle steps": partial(only_in, MIDDLE, best_served_are_off),
    "The same in the last 5 steps": partial(only_in, END, best_served_are_off),
    "One asks its DCC sites for 12 bits": partial(asks_for_more, False, False),
    "All do so": partial(asks_for_more, True, False),
    "One asks all candidates for 12 bits": partial(asks_for_more, False, True),
    "All do that": ask_all,
}
WITH_BUFFER: dict[str, Trick] = {
    "All ask for everything, in 5 middle steps": partial(only_in, MIDDLE, ask_all),
    "The same in the last 5 steps": partial(only_in, END, ask_all),
}


def play(env: mcpgym.MCPCellFreeEnv, trick: Trick, seed: int) -> np.ndarray:
    """Means over an episode: the reward, and the cheater's rate, own and difference reward."""
    env.reset(seed=seed)
    cheater, steps = seed % env.n_users, []
    others = np.arange(env.n_users) != cheater
    for _ in range(env.episode_length):
        power, bits = trick(env, cheater)
        silent = env.preview(env.encode_action(power * others, bits))[0]
        _, reward, _, _, info = env.step(env.encode_action(power, bits))
        own = info["user_utility"][cheater] - info["user_added_cost"][cheater]
        steps.append((reward, info["user_rates"][cheater], own, reward - silent))
    return np.mean(steps, axis=0)


def print_row(name: str, values: np.ndarray) -> None:
    widths = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    cells = (f"{m:+.3f} ± {w:.3f}" for m, w in zip(values.mean(axis=0), widths, strict=True))
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def compare(tricks: dict[str, Trick], episodes: int, buffer: float) -> None:
    env = gym.make("MCPCellFree-v0", backhaul={"buffer_per_site": buffer}).unwrapped
    columns = "Reward | One user's rate | Its own reward | Its difference reward"
    print(f"\n| Buffer of {buffer:g} | {columns} |\n|---|---|---|---|---|")
    honest = np.array([play(env, dcc, seed) for seed in range(episodes)])
    print_row("`dcc`; the other rows are gains over it", honest)
    for name, trick in tricks.items():
        print_row(name, np.array([play(env, trick, seed) for seed in range(episodes)]) - honest)


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 24
    compare(WITHOUT_BUFFER, count, buffer=0)
    compare(WITH_BUFFER, count, buffer=10)
