"""A small scenario and plain rollouts to hold the library's against."""

import os
import signal

import numpy as np

import mcpgym

SMALL = {"network": {"rings": 1}, "backhaul": {"capacity_per_site": 1.5}, "episode_steps": 12}
QUICK = {"tuning_episodes": 4, "workers": 1, "progress": False}
TINY_RECIPE = {"n_envs": 2, "net_arch": [8], "sb3": {"n_steps": 16, "batch_size": 16}}


def small_env(**overrides):
    return mcpgym.MCPBackhaulEnv(SMALL, **overrides)


def rollout(env, policy, seed, **options):
    """The rewards and infos of one episode."""
    observation, _ = env.reset(seed=seed, options=options)
    rewards, infos, truncated = [], [], False
    while not truncated:
        observation, reward, _, truncated, info = env.step(policy.predict(observation)[0])
        rewards.append(reward)
        infos.append(info)
    return np.array(rewards), infos


def figures(result):
    """Everything that an evaluation measured but time."""
    metrics = [
        "return",
        "sum_rate",
        "user_rate_p5",
        "inter_links",
        "intra_links",
        "backlog",
        "unconverged",
    ]
    values = {(p, m): result.values(p, m).tolist() for p in result.policies for m in metrics}
    return values, result.parameters


def setup_notes(result):
    """The notes but for those that most short episodes have."""
    usual = ("†", "never charged", "in episodes this short")
    return [note for note in result.notes if not any(words in note for words in usual)]


def dies_once(marker, seed):
    """A policy factory whose process is killed halfway through its first episode of `seed`."""
    owner = os.getpid()

    def factory(env):
        def act(observation):
            due = (env.np_random_seed, env.elapsed) == (seed, 6) and not marker.exists()
            if due and os.getpid() != owner:
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return env.encode_action(2.0, 3)

        return act

    return factory
