"""The PettingZoo form of the tasks with many agents."""

import contextlib
import copy
import pkgutil
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from mcpgym import _checks
from mcpgym.envs.agent_form import AgentForm, agent_spaces, split_observation, task_with_agents
from mcpgym.envs.batch import limited_to
from mcpgym.envs.outcome import FIELDS
from mcpgym.envs.simulator import reset_options
from mcpgym.envs.single import SingleEnv
from mcpgym.envs.task import TASKS
from mcpgym.scenario import scenario_of_task

_SAME_EPISODES = (
    "this env is a copy, and is reset without a seed, so it plays the same episodes as all other "
    "copies; give each copy a seed of its own, or make the copies before the first reset()"
)


class AgentsEnv(ParallelEnv[str, Any, Any]):
    """A PettingZoo `ParallelEnv` over one Gymnasium env, `gym_env`. See `parallel_env`."""

    def __init__(self, gym_env: SingleEnv, reward: str) -> None:
        self.gym_env, self.render_mode = gym_env, gym_env.render_mode
        self._form = form = AgentForm(gym_env, reward)
        self.metadata = gym_env.metadata | {"name": gym_env.task.id, "is_parallelizable": True}
        self.possible_agents = [f"{form.kind.noun}_{row}" for row in range(form.count)]
        self.agents: list[str] = []
        observations, actions = agent_spaces(gym_env)
        self.action_spaces = {agent: copy.deepcopy(actions) for agent in self.possible_agents}
        self.observation_spaces = dict.fromkeys(self.possible_agents, observations)
        flat = spaces.flatten_space(gym_env.observation_space)
        assert isinstance(flat, spaces.Box)
        self.state_space = spaces.Box(flat.low.astype(np.float32), flat.high.astype(np.float32))
        self._action_space = actions
        self._observation: Any = None
        self._keys_by_agent: list[str] = []
        self._has_copied_generator = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = dict(state)
        self._has_copied_generator = self.gym_env._np_random is not None

    @property
    def np_random(self) -> np.random.Generator:
        """The generator that draws the episodes."""
        return self.gym_env.np_random

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[_checks.choice("agent", agent, self.observation_spaces)]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[_checks.choice("agent", agent, self.action_spaces)]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
        """Begin an episode. `options` are those of the Gymnasium env."""
        options = reset_options(options)
        options.pop("options", None)  # PettingZoo's API test requires this one to be accepted
        if self._has_copied_generator and seed is None:
            warnings.warn(_SAME_EPISODES, stacklevel=2)
        self._observation, info = self.gym_env.reset(seed=seed, options=options)
        self.agents, self._has_copied_generator = list(self.possible_agents), False
        self._keys_by_agent = self._form.keys_by_agent(info)
        return self._observations(), self._infos(info, self._form.own_users()[0])

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:  # type: ignore[override]
        """Play one interval with an action for every agent. A refused action changes nothing."""
        joint, own_users = self._joint_action(actions), self._form.own_users()[0]
        try:
            self._observation, reward, _, truncated, info = self.gym_env.step(joint)
        except ValueError:
            self._checked_rows(actions)  # names the agent, if the fault is in an action
            raise
        agents, rewards = self.agents, self._form.rewards(reward, info).tolist()
        self.agents = [] if truncated else agents
        return (
            self._observations(),
            dict(zip(agents, rewards, strict=True)),
            dict.fromkeys(agents, False),
            dict.fromkeys(agents, truncated),
            self._infos(info, own_users),
        )

    def _joint_action(self, actions: Mapping[str, Any]) -> np.ndarray:
        """The action of the Gymnasium env, which has yet to check its values."""
        if not self.agents:
            raise ResetNeeded("no episode is under way; call reset()")
        if not isinstance(actions, Mapping):
            raise TypeError(f"actions is a {type(actions).__name__}; give a dict by agent")
        if actions.keys() == self.action_spaces.keys():
            with contextlib.suppress(ValueError):  # ragged
                rows = np.array([actions[agent] for agent in self.possible_agents])
                if rows.shape[1:] == self._action_space.shape:
                    return rows.ravel()
        return np.concatenate(self._checked_rows(actions))

    def _checked_rows(self, actions: Mapping[str, Any]) -> list[np.ndarray]:
        _checks.known_keys("agent", actions, self.action_spaces)
        rows = []
        for agent, space in self.action_spaces.items():
            if agent not in actions:
                raise ValueError(
                    f"agent {agent!r} has no action; give one for each of env.agents, also for "
                    "one that has nothing to decide"
                )
            try:
                row = np.asarray(actions[agent])
            except ValueError:  # ragged
                row = np.array(None)
            if row.dtype.kind not in "fiu" or row.shape != space.shape or not _holds(space, row):
                shown = " ".join(repr(actions[agent]).split())[:200]
                raise ValueError(
                    f"the action {shown} of agent {agent!r} is no point of {space}"
                ) from None
            rows.append(row.ravel())
        return rows

    def _observations(self) -> dict[str, Any]:
        whole = self._observation
        # The rows of one copy are quicker than a copy of each row.
        rows = split_observation(whole) if isinstance(whole, dict) else whole.copy()
        return dict(zip(self.possible_agents, rows, strict=False))

    def _infos(self, info: dict[str, Any], own_users: np.ndarray) -> dict[str, dict[str, Any]]:
        """The network's totals, and the agent's own entry of each array by agent."""
        # Copying a dict that has all its keys is quicker than building one for each agent.
        totals = {key: info[key] for key in (*FIELDS, *self._keys_by_agent)}
        infos = [totals.copy() for _ in self.possible_agents]
        for key in self._keys_by_agent:
            column = self._form.column(key, info[key], own_users)
            values = column.tolist() if column.ndim == 1 else column
            for own, value in zip(infos, values, strict=False):
                own[key] = value
        return dict(zip(self.possible_agents, infos, strict=True))

    def state(self) -> np.ndarray:
        """The observations of all agents in one flat array, for a centralized critic."""
        if self._observation is None:
            raise ResetNeeded("the env has no episode yet; call reset() first")
        flat = spaces.flatten(self.gym_env.observation_space, self._observation)
        return np.array(flat, np.float32)

    def render(self) -> Any:
        return self.gym_env.render()

    def close(self) -> None:
        self.gym_env.close()


