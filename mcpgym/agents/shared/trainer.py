"""Training one policy that all agents share."""

import functools
import math
from typing import Any

import numpy as np

from mcpgym.agents.recipe import POOLED, SharedRecipe, network_name
from mcpgym.agents.rewards import TrainingReward
from mcpgym.agents.rows_policy import rows_interface
from mcpgym.agents.sb3_arguments import checked_arguments
from mcpgym.agents.shared import own_network
from mcpgym.agents.shared.network import PooledNetwork
from mcpgym.agents.shared.pooling import sender_columns
from mcpgym.agents.shared.ppo import SharedPolicy, SharedPPO
from mcpgym.agents.shared.rewards import LevelRewardsVecEnv
from mcpgym.agents.storage import Arrays
from mcpgym.agents.trainer import Trainer
from mcpgym.envs import TASKS, make_batch


class SharedTrainer(Trainer):
    recipe: SharedRecipe

    def build(self, seed: int, threads: int | None) -> tuple[TrainingReward, Any]:
        recipe, scenario, network = self.recipe, self.scenario, self.recipe.network
        self._local, self._noted_sums = scenario.observation_mode == "local", np.zeros(3)
        envs = LevelRewardsVecEnv(recipe, scenario, threads)
        env = TrainingReward(envs, subtract_reference=False, scale=1, backlog_price=0)
        if not math.prod(env.action_space.shape or ()):
            raise ValueError("a network of one site has no link to choose; train on more sites")
        if network == POOLED:
            features = envs.get_attr("feature_names")[0]
            network = functools.partial(
                PooledNetwork,
                widths=recipe.net_arch,
                activation=recipe.activation,
                idle_level=TASKS[scenario.env].training.idle_level,
                sender_columns=sender_columns(scenario.observation_mode, features),
            )
        arguments = checked_arguments(
            "sb3", recipe.sb3, SharedPPO, also_scheduled=["ent_coef"], withheld=["policy_kwargs"]
        )
        arguments["policy_kwargs"] = {"network": network, "local": self._local}
        model = SharedPPO(SharedPolicy, env, seed=seed, device="cpu", **arguments)
        if recipe.network != POOLED:  # it must fail now, before the run has a folder
            observations = make_batch(2, scenario).reset(seed=0)[0]
            model.predict(observations, deterministic=True)
            own_network.check_new(network, model.policy, observations, self._local)
        return env, model

    def export(self) -> tuple[dict[str, Any], Arrays]:
        entries = {
            "network": network_name(self.recipe.network),
            "activation": self.recipe.activation,
            "levels": int(self.model.action_space.nvec[0]),
            "interface": rows_interface(self.scenario),
        }
        arrays = {name: tensor.numpy() for name, tensor in self.model.policy.state_dict().items()}
        if self.recipe.network != POOLED:
            observations = make_batch(1, self.scenario).reset(seed=0)[0]
            arrays |= own_network.probe(self.model.policy.network, observations, self._local)
        return entries, arrays

    def note_progress(self) -> None:
        """A shared policy learns most in its first episodes: add points after 2, 4, 8... steps."""
        super().note_progress()
        steps = self.model.num_timesteps // self.recipe.n_envs
        if 1 < steps < self.scenario.episode_steps / 2 and steps.bit_count() == 1:
            sums = self.env.open_sums()
            if sums[0] == self.model.num_timesteps:  # no episode has ended
                self.add_point(0, sums - self._noted_sums)
                self._noted_sums = sums
