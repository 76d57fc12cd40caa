"""Stable-Baselines3's ``VecEnv`` in which each agent of each network is an env."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mcpgym import _checks
from mcpgym.agents.agent_batch import AgentBatch
from mcpgym.agents.memory import require_memory, space_bytes
from mcpgym.agents.mixture import Mixture, mixed_scenarios
from mcpgym.agents.vec_env import (
    Options,
    VecEnv,
    VecEnvIndices,
    VecEnvObs,
    VecEnvStepReturn,
    options_by_env,
)
from mcpgym.envs import make_env
from mcpgym.envs.agent_form import AgentForm, agent_spaces, task_with_agents
from mcpgym.envs.batch import limited_to
from mcpgym.envs.outcome import FIELDS
from mcpgym.scenario import Scenario, scenario_of_task


class AgentVecEnv(VecEnv):
    """See `agent_vec_env`. It has a batch for each entry of the mixture."""

    def __init__(self, scenario: Scenario, batches: Sequence[AgentBatch]) -> None:
        self._scenario, self._batches = scenario, batches
        agents = [batch.agents_each for batch in batches for _ in range(batch.num_envs)]
        self._network_of = np.arange(len(agents)).repeat(agents)  # by env
        self._networks = _slices([batch.num_envs for batch in batches])
        self._envs = _slices([batch.num_envs * batch.agents_each for batch in batches])
        self._actions = np.empty(0)
        super().__init__(sum(agents), *batches[0].agent_spaces)
        self.metadata = batches[0].metadata

    @property
    def scenario(self) -> Scenario:
        """The options that the networks were made with, before any changes of a mixture."""
        return self._scenario

    @property
    def feature_names(self) -> tuple[str, ...]:
        """The name of each entry along the last axis of an observation."""
        return self._batches[0].get_attr("feature_names", 0)[0]

    def seed(self, seed: int | None = None) -> Sequence[None | int]:
        """At the next reset, network i gets the seed `seed + i`. Returns each agent's."""
        seeds = list(self._batches[0].seed(seed))
        for batch in self._batches[1:]:
            seeds += batch.seed(seeds[0] + len(seeds))  # type: ignore[operator]
        return [seeds[network] for network in self._network_of]

    def set_options(self, options: Options = None) -> None:
        """As in `SB3VecEnv`. A list has an entry for each network."""
        for batch, own in self._checked(options):
            batch.set_options(own)

    def set_episode_options(self, options: Options = None) -> None:
        """As in `SB3VecEnv`. A list has an entry for each network."""
        for batch, own in self._checked(options):
            batch.set_episode_options(own)

    def _checked(self, options: Options) -> list[tuple[AgentBatch, Options]]:
        """Each batch with its options, once none has refused them."""
        listed = options_by_env(options, self._networks[-1].stop)
        return [
            (batch, batch.checked_options(listed[rows]))
            for batch, rows in zip(self._batches, self._networks, strict=True)
        ]

    def reset(self) -> VecEnvObs:
        """Start a new episode in every network."""
        return _joined([batch.reset_agents() for batch in self._batches])

    def step_async(self, actions: np.ndarray) -> None:
        """Keep the actions, one an agent, for ``step_wait``."""
        wanted = (self.num_envs, *self.action_space.shape)  # type: ignore[misc]
        if np.shape(actions) != wanted:
            raise ValueError(
                f"the actions have shape {np.shape(actions)}; give one for each agent, {wanted}"
            )
        self._actions = np.asarray(actions)

    def step_wait(self) -> VecEnvStepReturn:
        """Step every network, and restart those that finish."""
        pairs = list(zip(self._batches, [self._actions[envs] for envs in self._envs], strict=True))
        for batch, actions in pairs[1:]:  # a refusal must come before the first batch has stepped
            batch.check_actions(actions)
        steps = [batch.step_agents(actions) for batch, actions in pairs]
        observations, rewards, dones, infos = zip(*steps, strict=True)
        return _joined(observations), _joined(rewards), _joined(dones), [*itertools.chain(*infos)]

    def close(self) -> None:
        """Release the networks' figures."""
        for batch in self._batches:
            batch.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        """One picture a network, under ``render_mode="rgb_array"``."""
        return [frame for batch in self._batches for frame in batch.get_images()]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute such as ``scenario``, once for each env."""
        if attr_name in ("observation_space", "action_space", "scenario"):
            return [getattr(self, attr_name) for _ in self._get_indices(indices)]
        by_network = [value for batch in self._batches for value in batch.get_attr(attr_name)]
        return [by_network[self._network_of[i]] for i in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Refused: a batch has no single env objects."""
        self._batches[0].set_attr(attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Only ``render`` is offered. It gives the picture of each agent's network."""
        if method_name != "render":
            raise AttributeError(
                f"a batch cannot call {method_name!r} on single agents; use mcpgym.parallel_env"
            )
        frames = self.get_images()
        return [frames[self._network_of[i]] for i in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """False for every env: Gymnasium's single-env wrappers cannot go inside a batch."""
        return [False for _ in self._get_indices(indices)]


def _slices(lengths: Sequence[int]) -> list[slice]:
    """Of parts with these lengths, one after another."""
    return [slice(*ends) for ends in itertools.pairwise(itertools.accumulate(lengths, initial=0))]


def _joined(parts: Sequence[Any]) -> Any:
    """The arrays, or the Dict observations, of all batches as one."""
    if len(parts) == 1:
        return parts[0]
    if isinstance(parts[0], Mapping):
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    return np.concatenate(parts)


def agent_vec_env(
    env: str = "MCPCellFree-v0",
    n_envs: int = 6,
    *,
    reward: str = "difference",
    mixture: Mixture = (),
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
        n_envs: The number of networks. The `VecEnv` has an env for each of their agents.
        reward: "team", "own" or "difference", as in `parallel_env`.
        mixture: Changes to the scenario's `network`, `channel` and `backhaul`, such as
            `[{}, {"network": {"users": 20}}]`. The networks are divided evenly among these
            entries, in their order. An agent must have the same spaces in all of them.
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
    scenarios = mixed_scenarios(scenario, mixture) or [scenario]
    if n_envs < len(scenarios):
        raise ValueError(
            f"n_envs={n_envs} leaves some of the {len(scenarios)} entries of the mixture without a "
            f"network; set n_envs to {len(scenarios)} or more"
        )
    batches = []
    for share, member in zip(np.array_split(range(n_envs), len(scenarios)), scenarios, strict=True):
        one = trial if member is scenario else make_env(member)
        kept_bytes = 2 * AgentForm(one, reward).count * space_bytes(observations)
        require_memory(one, len(share), kept_bytes)
        batches.append(
            AgentBatch(len(share), member, reward, keys, threads=threads, render_mode=render_mode)
        )
    return AgentVecEnv(scenario, batches)
