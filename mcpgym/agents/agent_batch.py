"""The networks of one scenario, stepped as one batch and told agent by agent."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mcpgym.agents.vec_env import Options, SB3VecEnv, VecEnvStepReturn
from mcpgym.envs.agent_form import AgentForm, agent_spaces, split_observation
from mcpgym.envs.outcome import FIELDS
from mcpgym.envs.single import simulator_of
from mcpgym.scenario import Scenario


class AgentBatch(SB3VecEnv):
    """As a `VecEnv`, each network is an env. `reset_agents` and `step_agents` go by agent."""

    def __init__(
        self,
        n_networks: int,
        scenario: Scenario,
        reward: str,
        agent_keys: Sequence[str],
        **options: Any,
    ) -> None:
        super().__init__(n_networks, scenario, **options)
        self._form, self._agent_keys = AgentForm(self._batch, reward), agent_keys
        self.agents_each, self.agent_spaces = self._form.count, agent_spaces(self._batch)
        self._team_returns, self._steps = np.zeros((2, n_networks))
        self._info: dict[str, np.ndarray] = {}

    def _step_infos(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        self._info = info  # as the batch gave it: an array for each key
        return [{} for _ in range(self.num_envs)]

    def reset_agents(self) -> Any:
        """Start a new episode in every network."""
        observations = self.reset()
        self._team_returns[:] = self._steps[:] = 0
        return _by_agent(observations)

    def checked_options(self, options: Options) -> list[dict[str, Any]]:
        """What `set_options` would keep, or its refusal."""
        return self._checked(options)

    def check_actions(self, actions: np.ndarray) -> None:
        """Raise the ValueError that `step_agents` would."""
        simulator_of(self._batch).actions.decode_all(actions.reshape(self.num_envs, -1))

    def step_agents(self, actions: np.ndarray) -> VecEnvStepReturn:
        """Step every network, and restart those that finish."""
        form, own_users = self._form, self._form.own_users()
        observations, _, dones, by_network = self.step(actions.reshape(self.num_envs, -1))
        team = self._info["utility"] - self._info["backhaul_cost"]
        rewards = np.where(own_users.any(axis=2), form.rewards(team, self._info), 0.0)
        infos = [
            {"team_reward": reward, "TimeLimit.truncated": done}
            for reward, done in zip(team.tolist(), dones.tolist(), strict=True)
            for _ in range(form.count)
        ]
        for key in self._agent_keys:
            for own, value in zip(infos, self._column(key, own_users), strict=True):
                own[key] = value
        self._team_returns += team
        self._steps += 1
        for row in np.flatnonzero(dones).tolist():
            agents = infos[row * form.count : (row + 1) * form.count]
            self._end_episode(row, by_network[row]["terminal_observation"], agents)
        rewards = rewards.astype(np.float32).ravel()
        return _by_agent(observations), rewards, dones.repeat(form.count), infos

    def _column(self, key: str, own_users: np.ndarray) -> Any:
        """The last step's entry of `info`, for each agent."""
        values = self._info[key]
        if key in FIELDS:
            return values.repeat(self._form.count).tolist()
        values = self._form.column(key, values, own_users)
        return values.ravel().tolist() if values.ndim == 2 else np.concatenate(values)

    def _end_episode(self, row: int, last: Any, infos: list[dict[str, Any]]) -> None:
        team_return, steps = self._team_returns[row].item(), int(self._steps[row])
        self._team_returns[row] = self._steps[row] = 0
        for info, observation in zip(infos, split_observation(last), strict=True):
            info["terminal_observation"], info["team_return"] = observation, team_return
            info["episode"] = {"r": team_return, "l": steps}


def _by_agent(observations: Any) -> Any:
    """The observations of a batch of networks, as those of all their agents."""
    if not isinstance(observations, Mapping):
        return observations.reshape(-1, *observations.shape[2:])
    count = observations["summary"].shape[1]
    return {
        key: _by_agent(part) if key == "summary" else part.repeat(count, axis=0)
        for key, part in observations.items()
    }
