"""Stable-Baselines3's ``VecEnv`` over the natively batched env."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import iterate

from mcpgym._checks import known_keys
from mcpgym.agents.run import require_agents_extra
from mcpgym.envs import make_batch, make_env
from mcpgym.scenario import Scenario

require_agents_extra()

from stable_baselines3.common.vec_env.base_vec_env import (  # noqa: E402
    VecEnv,
    VecEnvIndices,
    VecEnvObs,
    VecEnvStepReturn,
)

Options = dict[str, Any] | list[dict[str, Any]] | None


def options_by_env(options: Options, n_envs: int) -> list[dict[str, Any]]:
    """One dict for each env, from one for all of them or from such a list."""
    if options is None or isinstance(options, Mapping):
        return [dict(options or {})] * n_envs
    if len(options) != n_envs:
        raise ValueError(
            f"{len(options)} sets of options were given; give one dict, or a list of one for "
            f"each of the {n_envs} envs"
        )
    return list(options)


class SB3VecEnv(VecEnv):
    """A batch of envs of any task, as a `VecEnv` of Stable-Baselines3.

    It gives the results of a `DummyVecEnv` of single envs, in less time. `seed(s)` gives env i the
    seed s + i at the next reset. A finished env restarts within the step, and leaves
    `terminal_observation` and `TimeLimit.truncated` in its info. Wrap the batch in `VecMonitor` for
    episode statistics. `MCPBackhaulVecEnv` is another name for this class.

    Args:
        num_envs: The size of the batch.
        scenario: As for the single env.
        threads: The threads that step the batch. Default: one for each core.
        info_keys: The entries to copy into a step's infos. None copies all, which takes longer.
        render_mode: As for the single env.
        **overrides: As for the single env. `env` chooses the task, as in `env="MCPLinks-v0"`.
    """

    def __init__(
        self,
        num_envs: int,
        scenario: Any = None,
        *,
        threads: int | None = None,
        info_keys: Sequence[str] | None = None,
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        self._batch = batch = make_batch(
            num_envs,
            scenario,
            autoreset_mode=AutoresetMode.DISABLED,  # the batch's own restarts take no options
            threads=threads,
            render_mode=render_mode,
            **overrides,
        )
        self._started = False
        self._episode_options: list[dict[str, Any]] = [{}] * batch.num_envs
        self._info_keys = info_keys
        self._actions = np.empty(0)
        super().__init__(batch.num_envs, batch.single_observation_space, batch.single_action_space)
        self.metadata["render_fps"] = batch.metadata["render_fps"]

    @property
    def scenario(self) -> Scenario:
        """The options that the envs were made with."""
        return self._batch.scenario

    @scenario.setter
    def scenario(self, scenario: Any) -> None:
        raise AttributeError(
            "a batch's scenario cannot be replaced; make a new one, or change its later episodes "
            "with set_episode_options({'channel': {...}, 'backhaul': {...}})"
        )

    def set_options(self, options: Options = None) -> None:
        """Give the next ``reset`` these options: one dict for all envs, or a list of one for each.

        As in any ``VecEnv``, they end with the episodes that this ``reset`` begins.
        """
        self._options = self._checked(options)

    def set_episode_options(self, options: Options = None) -> None:
        """Give these options to every episode that begins from now on, as in a curriculum.

        Episodes under way go on as they are. None returns to the scenario.
        """
        self._episode_options = self._checked(options)

    def _checked(self, options: Options) -> list[dict[str, Any]]:
        """A copy of the options for each env. Bad ones are refused now, not in a later step."""
        options = options_by_env(options, self.num_envs)
        for distinct in {id(one): one for one in options if one}.values():
            make_env(self.scenario).reset(seed=0, options=distinct)
        return [one or {} for one in copy.deepcopy(options)]

    def _split(self, info: dict[str, Any], keys: Sequence[str] | None) -> list[dict[str, Any]]:
        """Gymnasium's dict of arrays as one dict an env."""
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for key in [key for key in info if not key.startswith("_")] if keys is None else keys:
            column = info[key].tolist() if info[key].ndim == 1 else info[key]
            for one, value in zip(infos, column, strict=True):
                one[key] = value
        return infos

    def _step_infos(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        return self._split(info, self._info_keys)

    def _begin(self, options: dict[int, dict[str, Any]], seed: int | None = None) -> VecEnvObs:
        """Begin an episode in each env that has `options`, and return all envs' observations."""
        # Envs that share their options begin together, which is much quicker.
        groups: dict[int | None, list[int]] = {}
        for row, own in options.items():
            groups.setdefault(id(own) if own else None, []).append(row)
        if len(groups) > 1 and not self._started:  # a part of a batch cannot begin before the rest
            self._batch.reset(seed=seed)
        for rows in groups.values():
            mask = {"reset_mask": np.isin(range(self.num_envs), rows)}
            observations, info = self._batch.reset(seed=seed, options=options[rows[0]] | mask)
            infos = self._split(info, None)
            for row in rows:
                self.reset_infos[row] = infos[row]
        self._started = True
        return observations

    def reset(self) -> VecEnvObs:
        """Start a new episode in every env."""
        pairs = enumerate(zip(self._options, self._episode_options, strict=True))
        options = {row: once or lasting for row, (once, lasting) in pairs}
        observations = self._begin(options, self._seeds[0])
        known_keys("info key", self._info_keys or (), self.reset_infos[0])
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        """Keep the actions for ``step_wait``."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step every env, and restart those that finish."""
        observations, rewards, terminated, truncated, info = self._batch.step(self._actions)
        dones = terminated | truncated
        infos = self._step_infos(info)
        for one, timed_out in zip(infos, (truncated & ~terminated).tolist(), strict=True):
            one["TimeLimit.truncated"] = timed_out
        if ended := np.flatnonzero(dones).tolist():
            last = list(iterate(self._batch.observation_space, observations))
            for row in ended:
                infos[row]["terminal_observation"] = last[row]
            observations = self._begin({row: self._episode_options[row] for row in ended})
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        """Release the batch's figures."""
        self._batch.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        """One picture an env, under ``render_mode="rgb_array"``."""
        return list(self._batch.render() or [None] * self.num_envs)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute that the envs share, such as ``scenario``, once for each env."""
        single = f"single_{attr_name}"
        value = getattr(self._batch, single if hasattr(self._batch, single) else attr_name)
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Refused: a batch has no single env objects."""
        raise AttributeError(
            f"cannot set {attr_name!r} in a batch; make a new one, or use set_episode_options"
        )

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Only ``render`` is offered: a batch has no single env objects."""
        if method_name != "render":
            raise AttributeError(
                f"a batch cannot call {method_name!r} on single envs; "
                f"use make_vec_env('mcpgym:{self.scenario.env}') for that"
            )
        frames = self.get_images()
        return [frames[i] for i in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """False for every env: Gymnasium's single-env wrappers cannot go inside a batch."""
        return [False for _ in self._get_indices(indices)]


MCPBackhaulVecEnv = SB3VecEnv
