"""From a recipe to a Stable-Baselines3 model."""

import functools
import inspect
import math
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from mcpgym import _checks
from mcpgym.agents.policy import scenario_of
from mcpgym.agents.recipe import ACTIVATIONS, POOLED, BackhaulRecipe, SharedRecipe
from mcpgym.agents.shared import own_network
from mcpgym.agents.shared.network import PooledNetwork
from mcpgym.agents.shared.pooling import sender_columns
from mcpgym.agents.shared.ppo import SharedPolicy, SharedPPO
from mcpgym.envs import make_batch, make_env

_CLASSES: dict[str, Any] = {"ppo": PPO, "sac": SAC, "dqn": DQN}

# Arguments that train sets itself, or that take objects or keep state which a run cannot store.
_NOT_OFFERED = {
    *("policy", "env", "seed", "device", "verbose", "tensorboard_log", "_init_setup_model"),
    *("action_noise", "optimize_memory_usage", "replay_buffer_class", "replay_buffer_kwargs"),
    *("rollout_buffer_class", "rollout_buffer_kwargs", "observation_space", "action_space"),
    *("lr_schedule", "net_arch", "activation_fn", "optimizer_class", "normalize_images"),
    *("features_extractor_class", "features_extractor_kwargs"),
}
_SCHEDULED: tuple[str, ...] = ("learning_rate", "clip_range", "clip_range_vf")
_FRACTIONS = ("gamma", "gae_lambda", "tau", "exploration_initial_eps", "exploration_final_eps")
_LEAST = {"learning_starts": 0, "gradient_steps": -1, "sde_sample_freq": -1}
_NO_LINK = {"MCPLinks-v0": 0, "MCPSites-v0": -1}  # the level of 0 bits, and that of λ = ∞
_SIGNED = ("log_std_init", "target_entropy")


def _checked(name: str, value: Any, default: Any, scheduled: tuple[str, ...]) -> Any:
    """One argument, held to the type of its default: SB3 would notice only during training."""
    key = name.rpartition(".")[2]
    if isinstance(value, dict) and key in scheduled:
        _checks.known_keys(f"key of the schedule {name}", value, ("start", "end"))
        ends = (_checks.number(f"{name}.{end}", value.get(end), 0) for end in ("start", "end"))
        return LinearSchedule(next(ends), next(ends), end_fraction=1.0)
    if key.endswith("_kwargs"):
        if not isinstance(value, dict):
            raise TypeError(f"{name}={value!r} must be a table")
        return value
    if isinstance(default, bool):
        return _checks.flag(name, value)
    if isinstance(default, str) and isinstance(value, str):  # SAC's "auto"
        return value
    if isinstance(default, int) and key not in (*_SIGNED, "max_grad_norm"):
        return _checks.integer(name, value, _LEAST.get(key, 1))
    if key == "exploration_fraction":
        return _checks.number(name, value, 0, 1, strict=True)
    low = -math.inf if key in _SIGNED else 0
    return _checks.number(name, value, low, 1 if key in _FRACTIONS else math.inf)


def _arguments(prefix: str, given: dict[str, Any], target: Any) -> dict[str, Any]:
    """The recipe's values for the constructor of ``target``."""
    parameters = inspect.signature(target).parameters
    scheduled, offered = _SCHEDULED, set(parameters) - _NOT_OFFERED
    if target is SharedPPO:
        scheduled, offered = (*scheduled, "ent_coef"), offered - {"policy_kwargs"}
    _checks.known_keys(f"{prefix} argument", given, sorted(offered))
    return {
        key: _checked(f"{prefix}.{key}", value, parameters[key].default, scheduled)
        for key, value in given.items()
    }


def make_model(recipe: BackhaulRecipe, env: VecEnv, seed: int) -> BaseAlgorithm:
    """An untrained model on ``env``, which is normalised as the recipe says."""
    algorithm = _CLASSES[recipe.algo]
    policy = "MultiInputPolicy" if isinstance(env.observation_space, spaces.Dict) else "MlpPolicy"
    arguments = _arguments("sb3", recipe.sb3, algorithm)
    network = _arguments(
        "sb3.policy_kwargs", arguments.pop("policy_kwargs", {}), algorithm.policy_aliases[policy]
    )
    network["net_arch"] = list(recipe.net_arch)
    network["activation_fn"] = getattr(torch.nn, ACTIVATIONS[recipe.activation])
    if "optimizer_kwargs" in network:  # SB3 may add to it, and the recipe must stay as it is
        network["optimizer_kwargs"] = dict(network["optimizer_kwargs"])
    if recipe.normalize_observations or recipe.normalize_rewards:
        env = VecNormalize(
            env,
            norm_obs=recipe.normalize_observations,
            norm_reward=recipe.normalize_rewards,
            gamma=arguments.get("gamma", 0.99),
        )
    try:
        return algorithm(policy, env, policy_kwargs=network, seed=seed, device="cpu", **arguments)
    except (AssertionError, TypeError, ValueError, MemoryError) as error:
        raise ValueError(f"Stable-Baselines3 refuses the recipe's sb3 values: {error}") from error


def make_shared_model(recipe: SharedRecipe, env: VecEnv, seed: int) -> SharedPPO:
    """An untrained shared policy on ``env``."""
    scenario, network = scenario_of(env), recipe.network
    if not math.prod(env.action_space.shape or ()):
        raise ValueError("a network of one site has no link to choose; train on more sites")
    if network == POOLED:
        features = make_env(scenario).feature_names
        network = functools.partial(
            PooledNetwork,
            widths=recipe.net_arch,
            activation=recipe.activation,
            idle_level=_NO_LINK[scenario.env],
            sender_columns=sender_columns(scenario.observation_mode, features),
        )
    arguments = _arguments("sb3", recipe.sb3, SharedPPO)
    local = scenario.observation_mode == "local"
    arguments["policy_kwargs"] = {"network": network, "local": local}
    model = SharedPPO(SharedPolicy, env, seed=seed, device="cpu", **arguments)
    if recipe.network != POOLED:  # it must fail now, before the run has a folder
        observations = make_batch(2, scenario).reset(seed=0)[0]
        model.predict(observations, deterministic=True)
        own_network.check_new(network, model.policy, observations, local)
    return model
