"""Training a stock algorithm that acts for the whole network."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from mcpgym.agents.central_policy import interface
from mcpgym.agents.checkpoint import observation_moments
from mcpgym.agents.recipe import ACTIVATIONS, CentralRecipe
from mcpgym.agents.rewards import INFO_KEYS, TrainingReward
from mcpgym.agents.sb3_arguments import make_model
from mcpgym.agents.storage import Arrays
from mcpgym.agents.trainer import Trainer
from mcpgym.agents.vec_env import SB3VecEnv

_CLASSES: dict[str, Any] = {"ppo": PPO, "sac": SAC, "dqn": DQN}


class CentralTrainer(Trainer):
    recipe: CentralRecipe

    def build(self, seed: int, threads: int | None) -> tuple[TrainingReward, Any]:
        recipe = self.recipe
        envs = SB3VecEnv(recipe.n_envs, self.scenario, threads=threads, info_keys=INFO_KEYS)
        env = TrainingReward(
            envs, recipe.subtract_reference, recipe.reward_scale, recipe.backlog_price
        )
        return env, _normalised_model(recipe, env, seed)

    def export(self) -> tuple[dict[str, Any], Arrays]:
        entries, arrays = _export_actor(self.model)
        return entries | {"interface": interface(self.env)}, arrays


def _normalised_model(recipe: CentralRecipe, env: VecEnv, seed: int) -> BaseAlgorithm:
    """An untrained model on ``env``, which is normalised as the recipe says."""
    algorithm = _CLASSES[recipe.algo]
    policy = "MultiInputPolicy" if isinstance(env.observation_space, spaces.Dict) else "MlpPolicy"
    if recipe.normalize_observations or recipe.normalize_rewards:
        env = VecNormalize(
            env,
            norm_obs=recipe.normalize_observations,
            norm_reward=recipe.normalize_rewards,
            gamma=recipe.sb3.get("gamma", 0.99),
        )
    return make_model(algorithm, algorithm.policy_aliases[policy], recipe, env, seed)


def _export_actor(model: Any) -> tuple[dict[str, Any], Arrays]:
    """The deterministic policy: its entries for ``policy.json``, and its arrays."""
    policy = model.policy
    if isinstance(model, PPO):
        stages = [policy.mlp_extractor.policy_net, policy.action_net]
    elif isinstance(model, DQN):
        stages = [policy.q_net.q_net]
    else:
        stages = [policy.actor.latent_pi, policy.actor.mu]
    names = {module: name for name, module in policy.named_modules()}
    kinds = {torch_name: kind for kind, torch_name in ACTIVATIONS.items()}
    layers: list[tuple[str, Any]] = []
    arrays: Arrays = {}
    for module in (module for stage in stages for module in stage.modules()):
        if isinstance(module, torch.nn.Linear):
            layers.append(("linear", names[module]))
            arrays |= {f"{names[module]}.{k}": t.numpy() for k, t in module.state_dict().items()}
        elif isinstance(module, torch.nn.Hardtanh):
            layers.append(("clip", module.max_val))
        elif not isinstance(module, torch.nn.Sequential):
            layers.append((kinds[type(module).__name__], None))
    if policy.squash_output:
        layers.append(("tanh", None))

    normaliser, moments = model.get_vec_normalize_env(), observation_moments(model)
    for part, running in moments.items():
        arrays[f"mean/{part}"] = running.mean
        arrays[f"std/{part}"] = np.sqrt(running.var + normaliser.epsilon)
    return {"layers": layers, "clip_observations": normaliser.clip_obs if moments else None}, arrays
