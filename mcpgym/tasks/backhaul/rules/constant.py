"""Baselines that take the same λ and N_C in every interval."""

import math
from typing import Any

import gymnasium as gym
import numpy as np

from mcpgym.baselines.base import Baseline, Knowledge
from mcpgym.baselines.parameters import Parameter, Parameters
from mcpgym.baselines.tuning import Tuner
from mcpgym.tasks.backhaul.env import MCPBackhaulEnv
from mcpgym.tasks.backhaul.rules.samples import Samples


class Constant(Baseline):
    """Plays the parameters ``lam`` and ``n_clusters``, unless a subclass decides otherwise."""

    env: MCPBackhaulEnv
    knows = Knowledge.NOTHING

    def decide(self) -> Any:
        return self.env.encode_action(self.parameters["lam"], self.parameters["n_clusters"])


class Fixed(Constant):
    """The user's λ and N_C."""

    name = "fixed"
    parameter_types = {"lam": Parameter(float, infinite=True), "n_clusters": Parameter(int, low=1)}
    in_all = False

    def __init__(self, env: gym.Env, parameters: Parameters) -> None:
        super().__init__(env, parameters)
        self.parameters.setdefault("n_clusters", self.env.n_sites)

    @classmethod
    def check(cls, given: Parameters, env: MCPBackhaulEnv) -> None:
        if "lam" not in given:
            raise ValueError(f"it needs a λ, as in 'fixed:lam=6,n_clusters={env.n_sites}'")
        cls(env, given).decide()  # refuses a λ that no action can express


class BestFixed(Constant):
    """The λ and N_C with the best mean reward on the tuning episodes."""

    name = "best-fixed"

    @classmethod
    def tune(cls, tuner: Tuner, given: Parameters) -> Parameters:
        replay, lam, n_clusters = tuner.shared(Samples).actions
        # Of values of λ that tie the largest is safest: it adds no link on a drop not yet seen.
        best = replay.best_constant(np.arange(len(lam))[::-1], len(lam) // 10 + 1)
        return {"lam": float(lam[best]), "n_clusters": int(n_clusters[best])}


class NoCooperation(Constant):
    """Each site decodes its users from its own antennas."""

    name = "no-cooperation"
    keeps_to_grid = True

    def decide(self) -> Any:
        return self.env.encode_action(math.inf, self.env.n_sites)


class FullCooperation(Constant):
    """The LMMSE equalizer on all antennas, as one cluster or as N_B, whichever loads less."""

    name = "full-cooperation"
    keeps_to_grid = True

    def decide(self) -> Any:
        backhaul, n_sites = self.env.episode_scenario.backhaul, self.env.n_sites
        links_per_site = n_sites if backhaul.intra_model == "mesh" else 1
        one_cluster = backhaul.intra_weight * links_per_site <= n_sites
        return self.env.encode_action(0.0, 1 if one_cluster else n_sites)