def _holds(space: Any, action: np.ndarray) -> bool:
    """Whether the values are in the space. Unlike `space.contains`, whatever their dtype.

    A Box takes any finite values, since the env clips them.
    """
    if isinstance(space, spaces.Box):
        return bool(np.isfinite(action).all())
    levels = space.n if isinstance(space, spaces.Discrete) else space.nvec
    return bool(((action >= 0) & (action < levels) & (np.floor(action) == action)).all())


def parallel_env(
    env: str = "MCPLinks-v0",
    *,
    reward: str = "team",
    max_cycles: int | None = None,
    max_episode_steps: int | None = None,
    disable_env_checker: bool | None = None,
    **options: Any,
) -> AgentsEnv:
    """A task in PettingZoo's parallel API, with agents such as "site_0" or "user_0".

    An agent's observation and action are its rows of the Gymnasium env's.

    Args:
        env: "MCPSites-v0" or "MCPLinks-v0", whose agents are sites, or "MCPCellFree-v0", whose
            agents are users.
        reward: "team" pays every agent the network's reward. "own" pays it the utility of its
            users, less the cost that its links added. "difference" pays it the network's reward,
            less what that would have been had this agent alone stayed silent.
        max_cycles: PettingZoo's name for the option `episode_steps`.
        max_episode_steps: ends episodes sooner than the scenario does. -1 is no limit.
        disable_env_checker: is taken as in `gym.make`. This form has no checker to disable.
        **options: the other keywords of `gym.make`: `scenario`, `render_mode` and overrides.

    Returns:
        A `ParallelEnv`. Its `gym_env` is the Gymnasium env inside. Its `state()` gives the
        observations of all agents in one flat array, a point of `state_space`.
    """
    make = pkgutil.resolve_name(TASKS[task_with_agents(env)].entry_point)
    if max_cycles is not None:
        steps = options.setdefault("episode_steps", _checks.integer("max_cycles", max_cycles, 1))
        if steps != max_cycles:
            raise ValueError(f"max_cycles={max_cycles} contradicts episode_steps={steps}; drop one")
    scenario, render_mode = options.pop("scenario", None), options.pop("render_mode", None)
    scenario = limited_to(max_episode_steps, scenario_of_task(env, scenario, options))
    return AgentsEnv(make(scenario, render_mode=render_mode), reward)
