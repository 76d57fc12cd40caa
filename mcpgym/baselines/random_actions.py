"""The baseline that needs nothing of a task but its action space."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np

from mcpgym.baselines import seeds
from mcpgym.baselines.base import Baseline, Knowledge


class Random(Baseline):
    """Uniformly random actions, which the episode's seed repeats."""

    name = "random"
    knows = Knowledge.NOTHING

    def decide(self) -> Any:
        env, space = self.env, self.env.action_space
        # The env's generator moves on at each reset and at no other time, so its next number names
        # the episode. A copy is drawn from, which leaves the later episodes as they are.
        episode = int(copy.deepcopy(env.np_random).integers(2**63))
        rng = np.random.default_rng([seeds.STREAM, episode, env.elapsed])
        if isinstance(space, gym.spaces.Box):
            return rng.uniform(space.low, space.high).astype(space.dtype)
        assert isinstance(space, gym.spaces.Discrete | gym.spaces.MultiDiscrete)
        return rng.integers(space.n if isinstance(space, gym.spaces.Discrete) else space.nvec)
