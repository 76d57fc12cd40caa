"""Tables of candidates on a few intervals of each tuning episode.

Episodes differ far more by their drop than one interval does from the next, so tuning takes three
intervals from each of many drops rather than every interval of a few.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcpgym.baselines import tables
from mcpgym.baselines.names import Recipe
from mcpgym.baselines.tables import Table
from mcpgym.envs import MCPBackhaulEnv, make_env
from mcpgym.scenario import Scenario

INTERVALS = 3
_FADING_STEPS = 5  # about how long a walking user's fading lasts


class Drop(NamedTuple):
    """A tuning episode: its seed, its place in a trace, and where in it (0 to 1) to sample."""

    seed: int
    episode: int | None
    position: float


def stride(scenario: Scenario) -> int:
    """Steps between a drop's samples. What regrouping costs shows only between neighbours."""
    return 1 if tables.charges_regrouping(scenario.backhaul) else _FADING_STEPS


def sample(scenario: Scenario, drops: Sequence[Drop], recipes: Sequence[Recipe] | None) -> Table:
    """The (drops, `INTERVALS`, candidates) table of `recipes`, or with None of the action grid."""
    env = make_env(central(scenario))
    policies = None if recipes is None else [recipe(env) for recipe in recipes]
    idle = env.encode_action(math.inf, env.n_sites)
    rows = []
    for drop in drops:
        for step in _steps(_begin(env, drop), stride(scenario), drop.position):
            while env.elapsed < step:
                env.step(idle)
            if policies is None:
                rows.append(tables.sweep_grid(env, truth=True))
            else:
                rows.append(_preview_table(env, [policy._decide() for policy in policies]))
    columns = (np.array(column) for column in zip(*rows, strict=True))
    return Table(*(part.reshape(len(drops), INTERVALS, *part.shape[1:]) for part in columns))


def signalling(scenario: Scenario, drop: Drop, lam: float) -> list[float]:
    """The scalars that the decentralized solver sends at `lam` for each N_C, after one warm-up."""
    env = make_env(scenario)
    sent = []
    for n_clusters in tables.cluster_counts(env.n_sites):
        for _ in range(min(2, _begin(env, drop))):
            *_, info = env.step(env.encode_action(lam, n_clusters))
        sent.append(float(info["signalling"]))
    return sent


def central(scenario: Scenario) -> Scenario:
    """`scenario` with the native solver and the cheapest spaces: the same channels and costs."""
    cooperation = dataclasses.replace(
        scenario.cooperation, solver="native", rounds=None, rho=None, graph=None, warm_start=True
    )
    return dataclasses.replace(
        scenario, cooperation=cooperation, action_mode="box", observation_mode="summary"
    )


def mean_length(scenario: Scenario, drops: Sequence[Drop]) -> int:
    """Steps in these episodes, which a short trace cuts."""
    env = make_env(central(scenario))
    return round(float(np.mean([_begin(env, drop) for drop in drops])))


def _begin(env: MCPBackhaulEnv, drop: Drop) -> int:
    """Reset `env` to this episode, and return its length."""
    env.reset(seed=drop.seed, options=None if drop.episode is None else {"episode": drop.episode})
    return env.episode_length


def _steps(length: int, stride: int, position: float) -> list[int]:
    last = length - 1
    apart = max(1, min(stride, last // (INTERVALS - 1)))
    first = round(position * max(last - apart * (INTERVALS - 1), 0))
    return [min(first + apart * k, last) for k in range(INTERVALS)]


def _preview_table(env: MCPBackhaulEnv, decisions: Sequence[object]) -> Table:
    infos = [env.preview(decision)[1] for decision in decisions]
    paid, load, clusters = (
        np.array([info[key] for info in infos]) for key in ("utility", "load", "clusters")
    )
    return Table(paid, paid, load, tables.pair_bits(clusters, env.scenario.backhaul))
