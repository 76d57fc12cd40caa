"""The PettingZoo form of the tasks with many agents."""

import copy
import pkgutil
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from mcpgym import _checks
from mcpgym.envs.actions import AgentActions
from mcpgym.envs.single import SingleEnv, simulator_of
from mcpgym.envs.task import TASKS, Agents


class AgentsEnv(ParallelEnv[str, Any, Any]):
    """A PettingZoo `ParallelEnv` over one Gymnasium env, `gym_env`. See `parallel_env`."""

    def __init__(self, gym_env: SingleEnv, reward: str) -> None:
        self.gym_env, self.render_mode = gym_env, gym_env.render_mode
        self._own_reward = _checks.choice("reward", reward, ("team", "own")) == "own"
        self.metadata = gym_env.metadata | {"name": gym_env.task.id, "is_parallelizable": True}
        self._kind = cast(Agents, gym_env.task.agents)
        joint = cast(AgentActions, simulator_of(gym_env).actions)
        self.possible_agents = [f"{self._kind.noun}_{row}" for row in range(joint.shape[0])]
        self.agents: list[str] = []
        actions, observations = joint.agent_space(), _agent_observations(gym_env.observation_space)
        self.action_spaces = {agent: copy.deepcopy(actions) for agent in self.possible_agents}
        self.observation_spaces = dict.fromkeys(self.possible_agents, observations)
        flat = spaces.flatten_space(gym_env.observation_space)
        assert isinstance(flat, spaces.Box)
        self.state_space = spaces.Box(flat.low.astype(np.float32), flat.high.astype(np.float32))
        self._observation: Any = None

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[_checks.choice("agent", agent, self.observation_spaces)]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[_checks.choice("agent", agent, self.action_spaces)]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
        """Begin an episode. `options` are those of the Gymnasium env."""
        # PettingZoo's API test passes this option, and requires it to be accepted.
        options = {name: value for name, value in (options or {}).items() if name != "options"}
        self._observation, info = self.gym_env.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return self._observations(), self._infos(info)

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:  # type: ignore[override]
        """Play one interval with an action for every agent. A refused action changes nothing."""
        joint = self._joint_action(actions)
        self._observation, reward, _, truncated, info = self.gym_env.step(joint)
        agents, rewards = self.agents, [reward] * len(self.agents)
        if self._own_reward:
            rewards = self._kind.own_rewards(info).tolist()
        self.agents = [] if truncated else agents
        return (
            self._observations(),
            dict(zip(agents, rewards, strict=True)),
            dict.fromkeys(agents, False),
            dict.fromkeys(agents, truncated),
            self._infos(info),
        )

    def _joint_action(self, actions: Mapping[str, Any]) -> np.ndarray:
        if not self.agents:
            raise ResetNeeded("no episode is under way; call reset()")
        if not isinstance(actions, Mapping):
            raise TypeError(f"actions is a {type(actions).__name__}; give a dict by agent")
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
                raise ValueError(f"the action {shown} of agent {agent!r} is no point of {space}")
            rows.append(row.ravel())
        return np.concatenate(rows)

    def _observations(self) -> dict[str, Any]:
        whole, agents = self._observation, enumerate(self.possible_agents)
        if not isinstance(whole, dict):
            return {agent: whole[row].copy() for row, agent in agents}
        return {
            agent: {k: (part[row] if k == "summary" else part).copy() for k, part in whole.items()}
            for row, agent in agents
        }

    def _infos(self, info: dict[str, Any]) -> dict[str, dict[str, Any]]:
        """The network's totals, and the agent's own entry of each array by agent."""
        totals = {name: value for name, value in info.items() if np.isscalar(value)}
        columns = {
            name: array.tolist() if array.ndim == 1 else array
            for name, array in info.items()
            if name.startswith(self._kind.info_prefixes)
        }
        return {
            agent: totals | {name: column[row] for name, column in columns.items()}
            for row, agent in enumerate(self.possible_agents)
        }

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


def _agent_observations(whole: Any) -> spaces.Space[Any]:
    if isinstance(whole, spaces.Dict):
        return spaces.Dict(dict(whole.spaces) | {"summary": _agent_observations(whole["summary"])})
    return spaces.Box(whole.low[0], whole.high[0])


def _holds(space: Any, action: np.ndarray) -> bool:
    """Whether the values are in the space. Unlike `space.contains`, whatever their dtype.

    A Box takes any finite values, since the env clips them.
    """
    if isinstance(space, spaces.Box):
        return bool(np.isfinite(action).all())
    levels = space.n if isinstance(space, spaces.Discrete) else space.nvec
    return bool(((action >= 0) & (action < levels) & (np.floor(action) == action)).all())


def parallel_env(env: str = "MCPLinks-v0", *, reward: str = "team", **options: Any) -> AgentsEnv:
    """A task in PettingZoo's parallel API, with the agents "site_0", "site_1" and so on.

    An agent's observation and action are its site's rows of the Gymnasium env's.

    Args:
        env: "MCPLinks-v0" or "MCPSites-v0".
        reward: "team" pays every agent the network's reward. "own" pays it the utility of its
            users, less the cost that its links added.
        **options: the keywords of `gym.make`: `scenario`, `render_mode` and overrides.

    Returns:
        A `ParallelEnv`. Its `gym_env` is the Gymnasium env inside. Its `state()` gives the
        observations of all sites in one flat array, a point of `state_space`.
    """
    offered = [task.id for task in TASKS.values() if task.agents]
    if env in TASKS.keys() - set(offered):
        raise ValueError(f"{env} has one agent; use gym.make, or {' or '.join(offered)}")
    make = pkgutil.resolve_name(TASKS[_checks.choice("env", env, offered)].entry_point)
    return AgentsEnv(make(**options), reward)
