"""The reward that a shared policy learns from: one for each level of each entry of an action."""

import numpy as np

from mcpgym.agents.recipe import SharedRecipe
from mcpgym.agents.rewards import INFO_KEYS
from mcpgym.agents.vec_env import SB3VecEnv
from mcpgym.backhaul import scarcity
from mcpgym.envs.alternatives import alternatives
from mcpgym.envs.single import simulator_of
from mcpgym.scenario import Scenario


class LevelRewardsVecEnv(SB3VecEnv):
    """A batch that also tells what each entry of an action would have earned at its other levels.

    The backlog that a level leaves is charged at the recipe's price. That charge stands in for
    the later steps, so the policy needs no value function.
    """

    def __init__(self, recipe: SharedRecipe, scenario: Scenario, threads: int | None) -> None:
        super().__init__(recipe.n_envs, scenario, threads=threads, info_keys=INFO_KEYS)
        self._recipe = recipe

    def level_rewards(self, actions: np.ndarray) -> np.ndarray:
        """(envs, entries, levels), for the actions that the next step is to play."""
        found, recipe = alternatives(simulator_of(self._batch), actions), self._recipe
        capacity, backlog = (x / found.sites_per_queue for x in (found.capacity, found.backlog))
        price = recipe.backlog_price * scarcity(capacity) ** recipe.scarcity
        return found.reward - price * (1 + recipe.price_growth * backlog) * found.backlog
