"""Stable-Baselines3's ``VecEnv`` over the natively batched env."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from mcpgym._checks import known_keys
from mcpgym.agents.run import require_agents_extra
from mcpgym.envs import make_batch

require_agents_extra()

from stable_baselines3.common.vec_env.base_vec_env import (  # noqa: E402
    VecEnv,
    VecEnvIndices,
    VecEnvObs,
    VecEnvStepReturn,
)


class MCPBackhaulVecEnv(VecEnv):
    """``num_envs`` episodes stepped as one batch, for Stable-Baselines3.

    It behaves as a ``DummyVecEnv`` of single envs: ``seed(s)`` gives env i the seed s + i at the
    next reset, and a finished env restarts within the step, leaving ``terminal_observation`` and
    ``TimeLimit.truncated`` in its info. Wrap it in ``VecMonitor`` for episode statistics.

    Args:
        num_envs: the size of the batch.
        scenario: as for the single env, and so are ``render_mode`` and ``overrides``.
        threads: for stepping the batch; None takes all cores.
        info_keys: the entries to copy into each env's info; None copies all, which takes longer.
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
            autoreset_mode=AutoresetMode.SAME_STEP,
            threads=threads,
            render_mode=render_mode,
            **overrides,
        )
        self.scenario = batch.scenario
        self._info_keys = info_keys
        self._actions = np.empty(0)
        super().__init__(batch.num_envs, batch.single_observation_space, batch.single_action_space)
        self.metadata["render_fps"] = batch.metadata["render_fps"]

    def _split(self, info: dict[str, Any], keys: Sequence[str] | None) -> list[dict[str, Any]]:
        """Gymnasium's dict of arrays and masks as one dict an env."""
        present = [key for key in info if not key.startswith(("_", "final_"))]
        known_keys("info key", keys or (), present)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for key in present if keys is None else keys:
            column = info[key].tolist() if info[key].ndim == 1 else info[key]
            for one, value, valid in zip(infos, column, info[f"_{key}"].tolist(), strict=True):
                if valid:
                    one[key] = value
        return infos

    def reset(self) -> VecEnvObs:
        """Start a new episode in every env."""
        if any(options != self._options[0] for options in self._options):
            raise ValueError("the envs of a batch share their reset options; give one dict")
        observations, info = self._batch.reset(
            seed=self._seeds[0], options=self._options[0] or None
        )
        self.reset_infos = self._split(info, None)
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
        infos = self._split(info, self._info_keys)
        if dones.any():
            first, last = self._split(info, None), self._split(info["final_info"], self._info_keys)
            for i in np.flatnonzero(dones):
                self.reset_infos[i] = first[i]
                infos[i] = last[i] | {"terminal_observation": info["final_obs"][i]}
        for one, timed_out in zip(infos, (truncated & ~terminated).tolist(), strict=True):
            one["TimeLimit.truncated"] = timed_out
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
        raise AttributeError(f"cannot set {attr_name!r} in a batch; make a new env instead")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Only ``render`` is offered: a batch has no single env objects."""
        if method_name != "render":
            raise AttributeError(
                f"a batch cannot call {method_name!r} on single envs; "
                "use make_vec_env('mcpgym:MCPBackhaul-v0') for that"
            )
        frames = self.get_images()
        return [frames[i] for i in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """False for every env: Gymnasium's single-env wrappers cannot go inside a batch."""
        return [False for _ in self._get_indices(indices)]
