"""Baselines that follow a rule without comparing actions."""

import math
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from mcpgym.algorithms.forward.selection import forward_selection
from mcpgym.algorithms.functions import sparse_lmmse
from mcpgym.algorithms.greedy import greedy_clustering
from mcpgym.algorithms.solution import Solution
from mcpgym.baselines.base import Baseline
from mcpgym.scenario import Radio

# Keeps the baselines' random numbers apart from those that the env draws from the same seed.
_STREAM = 0xBA5E


class Fixed(Baseline):
    """The same λ and N_C in every interval."""

    name = "fixed"

    def __init__(self, env: gym.Env, parameters: Mapping[str, Any]) -> None:
        super().__init__(env, parameters)
        self.parameters.setdefault("n_clusters", self._env.n_sites)
        self._decide()  # refuses a λ that no action can express

    def _decide(self) -> Any:
        return self._env.encode_action(self.parameters["lam"], self.parameters["n_clusters"])


class BestFixed(Fixed):
    """The λ and N_C with the best mean reward on the tuning episodes."""

    name = "best-fixed"


class NoCooperation(Baseline):
    """Each site decodes its users from its own antennas."""

    name = "no-cooperation"

    def _decide(self) -> Any:
        return self._env.encode_action(math.inf, self._env.n_sites)


class FullCooperation(Baseline):
    """The LMMSE equalizer on all antennas, as one cluster or as N_B, whichever loads less."""

    name = "full-cooperation"

    def _decide(self) -> Any:
        backhaul, n_sites = self._env.scenario.backhaul, self._env.n_sites
        links_per_site = n_sites if backhaul.intra_model == "mesh" else 1
        one_cluster = backhaul.intra_weight * links_per_site <= n_sites
        return self._env.encode_action(0.0, 1 if one_cluster else n_sites)


class Random(Baseline):
    """Uniformly random actions, which the episode's seed repeats."""

    name = "random"

    def _decide(self) -> Any:
        env, space = self._env, self._env.action_space
        # The channel tells apart the episodes that follow one seeded reset.
        channel = np.ascontiguousarray(env.H_known[0]).view(np.uint32)
        rng = np.random.default_rng([_STREAM, abs(env.np_random_seed), env.elapsed, *channel])
        if isinstance(space, gym.spaces.Box):
            return rng.uniform(space.low, space.high).astype(space.dtype)
        assert isinstance(space, gym.spaces.Discrete | gym.spaces.MultiDiscrete)
        return rng.integers(space.n if isinstance(space, gym.spaces.Discrete) else space.nvec)


class Greedy(Baseline):
    """The greedy clusters that the paper compares with: no link leaves a cluster."""

    name = "greedy"

    def _decide(self) -> Solution:
        env = self._env
        # One seed for the whole episode: new starting sites in every interval would regroup the
        # network, and pay for it, for no gain.
        return greedy_clustering(
            env.H_known,
            antennas=env.antennas,
            serving=env.serving,
            seed=_STREAM + abs(env.np_random_seed),
            **self.parameters,
        )


class Static(Baseline):
    """The sparse equalizer with one absolute λ, over clusters that geography fixes."""

    name = "static"

    def __init__(self, env: gym.Env, parameters: Mapping[str, Any]) -> None:
        super().__init__(env, parameters)
        self._clusters = Radio(
            self._env.scenario.network, self._env.scenario.channel
        ).static_clusters(self.parameters.get("n_clusters"))
        self.parameters["n_clusters"] = int(self._clusters.max()) + 1

    def _decide(self) -> Solution:
        env = self._env
        return sparse_lmmse(
            env.H_known,
            self.parameters["lam"],
            antennas=env.antennas,
            serving=env.serving,
            clusters=self._clusters,
            refit=env.scenario.cooperation.refit,
        )


class Forward(Baseline):
    """Forward selection of the links that the capacity carries, each gaining more than `price`."""

    name = "forward"

    def _decide(self) -> Solution:
        env = self._env
        free = min(max(env.capacity - env.backlog, 0), env.n_sites * (env.n_sites - 1))
        return forward_selection(
            env.H_known,
            links=math.floor(free),
            price=self.parameters["price"],
            antennas=env.antennas,
            serving=env.serving,
        )
