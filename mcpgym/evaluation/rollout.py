"""Plays one episode and measures it."""

import time
from typing import Any

import numpy as np

from mcpgym.agents.acting import actor_of
from mcpgym.baselines.base import Baseline
from mcpgym.baselines.seeds import takes_turns
from mcpgym.envs import SingleEnv
from mcpgym.evaluation.statistics import LEVELS

# The metrics that are means over the steps, each with its key in `info`.
_MEANS = {
    **{key: key for key in ("sum_rate", "utility", "power", "inter_links", "intra_links")},
    **{key: key for key in ("load", "backlog", "overflow")},
    "cost": "backhaul_cost",
}


def play(env: SingleEnv, policy: Any, seed: int) -> dict[str, Any]:
    """The figures of `policy` in the episode of `seed`, for `statistics.by_metric`."""
    trace, options = env.scenario.channel.trace, None
    if trace is not None and takes_turns(env.scenario):
        options = {"episode": seed % trace.n_episodes}  # consecutive seeds take turns through it
    observation, _ = env.reset(seed=seed, options=options)
    act = actor_of(policy)
    rewards, infos, seconds = [], [], []
    for _ in range(env.episode_length):
        started = time.process_time()
        action = act(observation)
        borrowed_s = policy.borrowed_s if isinstance(policy, Baseline) else 0.0
        seconds.append(time.process_time() - started + borrowed_s)
        observation, reward, _, _, info = env.step(action)
        rewards.append(float(reward))
        infos.append(info)
    # The first decision of a process also loads code. But a bound does all its work in the first.
    timed = seconds if isinstance(policy, Baseline) and policy.is_bound else seconds[1:] or seconds
    rates = np.array([info["user_rates"] for info in infos])
    means = {
        metric: float(np.mean([info[key] for info in infos]))
        for metric, key in _MEANS.items()
        if key in infos[0]
    }
    return {
        "return": sum(rewards),
        "steps": len(rewards),
        "reward": sum(rewards) / len(rewards),
        **means,
        "end_backlog": float(infos[-1]["backlog"]),
        "user_rates": rates.mean(axis=0).tolist(),
        "rate_quantiles": np.quantile(rates, LEVELS).tolist(),
        "unconverged": sum(not info["converged"] for info in infos),
        "decision_ms": 1e3 * float(np.mean(timed)),
    }
