"""The PettingZoo form of the tasks in which sites decide: each site is an agent."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from mcpgym import _checks
from mcpgym.envs import FORMS
from mcpgym.envs.single import SingleEnv

_MULTI_AGENT_IDS = ("MCPSites-v0", "MCPLinks-v0")
# The arrays of `info` that have a row for each site.
_BY_SITE = ("site_", "sender_", "bits")


class SiteAgents(ParallelEnv[str, Any, Any]):
    """A PettingZoo `ParallelEnv` over one Gymnasium env, `gym_env`. See `parallel_env`."""

    def __init__(self, gym_env: SingleEnv, reward: str) -> None:
        self.gym_env, self.render_mode = gym_env, gym_env.render_mode
        self._own_reward = _checks.choice("reward", reward, ("team", "own")) == "own"
        self.metadata = gym_env.metadata | {"name": gym_env.task.id, "is_parallelizable": True}
        self.possible_agents = [f"site_{site}" for site in range(gym_env.n_sites)]
        self.agents: list[str] = []
        actions = _site_actions(gym_env)
        observations = _site_observations(gym_env.observation_space)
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
        """Play one interval with an action for every site. A refused action changes nothing."""
        joint = self._joint_action(actions)
        self._observation, reward, _, truncated, info = self.gym_env.step(joint)
        agents, rewards = self.agents, [reward] * len(self.agents)
        if self._own_reward:
            rewards = (info["site_utility"] - info["site_added_cost"]).tolist()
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
                    "a site without users"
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
            return {agent: whole[site].copy() for site, agent in agents}
        return {
            agent: {k: (part[site] if k == "summary" else part).copy() for k, part in whole.items()}
            for site, agent in agents
        }

    def _infos(self, info: dict[str, Any]) -> dict[str, dict[str, Any]]:
        """The network's totals, and the agent's own entry of each array by site."""
        totals = {name: value for name, value in info.items() if np.isscalar(value)}
        columns = {
            name: array.tolist() if array.ndim == 1 else array
            for name, array in info.items()
            if name.startswith(_BY_SITE)
        }
        return {
            agent: totals | {name: column[site] for name, column in columns.items()}
            for site, agent in enumerate(self.possible_agents)
        }

    def state(self) -> np.ndarray:
        """The observations of all sites in one flat array, for a centralized critic."""
        if self._observation is None:
            raise ResetNeeded("the env has no episode yet; call reset() first")
        flat = spaces.flatten(self.gym_env.observation_space, self._observation)
        return np.array(flat, np.float32)

    def render(self) -> Any:
        return self.gym_env.render()

    def close(self) -> None:
        self.gym_env.close()


def _site_actions(env: SingleEnv) -> spaces.Space[Any]:
    whole = env.action_space
    if not isinstance(whole, spaces.MultiDiscrete):
        return spaces.Box(-1, 1, (1,), np.float32)
    if env.task.id == "MCPSites-v0":
        return spaces.Discrete(whole.nvec[0])
    return spaces.MultiDiscrete(whole.nvec[: len(whole.nvec) // env.n_sites])


def _site_observations(whole: Any) -> spaces.Space[Any]:
    if isinstance(whole, spaces.Dict):
        return spaces.Dict(dict(whole.spaces) | {"summary": _site_observations(whole["summary"])})
    return spaces.Box(whole.low[0], whole.high[0])


def _holds(space: Any, action: np.ndarray) -> bool:
    """Whether the values are in the space. Unlike `space.contains`, whatever their dtype."""
    if isinstance(space, spaces.Box):
        return bool((abs(action) <= 1).all())
    levels = space.n if isinstance(space, spaces.Discrete) else space.nvec
    return bool(((action >= 0) & (action < levels) & (np.floor(action) == action)).all())


def parallel_env(env: str = "MCPLinks-v0", *, reward: str = "team", **options: Any) -> SiteAgents:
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
    if env in FORMS.keys() - set(_MULTI_AGENT_IDS):
        raise ValueError(f"{env} has one agent; use gym.make, or {' or '.join(_MULTI_AGENT_IDS)}")
    return SiteAgents(FORMS[_checks.choice("env", env, _MULTI_AGENT_IDS)][0](**options), reward)
