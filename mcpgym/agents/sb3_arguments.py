"""A recipe's `sb3` values as checked arguments of a Stable-Baselines3 class."""

import inspect
import math
from collections.abc import Collection
from typing import Any

import torch
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from mcpgym import _checks
from mcpgym.agents.recipe import ACTIVATIONS, Recipe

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


def _parameters(target: Any) -> dict[str, inspect.Parameter]:
    """Of a class's constructor. One that takes any keyword passes it on to its base class."""
    own = inspect.signature(target).parameters
    named = {name: one for name, one in own.items() if one.kind is not one.VAR_KEYWORD}
    return named if len(named) == len(own) else _parameters(target.__base__) | named


def checked_arguments(
    prefix: str,
    given: dict[str, Any],
    target: Any,
    *,
    also_scheduled: Collection[str] = (),
    withheld: Collection[str] = (),
) -> dict[str, Any]:
    """The recipe's values for the constructor of ``target``. Errors put `prefix` before a name."""
    parameters, scheduled = _parameters(target), (*_SCHEDULED, *also_scheduled)
    _checks.known_keys(
        f"{prefix} argument", given, sorted(parameters.keys() - {*_NOT_OFFERED, *withheld})
    )
    return {
        key: _checked(f"{prefix}.{key}", value, parameters[key].default, scheduled)
        for key, value in given.items()
    }


def make_model(algorithm: Any, policy: Any, recipe: Recipe, env: VecEnv, seed: int) -> Any:
    """An untrained model of a stock `algorithm`, with the class `policy`, as the recipe says."""
    arguments = checked_arguments("sb3", recipe.sb3, algorithm)
    network = checked_arguments("sb3.policy_kwargs", arguments.pop("policy_kwargs", {}), policy)
    network["net_arch"] = list(recipe.net_arch)
    network["activation_fn"] = getattr(torch.nn, ACTIVATIONS[recipe.activation])
    if "optimizer_kwargs" in network:  # SB3 may add to it, and the recipe must stay as it is
        network["optimizer_kwargs"] = dict(network["optimizer_kwargs"])
    try:
        return algorithm(policy, env, policy_kwargs=network, seed=seed, device="cpu", **arguments)
    except (AssertionError, TypeError, ValueError, MemoryError) as error:
        raise ValueError(f"Stable-Baselines3 refuses the recipe's sb3 values: {error}") from error
