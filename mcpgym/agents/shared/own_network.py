"""A user's torch network: checking it, and rebuilding it from the weights that a run stores.

A run holds no code. So it also keeps a *probe*, one observation with the scores that the network
gave it, which shows whether the class that a user passes later is the one that was trained.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch

from mcpgym.agents.policy import map_parts
from mcpgym.agents.recipe import network_name
from mcpgym.agents.storage import Arrays, flatten

_PROBE, _PROBE_SCORES = "probe", "probe_scores"


def scores_of(module: torch.nn.Module, observations: Any, local: bool) -> np.ndarray:
    """For a batch of observations. If they are `local`, each site is a sample of its own."""
    given = map_parts(torch.tensor, observations)
    with torch.no_grad():
        return module.eval()(given.flatten(0, 1)[:, None] if local else given).numpy()


def probe(module: torch.nn.Module, observations: Any, local: bool) -> dict[str, np.ndarray]:
    """The arrays to store beside the weights, for the first of a batch of observations."""
    first = _first(observations)
    return flatten({_PROBE: first, _PROBE_SCORES: scores_of(module, first, local)}, "", "/")


def restored(
    network: Callable[..., Any], sizes: tuple[int, int], arrays: Arrays, local: bool
) -> torch.nn.Module:
    """`network(*sizes)` with the weights in `arrays`, if it scores their probe as it did."""
    with torch.random.fork_rng(devices=[]):  # loading must not move the user's own draws
        module = network(*sizes)
    weights = {k.partition(".")[2]: torch.tensor(v) for k, v in arrays.items() if "." in k}
    remedy = "give the class, and its arguments, as they were in training"
    try:
        module.load_state_dict(weights)
    except RuntimeError as error:
        fault = " ".join(str(error).split())
        raise ValueError(
            f"the stored weights do not fit {network_name(network)}; {remedy}: {fault}"
        ) from None
    parts = {k.partition("/")[2]: v for k, v in arrays.items() if k.startswith(f"{_PROBE}/")}
    if not _agree(scores_of(module, parts or arrays[_PROBE], local), arrays[_PROBE_SCORES]):
        raise ValueError(
            f"with the stored weights, {network_name(network)} gives other scores than it did; "
            f"{remedy}. A tensor that it draws at random must be a parameter or a registered buffer"
        )
    return module


def check_new(
    network: Callable[..., Any], policy: torch.nn.Module, observations: Any, local: bool
) -> None:
    """Refuse an untrained network that could not be loaded again, or that mixes its samples."""
    module: Any = policy.network
    arrays = {name: tensor.numpy() for name, tensor in policy.state_dict().items()}
    arrays |= probe(module, observations, local)
    rows = observations["summary"] if isinstance(observations, Mapping) else observations
    restored(network, (rows.shape[-1], arrays[_PROBE_SCORES].shape[-1]), arrays, local)
    alone = scores_of(module, _first(observations)[:, :1] if local else _first(observations), local)
    if not _agree(alone, scores_of(module, observations, local)[:1]):
        raise ValueError(
            f"the scores that {network_name(network)} gives one sample depend on the others in its "
            "batch, so a site could use what it may not see; in eval mode, mix nothing along axis 0"
        )


def _first(observations: Any) -> Any:
    return map_parts(lambda part: part[:1], observations)


def _agree(scores: np.ndarray, others: np.ndarray) -> bool:
    """But for the rounding of float32 on another processor, or in another batch."""
    scale = np.abs(others[np.isfinite(others)]).max(initial=0)
    return np.allclose(scores, others, rtol=0, atol=1e-3 * scale, equal_nan=True)
