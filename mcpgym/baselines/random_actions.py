"""The baseline that needs nothing of a task but its action space."""

from typing import Any

import gymnasium as gym
import numpy as np

from mcpgym.baselines import seeds
from mcpgym.baselines.base import BACKHAUL_ID, Baseline, Knowledge


class Random(Baseline):
    """Uniformly random actions, which the episode's seed repeats."""

    name = "random"
    env_ids = (BACKHAUL_ID,)
    knows = Knowledge.NOTHING

    def decide(self) -> Any:
        env, space = self.env, self.env.action_space
        # The channel tells apart the episodes that follow one seeded reset.
        channel = np.ascontiguousarray(env.H_known[0]).view(np.uint32)
        rng = np.random.default_rng([seeds.STREAM, abs(env.np_random_seed), env.elapsed, *channel])
        if isinstance(space, gym.spaces.Box):
            return rng.uniform(space.low, space.high).astype(space.dtype)
        assert isinstance(space, gym.spaces.Discrete | gym.spaces.MultiDiscrete)
        return rng.integers(space.n if isinstance(space, gym.spaces.Discrete) else space.nvec)
