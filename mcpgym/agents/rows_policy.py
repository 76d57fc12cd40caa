"""What the trained policies share that read an observation row by row, on a network of any size."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from mcpgym.agents.policy import TrainedPolicy, meanings, scenario_of
from mcpgym.envs import TASKS, make_env
from mcpgym.envs.task import Agents
from mcpgym.scenario import Scenario
from mcpgym.scenario.tasks import env_of


def rows_interface(scenario: Scenario) -> dict[str, Any]:
    """What must be equal in two scenarios for a row and its levels to mean the same."""
    return meanings(scenario, on_grid=True) | {"features": list(make_env(scenario).feature_names)}


class RowsPolicy(TrainedPolicy):
    """One policy for all agents. In the mode "local", none uses another's observation."""

    def _interface_of(self, env: Any) -> dict[str, Any]:
        found = rows_interface(scenario_of(env))
        if found["observation_mode"] != self.modes["observation_mode"]:
            found["features"] = self._interface["features"]  # the mode alone tells the difference
        return found

    def _rows(self, observation: Any, *, of_one_agent: bool) -> tuple[np.ndarray, int]:
        """The checked rows, and how many axes they lack of a batch of envs.

        That is 1 for an env's observation. It is 2 for an agent's, if `of_one_agent` allows that.
        """
        is_dict = isinstance(observation, Mapping)
        if is_dict != (self.modes["observation_mode"] == "channel"):
            raise self._refusal("a Dict" if is_dict else "an array")
        rows = np.asarray(observation["summary"] if is_dict else observation, np.float32)
        missing_axes = len(self._row_axes()) + 2 - rows.ndim
        allowed = (0, 1, 2) if of_one_agent else (0, 1)
        if missing_axes not in allowed or rows.shape[-1] != len(self._interface["features"]):
            raise self._refusal(f"the shape {rows.shape}")
        if not np.isfinite(rows).all():
            raise ValueError("the observation contains NaN or infinity")
        return rows, missing_axes

    def _row_axes(self) -> tuple[str, ...]:
        return cast(Agents, TASKS[env_of(self.trained_on)].agents).axes

    def _refusal(self, given: str) -> ValueError:
        axes, n_features = ", ".join(self._row_axes()), len(self._interface["features"])
        return ValueError(
            f"the policy takes observations of mode {self.modes['observation_mode']!r}, with rows "
            f"of shape ({axes}, {n_features}), and got {given}; "
            "load_policy(folder, env) names the setting that differs"
        )
