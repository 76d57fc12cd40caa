"""A task as its single agents see it. The PettingZoo env, the VecEnv and policies share this."""

import pkgutil
from collections.abc import Iterable, Mapping
from typing import Any, cast

import numpy as np
from gymnasium import spaces

from mcpgym import _checks
from mcpgym.envs.actions import AgentActions
from mcpgym.envs.single import Simulated, simulator_of
from mcpgym.envs.task import TASKS, Agents

REWARDS = ("team", "own", "difference")
# Up to this many bytes in all, each agent gets its own copy of what the whole network is shown.
_MOST_COPIED_BYTES = 2**27


def task_with_agents(env: Any) -> str:
    """The checked id of a task with many agents."""
    offered = [task.id for task in TASKS.values() if task.agents]
    if isinstance(env, str) and env in TASKS and env not in offered:
        raise ValueError(f"{env} has one agent; use gym.make, or {' or '.join(offered)}")
    return _checks.choice("env", env, offered)


def agent_spaces(env: Simulated) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
    """One agent's observation space and action space."""
    simulator = simulator_of(env)
    actions = cast(AgentActions, simulator.actions)
    return _agent_observations(simulator.observer.space), actions.agent_space()


def _agent_observations(whole: Any) -> spaces.Space[Any]:
    if isinstance(whole, spaces.Dict):
        return spaces.Dict(dict(whole.spaces) | {"summary": _agent_observations(whole["summary"])})
    return spaces.Box(whole.low[0], whole.high[0])


def split_observation(whole: Any) -> list[Any]:
    """Each agent's observation, in arrays that share nothing with `whole`."""
    if not isinstance(whole, Mapping):
        return [row.copy() for row in whole]
    rows = split_observation(whole["summary"])
    shared = {key: part.copy() for key, part in whole.items() if key != "summary"}
    if len(rows) * sum(part.nbytes for part in shared.values()) <= _MOST_COPIED_BYTES:
        return [{"summary": row} | {k: part.copy() for k, part in shared.items()} for row in rows]
    for part in shared.values():
        part.flags.writeable = False
    return [{"summary": row} | shared for row in rows]


class AgentForm:
    """The rewards and the `info` of an env's agents. Leading axes are those of a batch.

    It has the env work out difference rewards from now on, if those are what it pays.
    """

    def __init__(self, env: Simulated, reward: str) -> None:
        self._simulator, self.kind = simulator_of(env), cast(Agents, env.task.agents)
        self.reward = _checks.choice("reward", reward, REWARDS)
        self.count = cast(AgentActions, self._simulator.actions).shape[0]
        if reward == "difference":
            self._simulator.differences = pkgutil.resolve_name(self.kind.difference_rewards)

    def rewards(self, team: Any, info: Mapping[str, Any]) -> np.ndarray:
        """(..., agents), from the env's reward and `info`."""
        if self.reward == "difference":
            return info["difference_rewards"]
        if self.reward == "own":
            return info[f"{self.kind.noun}_utility"] - info[f"{self.kind.noun}_added_cost"]
        return np.asarray(team)[..., None].repeat(self.count, axis=-1)

    def own_users(self) -> np.ndarray:
        """(envs, agents, N_U): whether an agent acts for a user in the next step."""
        return self.kind.owners(self._simulator.state)[:, None] == np.arange(self.count)[:, None]

    def keys_by_agent(self, keys: Iterable[str]) -> list[str]:
        """Those keys of `info` whose arrays `column` gives by agent."""
        return [key for key in keys if key.startswith((*self.kind.info_prefixes, "user_rates"))]

    def column(self, key: str, values: np.ndarray, own_users: np.ndarray) -> np.ndarray:
        """(..., agents, ...). An agent's "user_rates" are 0 for the users of other agents."""
        return values[..., None, :] * own_users if key == "user_rates" else values
