"""Policies for one agent, as policies for the whole network."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mcpgym.envs.agent_form import split_observation


class PerAgent:
    """Gives each agent's observation to `function`, and joins the actions that it returns."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function
        self.__name__ = getattr(function, "__name__", type(function).__name__)

    def predict(self, observation: Any, *_: Any, **__: Any) -> tuple[np.ndarray, None]:
        """The action of the Gymnasium env for its observation, and no state."""
        actions = [np.ravel(self._function(own)) for own in split_observation(observation)]
        if len(sizes := {len(action) for action in actions}) > 1:
            raise ValueError(
                f"{self.__name__} returned actions of the lengths {sorted(sizes)}; it must return "
                "a point of one agent's action space, also for an agent with nothing to decide"
            )
        return np.concatenate(actions), None


def per_agent(function: Callable[[Any], Any]) -> PerAgent:
    """A policy in which every agent decides by `function`, from its own observation alone.

    Args:
        function: One agent's observation -> its action, in the spaces of `parallel_env`.

    Returns:
        A policy for `evaluate` and `sweep`, which play it in the scenario's modes. Its
        `predict(observation)` gives `(action, None)` for the Gymnasium env.
    """
    if hasattr(function, "predict") or not callable(function):
        raise TypeError(
            f"per_agent takes a function of one agent's observation, not a "
            f"{type(function).__name__}. Give a Stable-Baselines3 model as it is, without per_agent"
        )
    return PerAgent(function)
