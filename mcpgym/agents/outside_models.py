"""A model from outside in an env of ours: as it was trained, or not at all.

A "model" is an object with ``predict`` and with Gymnasium spaces, as those of Stable-Baselines3.
"""

from typing import Any

import numpy as np
from gymnasium import spaces

from mcpgym.agents import storage
from mcpgym.agents.policy import meanings
from mcpgym.envs import SingleEnv, make_env
from mcpgym.scenario import Scenario, scenario_dict
from mcpgym.scenario.tasks import MODES, TASK_OPTIONS

# The attribute in which `load_model` leaves the values of the scenario that gave the weights.
TRAINED_ON = "mcpgym_trained_on"

_FACTORY_REMEDY = (
    'To score it with steps of your own, give a factory that returns a function (see "Your own '
    'policy" in the manual)'
)


def is_model(policy: Any) -> bool:
    """Whether this object predicts, and says in which spaces."""
    declared = (getattr(policy, f"{kind}_space", None) for kind in ("action", "observation"))
    predicts = hasattr(policy, "predict") and not isinstance(policy, type)
    return predicts and any(isinstance(space, spaces.Space) for space in declared)


class OutsideModel:
    """A model for one episode, with what its attached env did to observations and actions.

    Attributes:
        scenarios: those of its attached envs, as far as they can be seen.
    """

    def __init__(self, model: Any) -> None:
        self._model = model
        # A `predict` of the user's own may already do what the wrappers did.
        self._stock_predict = _library_of(model.predict) in ("stable_baselines3", "sb3_contrib")
        attached = None
        if hasattr(getattr(model, "env", None), "env_is_wrapped"):  # one of SB3's VecEnvs
            from mcpgym.agents.attached import take_apart

            attached = take_apart(model.env)
        self.scenarios = attached.scenarios if attached else []
        self._unknown = attached.unknown if attached else []
        self._needs_wrappers = bool(
            attached and (attached.observing or attached.acting or attached.changing)
        )
        self._attached = attached if self._stock_predict else None
        own = getattr(model, "observation_space", None), getattr(model, "action_space", None)
        declared: tuple[Any, Any] = self._attached.spaces if self._attached else own
        self._observations: Any = declared[0]
        self._actions: Any = declared[1]

    def modes(self, scenario: Scenario) -> dict[str, str]:
        """The modes of the scenario's task that it needs. `check` refuses it if none will do."""
        if self.scenarios and self.scenarios[0].env == scenario.env:
            return {name: getattr(self.scenarios[0], name) for name in MODES}
        task, modes = TASK_OPTIONS[scenario.env], {}
        if (action_mode := type(self._actions).__name__.lower()) in task.action_mode:
            modes["action_mode"] = action_mode
        if isinstance(self._observations, spaces.Space):
            # A Dict has the shape None, which singles out "channel".
            shapes = {
                make_env(scenario, observation_mode=mode).observation_space.shape: mode
                for mode in task.observation_mode
            }
            default = task.observation_mode[0]
            modes["observation_mode"] = shapes.get(self._observations.shape, default)
        return modes

    def check(self, name: str, env: SingleEnv) -> None:
        """Raise ValueError if its observations or actions would mean something else in `env`."""
        if self._attached and self._attached.changing:
            raise ValueError(
                f"{name} was trained behind {', '.join(self._attached.changing)}, whose change to "
                f"observations or actions cannot be repeated here. {_FACTORY_REMEDY}"
            )
        misfits = [_other_meanings(trained, env.scenario) for trained in self.scenarios]
        if misfits and all(misfits):
            raise ValueError(
                f"{name} does not fit this scenario (trained against given): "
                f"{'; '.join(misfits[0])}. Score it with the options that it was trained with"
            )
        pairs = [("action", self._actions, env.action_space)]
        if self._stock_predict:
            pairs.append(("observation", self._observations, env.observation_space))
        for kind, own, given in pairs:
            if isinstance(own, spaces.Space) and not _same_space(own, given):
                raise ValueError(
                    f"{name} has the {kind} space {_space_text(own)}, but {env.scenario.env} has "
                    f"{_space_text(given)} in this scenario. Give the task (env=) and the scenario "
                    "that it was trained on, and attach its wrappers, as in "
                    f"PPO.load(file, env=wrapped). {_FACTORY_REMEDY}"
                )

    def trained_on(self) -> list[dict[str, Any]]:
        """The values of each scenario that it is known to have met."""
        values = [scenario_dict(scenario) for scenario in self.scenarios]
        if hasattr(self._model, TRAINED_ON):
            values.append(getattr(self._model, TRAINED_ON))
        return values

    def doubts(self) -> list[str]:
        """What could not be checked, each as the rest of a sentence that begins with its name."""
        doubts = []
        if not self.scenarios:
            doubts.append(
                "shows no mcpgym env that it was trained in, so only its spaces were checked; its "
                "figures are wrong if its actions stood for other values of λ or bits there, or "
                "if it needs a wrapper that is not attached, such as VecNormalize"
            )
        if self._needs_wrappers and not self._stock_predict:
            doubts.append(
                "has a predict of its own, so it is given raw observations; its figures are wrong "
                "unless that does what the wrappers of its env did"
            )
        if self._unknown:
            doubts.append(
                f"was trained behind {', '.join(self._unknown)} and is scored without; "
                "its figures are wrong if that changes observations or actions"
            )
        return doubts

    def as_policy(self) -> Any:
        """The object whose ``predict`` takes the env's observations and gives its actions."""
        return self if self._attached else self._model

    def predict(self, observation: Any, **options: Any) -> tuple[Any, Any]:
        """The model's ``predict``, between its wrappers."""
        assert self._attached is not None
        for change in reversed(self._attached.observing):
            observation = change(observation)
        action, state = self._model.predict(observation, **options)
        for change in self._attached.acting:
            action = change(action)
        return action, state


def _library_of(function: Any) -> str:
    return str(getattr(function, "__module__", "")).partition(".")[0]


def _other_meanings(trained: Scenario, given: Scenario) -> list[str]:
    """A phrase for each option by which the same numbers mean something else in `given`."""
    if trained.env != given.env:
        return [f"env: {trained.env} against {given.env}"]
    return storage.changes(meanings(trained), meanings(given))


def _same_space(own: Any, given: spaces.Space) -> bool:
    if isinstance(own, spaces.Box) and isinstance(given, spaces.Box):  # whatever their precision
        return np.array_equal([own.low, own.high], [given.low, given.high])
    return bool(own == given)


def _space_text(space: Any) -> str:
    if isinstance(space, spaces.MultiDiscrete) and space.nvec.size > 2 and not np.ptp(space.nvec):
        return f"MultiDiscrete([{space.nvec.max()}] * {space.nvec.size})"
    return " ".join(str(space).split())[:200]
