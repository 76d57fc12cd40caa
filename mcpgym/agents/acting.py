"""Any policy as a function of the observation."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

POLICY_FORMS = (
    "A function is taken for a factory: it is called with the env, and must return an object with "
    "predict() or a function of the observation. Give a function of the whole observation as "
    "`lambda env: function`, and one of a single agent's as `mcpgym.per_agent(function)`"
)


def actor_of(policy: Any) -> Callable[[Any], Any]:
    """observation -> action for one episode, carrying a recurrent policy's state along."""
    if not hasattr(policy, "predict"):
        if callable(policy):
            return policy
        raise TypeError(f"a policy factory returned a {type(policy).__name__}. {POLICY_FORMS}")
    accepted = inspect.signature(policy.predict).parameters
    takes_all = any(parameter.kind is parameter.VAR_KEYWORD for parameter in accepted.values())
    options = {"state": None, "episode_start": np.array([True]), "deterministic": True}

    def act(observation: Any) -> Any:
        wanted = {key: value for key, value in options.items() if takes_all or key in accepted}
        answer = policy.predict(observation, **wanted)
        if not (isinstance(answer, tuple) and len(answer) == 2):
            raise TypeError(
                f"{type(policy).__name__}.predict must return (action, state), such as "
                f"(action, None), not a {type(answer).__name__}"
            )
        options.update(state=answer[1], episode_start=np.array([False]))
        return answer[0]

    return act
