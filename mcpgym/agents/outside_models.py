"""A model from outside in an env of ours: as it was trained, or not at all.

A "model" is an object with ``predict`` and with Gymnasium spaces, as those of Stable-Baselines3.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from mcpgym.agents import storage
from mcpgym.agents.acting import actor_of
from mcpgym.agents.policy import meanings
from mcpgym.envs import TASKS, SingleEnv, make_env
from mcpgym.envs.agent_form import agent_spaces, split_observation
from mcpgym.scenario import Scenario, scenario_dict
from mcpgym.scenario.tasks import MODES, TASK_OPTIONS

# The attribute in which `load_model` leaves the values of the scenario that gave the weights.
TRAINED_ON = "mcpgym_trained_on"

_FACTORY_REMEDY = (
    "To score it with steps of your own, give a factory that returns a function, or "
    'mcpgym.per_agent(function) (see "Your own policy" in the manual)'
)
# In the torch modules of these libraries, one sample of a batch learns nothing of another.
_KNOWN_LIBRARIES = ("torch", "stable_baselines3", "sb3_contrib", "mcpgym")


def is_model(policy: Any) -> bool:
    """Whether this object predicts, and says in which spaces."""
    declared = (getattr(policy, f"{kind}_space", None) for kind in ("action", "observation"))
    predicts = hasattr(policy, "predict") and not isinstance(policy, type)
    return predicts and any(isinstance(space, spaces.Space) for space in declared)


class OutsideModel:
    """A model for one episode, with what its attached env did to observations and actions.

    It is a model of the whole network or, if it has the spaces of one agent, of each agent.

    Attributes:
        scenarios: those of its attached envs, as far as they can be seen.
    """

    def __init__(self, model: Any) -> None:
        self._model, self._policy = model, getattr(model, "policy", model)
        # A `predict` of the user's own may already do what the wrappers did.
        self._stock_predict = _library_of(model.predict) in _KNOWN_LIBRARIES
        attached = None
        if hasattr(getattr(model, "env", None), "env_is_wrapped"):  # one of SB3's VecEnvs
            from mcpgym.agents.attached import take_apart

            attached = take_apart(model.env)
        self.scenarios = attached.scenarios if attached else []
        self._unknown = attached.unknown if attached else []
        self._trained_by_agent = bool(attached and attached.by_agent)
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
        action_mode = type(self._actions).__name__.lower()
        if action_mode == "discrete" and TASKS[scenario.env].agents:  # one entry of the action
            action_mode = "multidiscrete"
        if action_mode in task.action_mode:
            modes["action_mode"] = action_mode
        if isinstance(self._observations, spaces.Space):
            widths = {
                _last_axis(make_env(scenario, observation_mode=mode).observation_space): mode
                for mode in task.observation_mode
            }
            default = task.observation_mode[0]
            modes["observation_mode"] = widths.get(_last_axis(self._observations), default)
        return modes

    def is_for_one_agent(self, env: SingleEnv) -> bool:
        """Whether it plays each agent of `env` by itself, and not the whole network."""
        if env.task.agents is None:
            return False
        if self._trained_by_agent:
            return True
        observations, actions = agent_spaces(env)
        if self._stock_predict:
            own, given = _shape_of_rows(self._observations), _shape_of_rows(observations)
            return len(own) == len(given) and own[-1] == given[-1]
        return _same_space(self._actions, actions) and not _same_space(actions, env.action_space)

    def decides_by_agent(self, env: SingleEnv) -> bool:
        """Whether no agent's action can depend on another's observation."""
        return self.is_for_one_agent(env) or getattr(self._policy, "sees_agents_apart", False)

    def _own_spaces(self, observations: Any) -> tuple[Any, Any]:
        """Those in which it plays where an agent has these observations."""
        is_bare = not (self._attached and self._attached.observing)
        has_rows = len(observations.shape or ()) == 2
        if hasattr(self._policy, "for_candidates") and is_bare and has_rows:
            policy = self._policy.for_candidates(observations.shape[0])
            return policy.observation_space, policy.action_space
        return self._observations, self._actions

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
        owns = self._observations, self._actions
        givens = env.observation_space, env.action_space
        whose, remedy = env.scenario.env, ""
        if self.is_for_one_agent(env):
            givens, whose = agent_spaces(env), f"an agent of {whose}"
            owns = self._own_spaces(givens[0])
            remedy = "Only mcpgym.CandidatePolicy plays with any number of candidates. "
        pairs = [("action", owns[1], givens[1])]
        if self._stock_predict:
            pairs.append(("observation", owns[0], givens[0]))
        for kind, own, given in pairs:
            if isinstance(own, spaces.Space) and not _same_space(own, given):
                raise ValueError(
                    f"{name} has the {kind} space {_space_text(own)}, but {whose} has "
                    f"{_space_text(given)} in this scenario. Give the task (env=) and the scenario "
                    "that it was trained on, and attach its wrappers, as in "
                    f"PPO.load(file, env=wrapped). {remedy}{_FACTORY_REMEDY}"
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

    def as_policy(self, env: SingleEnv) -> Any:
        """The object whose ``predict`` takes the env's observations and gives its actions."""
        if not self.is_for_one_agent(env):
            return self._behind_wrappers()
        if self._keeps_samples_apart():
            return _AgentsAsBatch(self._behind_wrappers())
        return _AgentsInTurn(lambda: OutsideModel(self._model)._behind_wrappers())  # noqa: SLF001

    def _behind_wrappers(self) -> Any:
        return self if self._attached else self._model

    def _keeps_samples_apart(self) -> bool:
        """Whether it is sure to treat a batch of agents as it would treat each by itself."""
        return (
            self._stock_predict
            and not (self._attached and self._attached.remembers)
            and all(_library_of(type(part)) in _KNOWN_LIBRARIES for part in self._policy.modules())
        )

    def predict(self, observation: Any, **options: Any) -> tuple[Any, Any]:
        """The model's ``predict``, between its wrappers."""
        assert self._attached is not None
        for change in reversed(self._attached.observing):
            observation = change(observation)
        action, state = self._model.predict(observation, **options)
        for change in self._attached.acting:
            action = change(action)
        return action, state


class _AgentsAsBatch:
    """Plays a model of one agent for all agents, in one call."""

    def __init__(self, model: Any) -> None:
        self._model = model

    def predict(self, observation: Any, state: Any = None, **_: Any) -> tuple[np.ndarray, Any]:
        if isinstance(observation, Mapping):
            own = split_observation(observation)
            observation = {key: np.stack([one[key] for one in own]) for key in observation}
        actions, state = self._model.predict(observation, state=state, deterministic=True)
        return actions.ravel(), state


class _AgentsInTurn:
    """The same with a call for each agent, which has wrappers and a state of its own."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make = make
        self._actors: list[Callable[[Any], Any]] = []

    def predict(self, observation: Any, **_: Any) -> tuple[np.ndarray, None]:
        own = split_observation(observation)
        self._actors = self._actors or [actor_of(self._make()) for _ in own]
        actions = [np.ravel(act(one)) for act, one in zip(self._actors, own, strict=True)]
        return np.concatenate(actions), None


def _shape_of_rows(space: Any) -> tuple[int, ...]:
    rows = space.get("summary", space) if isinstance(space, spaces.Dict) else space
    return rows.shape or ()


def _last_axis(space: Any) -> tuple[int, ...]:
    """A Dict has none, which singles out the mode "channel"."""
    return (space.shape or ())[-1:]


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
