"""What the env that is attached to a Stable-Baselines3 model tells of the model's training."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import wrappers
from stable_baselines3.common import vec_env
from stable_baselines3.common.monitor import Monitor

from mcpgym.agents.agent_vec_env import AgentVecEnv
from mcpgym.agents.policy import map_parts
from mcpgym.agents.rewards import TrainingReward
from mcpgym.scenario import Scenario

# Classes are matched exactly, since a subclass may do anything.
_CHANGING_NOTHING = (
    *(Monitor, vec_env.VecMonitor, vec_env.VecCheckNan, vec_env.VecVideoRecorder, TrainingReward),
    *(wrappers.OrderEnforcing, wrappers.PassiveEnvChecker, wrappers.TimeLimit),
    *(wrappers.RecordEpisodeStatistics, wrappers.RecordVideo, wrappers.NormalizeReward),
)
# These keep no state, so their own `observation` serves any env.
_PURE = (wrappers.FlattenObservation, wrappers.FilterObservation, wrappers.RescaleObservation)
_CHANGING = (
    gym.ObservationWrapper,
    gym.ActionWrapper,
    wrappers.FrameStackObservation,
    wrappers.StickyAction,
)


@dataclass
class AttachedEnv:
    """A model's env, taken apart for one episode of another env.

    Attributes:
        spaces: the observation and action space below the wrappers.
        scenarios: those of the envs below the wrappers; none if they cannot be seen.
        observing: what the wrappers do to an observation, from the outermost in.
        acting: the same for an action.
        changing: the names of wrappers that change either in a way that cannot be repeated.
        unknown: the names of wrappers of which nothing tells whether they do.
        by_agent: whether each env below the wrappers is one agent.
    """

    spaces: tuple[gym.Space, gym.Space]
    scenarios: list[Scenario] = field(default_factory=list)
    observing: list[Callable[[Any], Any]] = field(default_factory=list)
    acting: list[Callable[[Any], Any]] = field(default_factory=list)
    changing: list[str] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)
    by_agent: bool = False

    @property
    def remembers(self) -> bool:
        """Whether `observing` keeps earlier observations, and so serves one env alone."""
        return any(isinstance(change, _FrameStack) for change in self.observing)


def take_apart(envs: vec_env.VecEnv) -> AttachedEnv:
    """The scenarios and wrappers of a model's env, which is left as it is."""
    layers = list(_layers(envs))
    core = layers[-1]
    found = AttachedEnv(_spaces(core), by_agent=isinstance(core, AgentVecEnv))
    for wrapper, inner in zip(layers, layers[1:], strict=False):
        kind, changes_spaces = type(wrapper), _spaces(wrapper) != _spaces(inner)
        if kind is vec_env.VecNormalize:
            if wrapper.norm_obs:
                found.observing.append(wrapper.normalize_obs)  # which updates no statistics
        elif kind is vec_env.VecFrameStack:
            found.observing.append(_FrameStack(wrapper))
        elif kind in _PURE:
            found.observing.append(wrapper.observation)
        elif kind is wrappers.RescaleAction:
            found.acting.append(wrapper.action)
        elif isinstance(wrapper, (*_CHANGING, vec_env.VecNormalize)) or changes_spaces:
            found.changing.append(kind.__name__)
        elif kind not in _CHANGING_NOTHING and not isinstance(wrapper, gym.RewardWrapper):
            found.unknown.append(kind.__name__)
    if isinstance(getattr(core, "scenario", None), Scenario):
        # The envs of a DummyVecEnv may differ, while those of our batch share one scenario.
        found.scenarios = envs.get_attr("scenario", None if isinstance(core, gym.Env) else 0)
    elif isinstance(core, vec_env.SubprocVecEnv) and not core.closed:
        # Its scenario is not asked for: a worker dies if a user's code in it cannot be pickled.
        kinds = [kind for kind in _CHANGING if any(core.env_is_wrapped(kind))]
        found.changing += [f"Gymnasium {kind.__name__}" for kind in kinds]
    return found


def _layers(env: Any) -> Iterator[Any]:
    """The wrappers from the outermost in, and last the env. A `DummyVecEnv` gives its first."""
    while isinstance(env, vec_env.VecEnvWrapper):
        yield env
        env = env.venv
    if isinstance(env, vec_env.DummyVecEnv):
        env = env.envs[0]
    while isinstance(env, gym.Wrapper):
        yield env
        env = env.env
    yield env


def _spaces(env: Any) -> tuple[gym.Space, gym.Space]:
    return env.observation_space, env.action_space


class _FrameStack:
    """Stacks the observations of one episode as a `VecFrameStack` does."""

    def __init__(self, wrapper: vec_env.VecFrameStack) -> None:
        theirs, space = wrapper.stacked_obs, wrapper.venv.observation_space
        order: Any
        if isinstance(space, gym.spaces.Dict):
            order = {key: _order(part) for key, part in theirs.sub_stacked_observations.items()}
        else:
            order = _order(theirs)
        # It begins as zeros, as after a reset.
        self._stack = vec_env.StackedObservations(1, theirs.n_stack, space, order)  # type: ignore[arg-type]

    def __call__(self, observation: Any) -> Any:
        batch = map_parts(lambda part: part[None], observation)
        stacked, _ = self._stack.update(batch, np.array([False]), [{}])
        return map_parts(lambda part: part[0], stacked)


def _order(stack: vec_env.StackedObservations) -> str:
    return "first" if stack.channels_first else "last"
