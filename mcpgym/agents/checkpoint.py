"""A model's state as plain arrays, and back. SB3's own files and ``torch.save`` use pickle."""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN, PPO

from mcpgym.agents.backhaul_policy import FLAT
from mcpgym.agents.recipe import ACTIVATIONS, POOLED, SharedRecipe, network_name
from mcpgym.agents.shared import own_network
from mcpgym.agents.storage import flatten
from mcpgym.envs import make_batch
from mcpgym.scenario import Scenario

Arrays = dict[str, np.ndarray]

# Not every algorithm has each of them. SB3 offers no public way to set the private ones.
_COUNTERS = ("num_timesteps", "_n_updates", "_episode_num", "_n_calls", "exploration_rate")
_BUFFER = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")
_MOMENTS = ("mean", "var", "count")


def _observation_moments(model: Any) -> dict[str, Any]:
    """The running statistics of each part of the observation; none if it is not normalised."""
    normaliser = model.get_vec_normalize_env()
    if normaliser is None or not normaliser.norm_obs:
        return {}
    moments = normaliser.obs_rms
    return moments if isinstance(moments, dict) else {FLAT: moments}


def _attributes(model: Any) -> dict[str, tuple[Any, str]]:
    """The numbers and small arrays of the state, each as (owner, attribute name)."""
    found = {name: (model, name) for name in _COUNTERS if hasattr(model, name)}
    moments = _observation_moments(model)
    if model.get_vec_normalize_env() is not None:
        moments = moments | {"return": model.get_vec_normalize_env().ret_rms}
    for part, running in moments.items():
        found |= {f"normalize/{part}/{name}": (running, name) for name in _MOMENTS}
    if hasattr(model, "replay_buffer"):
        found |= {f"replay/{name}": (model.replay_buffer, name) for name in ("pos", "full")}
    return found


def _buffer_views(model: Any) -> Arrays:
    """Views of the filled part of the replay buffer."""
    if not hasattr(model, "replay_buffer"):
        return {}
    buffer = model.replay_buffer
    arrays = flatten({name: getattr(buffer, name) for name in _BUFFER}, "replay/", "/")
    return {name: array[: buffer.size()] for name, array in arrays.items()}


def capture(model: Any) -> Arrays:
    """Networks, optimisers, counters, normalisation statistics and replay buffer."""
    tensors = {
        # An optimiser's other entry, param_groups, follows from the recipe.
        owner: content["state"] if "param_groups" in content else content
        for owner, content in model.get_parameters().items()
    }
    if getattr(model, "log_ent_coef", None) is not None:
        tensors["log_ent_coef"] = model.log_ent_coef
    state = {name: t.detach().numpy() for name, t in flatten(tensors, "torch/", "/").items()}
    state |= {name: np.asarray(getattr(*place)) for name, place in _attributes(model).items()}
    return state | _buffer_views(model)


def restore(model: Any, state: Arrays) -> None:
    """Put what ``capture`` took into a new model of the same recipe."""
    parameters = model.get_parameters()
    for owner, content in parameters.items():
        prefix = f"torch/{owner}/"
        if "param_groups" not in content:
            content.update({name: torch.tensor(state[prefix + name]) for name in content})
            continue
        for name in (name for name in state if name.startswith(prefix)):
            index, moment = name.removeprefix(prefix).split("/")
            content["state"].setdefault(int(index), {})[moment] = torch.tensor(state[name])
    model.set_parameters(parameters)
    if getattr(model, "log_ent_coef", None) is not None:
        model.log_ent_coef.data.copy_(torch.tensor(state["torch/log_ent_coef"]))
    for name, (owner, attribute) in _attributes(model).items():
        setattr(owner, attribute, state[name] if state[name].ndim else state[name].item())
    for name, view in _buffer_views(model).items():
        view[...] = state[name]


def export_actor(model: Any) -> tuple[dict[str, Any], Arrays]:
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
    arrays = {"steps": np.asarray(model.num_timesteps)}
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

    normaliser, moments = model.get_vec_normalize_env(), _observation_moments(model)
    for part, running in moments.items():
        arrays[f"mean/{part}"] = running.mean
        arrays[f"std/{part}"] = np.sqrt(running.var + normaliser.epsilon)
    return {"layers": layers, "clip_observations": normaliser.clip_obs if moments else None}, arrays


def export_shared(
    model: Any, recipe: SharedRecipe, scenario: Scenario
) -> tuple[dict[str, Any], Arrays]:
    """The same for a policy that all sites share."""
    entries = {
        "network": network_name(recipe.network),
        "activation": recipe.activation,
        "levels": int(model.action_space.nvec[0]),
    }
    arrays = {name: tensor.numpy() for name, tensor in model.policy.state_dict().items()}
    if recipe.network != POOLED:
        observations = make_batch(1, scenario).reset(seed=0)[0]
        local = scenario.observation_mode == "local"
        arrays |= own_network.probe(model.policy.network, observations, local)
    return entries, arrays | {"steps": np.asarray(model.num_timesteps)}


def restore_actor(model: Any, arrays: Arrays) -> None:
    """Put the exported arrays into a new model of the same recipe."""
    weights = {name: torch.tensor(array) for name, array in arrays.items() if "." in name}
    model.policy.load_state_dict(weights, strict=False)
    if isinstance(model, DQN):
        model.q_net_target.load_state_dict(model.q_net.state_dict())
    for part, running in _observation_moments(model).items():
        running.mean, running.count = arrays[f"mean/{part}"], float(arrays["steps"])
        running.var = arrays[f"std/{part}"] ** 2 - model.get_vec_normalize_env().epsilon
