"""What all baselines share: Stable-Baselines3's ``predict`` over the state of one env."""

from collections.abc import Mapping
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np

from mcpgym.algorithms.solution import Solution
from mcpgym.envs import MCPBackhaulEnv


def core_of(env: Any) -> MCPBackhaulEnv:
    """The simulator inside a Gymnasium env and its wrappers."""
    core = getattr(env, "unwrapped", None)
    if not isinstance(core, MCPBackhaulEnv):
        raise TypeError(
            f"a baseline needs one env from gym.make('MCPBackhaul-v0'), not a {type(env).__name__}"
        )
    return core


class Baseline:
    """A policy that does not learn. It reads its env, so it serves that env only.

    A decision depends on ``H_known``, the backhaul's state, the step and the episode's seed, never
    on what the policy did in earlier episodes.

    Attributes:
        parameters: the values it runs with, given or tuned.
    """

    name: ClassVar[str]

    def __init__(self, env: gym.Env, parameters: Mapping[str, Any]) -> None:
        self.parameters = dict(parameters)
        self._env = core_of(env)
        self._observation_space = env.observation_space

    def _decide(self) -> Any:
        """An action or a `Solution` for the interval that the env is in."""
        raise NotImplementedError

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, None]:
        """``(action, None)``, where the action may be a `Solution`; the env's step takes both.

        An observation in a batch of one, as a ``VecEnv`` gives it, gets a batch of one back.
        """
        batched = self._is_batch(observation)
        action = self._decide()
        if batched:
            return np.array([action], object if isinstance(action, Solution) else None), None
        return action, None

    def _is_batch(self, observation: Any) -> bool:
        space = self._observation_space
        if isinstance(space, gym.spaces.Dict) and isinstance(observation, Mapping):
            key = next(iter(space))
            space, observation = space[key], observation[key]
        if np.ndim(observation) <= len(space.shape or ()):
            return False
        if len(observation) != 1:
            raise ValueError(
                f"{self.name} got {len(observation)} observations but reads one env; "
                "make a baseline for each env"
            )
        return True

    def __repr__(self) -> str:
        return f"<baseline {self.name} {describe(self.parameters)}".rstrip() + ">"


def describe(parameters: Mapping[str, Any]) -> str:
    """The numbers among `parameters`, as they are written after a baseline's name."""
    numbers = {key: value for key, value in parameters.items() if isinstance(value, int | float)}
    return ",".join(
        f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}".lower() for k, v in numbers.items()
    )
