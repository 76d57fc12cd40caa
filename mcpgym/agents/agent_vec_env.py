"""Stable-Baselines3's ``VecEnv`` in which each agent of each network is an env."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mcpgym import _checks
from mcpgym.agents.memory import require_memory, space_bytes
from mcpgym.agents.vec_env import (
    Options,
    SB3VecEnv,
    VecEnv,
    VecEnvIndices,
    VecEnvObs,
    VecEnvStepReturn,
)
from mcpgym.envs import BatchEnv, make_env
from mcpgym.envs.agent_form import AgentForm, agent_spaces, split_observation, task_with_agents
from mcpgym.envs.batch import limited_to
from mcpgym.envs.outcome import FIELDS
from mcpgym.scenario import Scenario, scenario_of_task


class AgentVecEnv(VecEnv):
    """See `agent_vec_env`."""

    def __init__(self, networks: "_Networks", reward: str, info_keys: Sequence[str]) -> None:
        self._networks, self._form = networks, AgentForm(networks.batch, reward)
        self._info_keys = info_keys
        self._team_returns, self._steps = np.zeros((2, networks.num_envs))
        super().__init__(networks.num_envs * self._form.count, *agent_spaces(networks.batch))
        self.metadata = networks.metadata

    @property
    def scenario(self) -> Scenario:
        """The options that the networks were made with."""
        return self._networks.scenario

    @property
    def feature_names(self) -> tuple[str, ...]:
        """The name of each entry along the last axis of an observation."""
        return self._networks.batch.feature_names

    def seed(self, seed: int | None = None) -> Sequence[None | int]:
        """At the next reset, network i gets the seed `seed + i`. Returns each agent's."""
        return [one for one in self._networks.seed(seed) for _ in range(self._form.count)]

    def set_options(self, options: Options = None) -> None:
        """As in `SB3VecEnv`. A list has an entry for each network."""
        self._networks.set_options(options)

    def set_episode_options(self, options: Options = None) -> None:
        """As in `SB3VecEnv`. A list has an entry for each network."""
        self._networks.set_episode_options(options)

    def reset(self) -> VecEnvObs:
        """Start a new episode in every network."""
        observations = self._networks.reset()
        self._team_returns[:] = self._steps[:] = 0
        return _by_agent(observations)

    def step_async(self, actions: np.ndarray) -> None:
        """Keep the actions, one an agent, for ``step_wait``."""
        wanted = (self.num_envs, *self.action_space.shape)  # type: ignore[misc]
        if np.shape(actions) != wanted:
            raise ValueError(
                f"the actions have shape {np.shape(actions)}; give one for each agent, {wanted}"
            )
        self._networks.step_async(np.reshape(actions, (self._networks.num_envs, -1)))

    def step_wait(self) -> VecEnvStepReturn:
        """Step every network, and restart those that finish."""
        form, own_users = self._form, self._form.own_users()
        observations, _, dones, by_network = self._networks.step_wait()
        info = self._networks.info
        team = info["utility"] - info["backhaul_cost"]
        rewards = np.where(own_users.any(axis=2), form.rewards(team, info), 0.0)
        infos = [
            {"team_reward": reward, "TimeLimit.truncated": done}
            for reward, done in zip(team.tolist(), dones.tolist(), strict=True)
            for _ in range(form.count)
        ]
        for key in self._info_keys:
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
        """The last step's entry of `info`, for each env."""
        values = self._networks.info[key]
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

    def close(self) -> None:
        """Release the networks' figures."""
        self._networks.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        """One picture a network, under ``render_mode="rgb_array"``."""
        return self._networks.get_images()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute that the agents share, such as ``scenario``, once for each env."""
        is_own = attr_name in ("observation_space", "action_space")
        value = getattr(self, attr_name) if is_own else self._networks.get_attr(attr_name, 0)[0]
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Refused: a batch has no single env objects."""
        self._networks.set_attr(attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Only ``render`` is offered. It gives the picture of each agent's network."""
        if method_name != "render":
            raise AttributeError(
                f"a batch cannot call {method_name!r} on single agents; use mcpgym.parallel_env"
            )
        frames = self.get_images()
        return [frames[i // self._form.count] for i in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """False for every env: Gymnasium's single-env wrappers cannot go inside a batch."""
        return [False for _ in self._get_indices(indices)]


class _Networks(SB3VecEnv):
    """Keeps the `info` of the last step as the batch gave it: an array for each key."""

    info: dict[str, np.ndarray]

    @property
    def batch(self) -> BatchEnv:
        return self._batch

    def _step_infos(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        self.info = info
        return [{} for _ in range(self.num_envs)]


def _by_agent(observations: Any) -> Any:
    """The observations of a batch of networks, as those of all their agents."""
    if not isinstance(observations, Mapping):
        return observations.reshape(-1, *observations.shape[2:])
    count = observations["summary"].shape[1]
    return {
        key: _by_agent(part) if key == "summary" else part.repeat(count, axis=0)
        for key, part in observations.items()
    }


def agent_vec_env(
    env: str = "MCPCellFree-v0",
    n_envs: int = 6,
    *,
    reward: str = "difference",
    info_keys: Sequence[str] = (),
    threads: int | None = None,
    max_episode_steps: int | None = None,
    render_mode: str | None = None,
    **options: Any,
) -> AgentVecEnv:
    """A task with many agents as a `VecEnv` of Stable-Baselines3, in which each agent is an env.

    A stock algorithm on it learns one policy that all agents share, and `evaluate` takes that model
    as it is. The envs go network by network, and have the spaces of `parallel_env`'s agents.

    Each info has the network's `team_reward`. A finished network restarts within the step. Its
    agents' infos then have `terminal_observation`, a true `TimeLimit.truncated`, and the sum of the
    team's rewards as `team_return` and in `episode`, from which Stable-Baselines3 logs it. A site
    without users has nothing to decide: its action is ignored, and it is paid 0.

    Args:
        env: "MCPSites-v0", "MCPLinks-v0" or "MCPCellFree-v0".
        n_envs: The number of networks. The `VecEnv` has this many times their agents.
        reward: "team", "own" or "difference", as in `parallel_env`.
        info_keys: Further entries for the infos, of those that `parallel_env` gives an agent.
        threads: The threads that step the networks. Default: one for each core.
        max_episode_steps: Ends episodes sooner than the scenario does.
        render_mode: As for the single env.
        **options: `scenario` and overrides, as for the single env.

    Returns:
        The `VecEnv`. It has `scenario`, `feature_names` and `set_episode_options` as well.
    """
    task, n_envs = task_with_agents(env), _checks.integer("n_envs", n_envs, 1)
    scenario = scenario_of_task(task, options.pop("scenario", None), options)
    scenario = limited_to(max_episode_steps, scenario)
    trial = make_env(scenario)
    form, observations = AgentForm(trial, reward), agent_spaces(trial)[0]
    if trial.n_sites == 1:
        raise ValueError("a network of one site has no link to choose; give it more sites")
    keys = [info_keys] if isinstance(info_keys, str) else list(info_keys)
    if keys:
        _checks.known_keys("info key", keys, [*FIELDS, *form.keys_by_agent(trial.reset(seed=0)[1])])
    require_memory(trial, n_envs, 2 * form.count * space_bytes(observations))
    networks = _Networks(n_envs, scenario, threads=threads, render_mode=render_mode)
    return AgentVecEnv(networks, reward, keys)
