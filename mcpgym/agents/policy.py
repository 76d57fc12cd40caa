"""What all trained policies share: their files, and the check that they fit an env."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mcpgym.agents import storage
from mcpgym.envs import TASKS, make_env
from mcpgym.envs.single import simulator_of
from mcpgym.scenario import Scenario, differences, load_scenario
from mcpgym.scenario.tasks import MODES, env_of

DESCRIPTION, WEIGHTS, SCENARIO = "policy.json", "policy.npz", "scenario.toml"

FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "tanh": np.tanh,
    "relu": lambda x: np.maximum(x, 0),
    "elu": lambda x: np.where(x > 0, x, np.expm1(np.minimum(x, 0))),
    "silu": lambda x: x * (1 + np.tanh(x / 2)) / 2,
}


def map_parts(function: Callable[[Any], Any], observation: Any) -> Any:
    """`function` of an array, or of each array of a Dict observation."""
    if isinstance(observation, Mapping):
        return {key: function(part) for key, part in observation.items()}
    return function(observation)


def scenario_of(env: Any) -> Scenario:
    """The scenario of our env in any form, under any wrappers."""
    inner: Any = getattr(env, "unwrapped", None)
    inner = getattr(inner, "gym_env", inner)  # of the PettingZoo form
    if hasattr(inner, "scenario"):
        return inner.scenario
    if hasattr(inner, "get_attr"):
        return inner.get_attr("scenario")[0]
    raise TypeError(f"env={env!r} must be an env of mcpgym")


def meanings(scenario: Scenario, *, on_grid: bool = False) -> dict[str, Any]:
    """The options that say what the numbers of an observation and an action stand for.

    `on_grid` is for a policy that keeps to the discrete levels even if the actions are a Box.
    """
    actions = TASKS[scenario.env].action_meaning(scenario, on_grid or scenario.action_mode != "box")
    return {name: getattr(scenario, name) for name in MODES} | actions


def stored_scenario(run: Path, described: Any) -> Any:
    """A run's scenario, for `load_scenario`. Only its file can name a trace kept beside it."""
    return run / SCENARIO if (run / SCENARIO).is_file() else described


class TrainedPolicy(ABC):
    """The deterministic policy of a trained agent, with Stable-Baselines3's ``predict``.

    Attributes:
        algo: "ppo", "sac" or "dqn".
        seed: the seed of its training run.
        steps: the env steps it was trained for.
        modes: its ``action_mode`` and ``observation_mode``, as keywords for the env.
        trained_on: the values of its scenario, which need no trace file to be read.
    """

    _grid_in_box: np.ndarray | None = None  # if it gives its choices as Box actions

    def __init__(self, folder: Path, env: Any = None) -> None:
        self.folder = folder.absolute()
        stored = storage.read_json(folder / DESCRIPTION)
        arrays = storage.read_arrays(folder / WEIGHTS)
        self._interface, self.trained_on = stored["interface"], stored["scenario"]
        self.algo: str = stored["algo"]
        self.seed: int = stored["seed"]
        try:
            self.steps = int(arrays["steps"])
            self.modes = {key: self._interface[key] for key in MODES}
            self._load(stored, arrays)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise ValueError(f"the policy in {folder} is damaged: {error}") from None
        if env is not None and scenario_of(env).action_mode == "box" != self.modes["action_mode"]:
            self.check_task(scenario_of(env))
            self._grid_in_box = simulator_of(make_env(scenario_of(env))).actions.grid_in_box()
            self.modes["action_mode"] = "box"

    def __repr__(self) -> str:
        return f"<TrainedPolicy {self.algo}, {self.steps:,} steps, from {self.folder}>"

    @property
    def scenario(self) -> Scenario:
        """The scenario that it is for: that of its run's file."""
        run = self.folder.parents[1] if self.folder.parent.name == "checkpoints" else self.folder
        return load_scenario(stored_scenario(run, self.trained_on))

    def digest(self) -> str | None:
        """A name for everything that decides its actions; None if a user's code is part of that."""
        import joblib

        content = {key: value for key, value in vars(self).items() if key != "folder"}
        return joblib.hash(content, "sha1")

    def check_task(self, scenario: Scenario) -> None:
        """Raise ValueError if `scenario` is for another task than the policy was trained in."""
        if (task := env_of(self.trained_on)) != scenario.env:
            raise ValueError(
                f"the policy in {self.folder} was trained in {task} and cannot play "
                f"{scenario.env}; use it with env={task!r}"
            )

    def check(self, env: Any) -> None:
        """Raise ValueError if the policy does not fit ``env``; warn if it fits but is new to it."""
        scenario = scenario_of(env)
        self.check_task(scenario)
        acting, trained = {"action_mode": scenario.action_mode}, self._interface["action_mode"]
        if scenario.action_mode == self.modes["action_mode"] != trained:
            # It gives its choices as Box actions, and that alone is no difference.
            scenario = load_scenario(scenario, action_mode=trained)
            env = make_env(scenario)
        misfits = storage.changes(self._interface | self.modes, self._interface_of(env) | acting)
        others = differences(self.trained_on, scenario)
        if misfits:
            # Where only a size misfits, its cause is among the others; the first few will do.
            causes = {phrase.partition(":")[0]: phrase for phrase in others[:3] + misfits}
            if "action_choices" in causes:
                causes["action_choices"] += " (the choices of λ and N_C, which follow the sites)"
            raise ValueError(
                f"the policy in {self.folder} does not fit this scenario (trained against "
                f"given): {'; '.join(causes.values())}"
            )
        if others:
            warnings.warn(
                f"the policy in {self.folder} was trained on another scenario (trained against "
                f"given): {'; '.join(others)}",
                stacklevel=3,
            )

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """``(action, state)`` for one raw observation, or actions for a batch of them.

        The action is always the most likely one; ``load_model`` gives a model that can sample.
        """
        if isinstance(observation, tuple):
            raise TypeError("predict takes an observation, not the (observation, info) of reset()")
        return self._actions(observation), state

    @abstractmethod
    def _load(self, stored: Mapping[str, Any], arrays: storage.Arrays) -> None:
        """Take up the network. Any error means a damaged file."""

    @abstractmethod
    def _interface_of(self, env: Any) -> dict[str, Any]:
        """What must equal the stored interface for inputs and outputs to mean the same there."""

    @abstractmethod
    def _actions(self, observation: Any) -> np.ndarray:
        """The action for one observation, or the actions for a batch."""
