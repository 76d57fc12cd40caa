"""A trained policy that all sites share. It plays on a network of any size."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np

from mcpgym.agents import storage
from mcpgym.agents.policy import WEIGHTS, TrainedPolicy, meanings, scenario_of
from mcpgym.agents.recipe import POOLED, network_name
from mcpgym.agents.shared.pooling import pooled_scores, sender_columns
from mcpgym.envs import TASKS, make_env
from mcpgym.envs.task import Agents
from mcpgym.scenario import Scenario
from mcpgym.scenario.tasks import env_of


def shared_interface(scenario: Scenario) -> dict[str, Any]:
    """What must be equal in two scenarios for a row and its levels to mean the same."""
    return meanings(scenario, on_grid=True) | {"features": list(make_env(scenario).feature_names)}


class SitePolicy(TrainedPolicy):
    """The policy of a run of the shared learner."""

    def __init__(self, folder: Path, env: Any = None, network: Any = None) -> None:
        super().__init__(folder, env)
        self._module = self._own_module(network)

    def _load(self, stored: Mapping[str, Any], arrays: storage.Arrays) -> None:
        self._activation, self._network_name = stored["activation"], stored["network"]
        self._weights = {k.partition(".")[2]: v for k, v in arrays.items() if "." in k}
        self._n_features, self._n_levels = len(self._interface["features"]), stored["levels"]
        self._local = self.modes["observation_mode"] == "local"
        if self._network_name == POOLED:
            trial = self._scores(np.zeros((1, 1, 1, self._n_features), np.float32))
            if trial.shape != (1, 1, 1, self._n_levels) or not np.isfinite(trial).all():
                raise ValueError("its network gives no action")

    def _own_module(self, network: Any) -> Any:
        """The user's torch module with the stored weights; None for the default network."""
        name = self._network_name
        if network is None and name != POOLED:
            raise ValueError(
                f"the policy in {self.folder} has the network {name}, and a run stores no code; "
                f"load it with mcpgym.load_policy(folder, network=THE_CLASS), and give the result "
                "to mcpgym.evaluate or play it yourself"
            )
        if network is None:
            return None
        if network_name(network) != name:
            raise ValueError(
                f"network={network_name(network)}, but the policy in {self.folder} has the "
                f"network {name}; " + ("leave it out" if name == POOLED else "pass that one")
            )
        from mcpgym.agents.shared import own_network

        arrays = storage.read_arrays(self.folder / WEIGHTS)
        return own_network.restored(
            network, (self._n_features, self._n_levels), arrays, self._local
        )

    def digest(self) -> str | None:
        return None if self._module is not None else super().digest()

    def _interface_of(self, env: Any) -> dict[str, Any]:
        found = shared_interface(scenario_of(env))
        if found["observation_mode"] != self.modes["observation_mode"]:
            found["features"] = self._interface["features"]  # the mode alone tells the difference
        return found

    def _actions(self, observation: Any) -> np.ndarray:
        """For an env's observation or a batch of them; in the mode "local" also for one site's."""
        mode = self.modes["observation_mode"]
        if isinstance(observation, Mapping) != (mode == "channel"):
            raise self._refusal("a Dict" if isinstance(observation, Mapping) else "an array")
        rows = np.asarray(observation["summary"] if mode == "channel" else observation, np.float32)
        missing_axes = len(self._row_axes()) + 2 - rows.ndim  # of a batch
        allowed = (0, 1, 2) if self._local else (0, 1)
        if missing_axes not in allowed or rows.shape[-1] != self._n_features:
            raise self._refusal(f"the shape {rows.shape}")
        if not np.isfinite(rows).all():
            raise ValueError("the observation contains NaN or infinity")
        batch: Any = _with_axes(rows, missing_axes)
        if self._module is None:
            scores = self._scores(batch)
        else:
            from mcpgym.agents.shared.own_network import scores_of

            if mode == "channel":
                batch = {key: _with_axes(part, missing_axes) for key, part in observation.items()}
            scores = scores_of(self._module, batch, self._local)
        # A network may rule out a level with a score of −∞.
        if not np.isfinite(scores.max(axis=-1)).all():
            raise ValueError(f"the network {self._network_name} gave a row no finite best score")
        levels = scores.argmax(axis=-1)
        levels = levels.ravel() if missing_axes else levels.reshape(len(rows), -1)
        return levels if self._grid_in_box is None else self._grid_in_box[levels]

    def _row_axes(self) -> tuple[str, ...]:
        return cast(Agents, TASKS[env_of(self.trained_on)].agents).axes

    def _scores(self, rows: np.ndarray) -> np.ndarray:
        columns = sender_columns(self.modes["observation_mode"], self._interface["features"])
        return pooled_scores(self._weights, self._activation, columns, rows)

    def _refusal(self, given: str) -> ValueError:
        axes = ", ".join(self._row_axes())
        return ValueError(
            f"the policy takes observations of mode {self.modes['observation_mode']!r}, with rows "
            f"of shape ({axes}, {self._n_features}), and got {given}; "
            "load_policy(folder, env) names the setting that differs"
        )


def _with_axes(array: Any, count: int) -> np.ndarray:
    return np.asarray(array)[(np.newaxis,) * count]
