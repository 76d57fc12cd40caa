"""Policies that do not learn."""

import collections

import gymnasium as gym

from mcpgym.baselines.base import Baseline, core_of
from mcpgym.baselines.registry import parse
from mcpgym.baselines.tuning import Tuner, episode_count
from mcpgym.scenario import plug_ins

__all__ = ["make_baseline"]

# Several baselines are tuned on the same samples, which take far longer than the rest.
_recent: collections.deque[Tuner] = collections.deque(maxlen=2)


def make_baseline(name: str, env: gym.Env, *, tuning_episodes: int | None = None) -> Baseline:
    """A baseline policy for `env`, tuned for its scenario on seeds from 2,000,000.

    The policy reads the state of `env`, so it serves no other env. It works in a loop of your own
    and in Stable-Baselines3's `evaluate_policy`.

    Args:
        name: A baseline of the env's task, as the manual lists them. "no-cooperation" and "random"
            play in every task. Values after a colon are not tuned, as in
            "fixed:lam=6,n_clusters=19", "greedy:cluster_size=4" or "lookahead:shadow_price=0.1".
            The bound "hindsight" must play each episode from its first step.
        env: One env from `gym.make`, with or without wrappers. Tuning does not touch it.
        tuning_episodes: The number of episodes to tune on. Default: 192 for a network of up to 19
            antennas, and fewer for a larger one.

    Returns:
        An object with Stable-Baselines3's `predict`, and with its given and tuned values in the
            dict `parameters`. A baseline that computes its own equalizer gives a `Solution` as its
            action, which `env.step` takes too.
    """
    core = core_of(env)
    spec, count = parse(name, core), episode_count(core.scenario, tuning_episodes)
    if plug_ins(core.scenario):  # a user's object compares equal to itself, however it has changed
        return spec.tuned(Tuner(core.scenario, count))(env)
    for tuner in _recent:
        if tuner.scenario == core.scenario and tuner.episodes == count:
            return spec.tuned(tuner)(env)
    _recent.append(Tuner(core.scenario, count))
    return spec.tuned(_recent[-1])(env)
