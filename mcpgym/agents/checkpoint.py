"""A model's state as plain arrays, and back. SB3's own files and ``torch.save`` use pickle."""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN

from mcpgym.agents.central_policy import FLAT
from mcpgym.agents.storage import Arrays, flatten

# Not every algorithm has each of them. SB3 offers no public way to set the private ones.
_COUNTERS = ("num_timesteps", "_n_updates", "_episode_num", "_n_calls", "exploration_rate")
_BUFFER = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")
_MOMENTS = ("mean", "var", "count")


def observation_moments(model: Any) -> dict[str, Any]:
    """The running statistics of each part of the observation; none if it is not normalised."""
    normaliser = model.get_vec_normalize_env()
    if normaliser is None or not normaliser.norm_obs:
        return {}
    moments = normaliser.obs_rms
    return moments if isinstance(moments, dict) else {FLAT: moments}


def _attributes(model: Any) -> dict[str, tuple[Any, str]]:
    """The numbers and small arrays of the state, each as (owner, attribute name)."""
    found = {name: (model, name) for name in _COUNTERS if hasattr(model, name)}
    moments = observation_moments(model)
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


def restore_actor(model: Any, arrays: Arrays) -> None:
    """Put the exported arrays into a new model of the same recipe."""
    weights = {name: torch.tensor(array) for name, array in arrays.items() if "." in name}
    model.policy.load_state_dict(weights, strict=False)
    if isinstance(model, DQN):
        model.q_net_target.load_state_dict(model.q_net.state_dict())
    for part, running in observation_moments(model).items():
        running.mean, running.count = arrays[f"mean/{part}"], float(arrays["steps"])
        running.var = arrays[f"std/{part}"] ** 2 - model.get_vec_normalize_env().epsilon
