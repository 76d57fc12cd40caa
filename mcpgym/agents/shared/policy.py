"""A trained policy that all sites share. It plays on a network of any size."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mcpgym.agents import storage
from mcpgym.agents.policy import WEIGHTS
from mcpgym.agents.recipe import POOLED, network_name
from mcpgym.agents.rows_policy import RowsPolicy
from mcpgym.agents.shared.pooling import pooled_scores, sender_columns


class SitePolicy(RowsPolicy):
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

    def _actions(self, observation: Any) -> np.ndarray:
        """For an env's observation or a batch of them; in the mode "local" also for one site's."""
        rows, missing_axes = self._rows(observation, of_one_agent=self._local)
        batch: Any = _with_axes(rows, missing_axes)
        if self._module is None:
            scores = self._scores(batch)
        else:
            from mcpgym.agents.shared.own_network import scores_of

            if isinstance(observation, Mapping):
                batch = {key: _with_axes(part, missing_axes) for key, part in observation.items()}
            scores = scores_of(self._module, batch, self._local)
        # A network may rule out a level with a score of −∞.
        if not np.isfinite(scores.max(axis=-1)).all():
            raise ValueError(f"the network {self._network_name} gave a row no finite best score")
        levels = scores.argmax(axis=-1)
        levels = levels.ravel() if missing_axes else levels.reshape(len(rows), -1)
        return levels if self._grid_in_box is None else self._grid_in_box[levels]

    def _scores(self, rows: np.ndarray) -> np.ndarray:
        columns = sender_columns(self.modes["observation_mode"], self._interface["features"])
        return pooled_scores(self._weights, self._activation, columns, rows)


def _with_axes(array: Any, count: int) -> np.ndarray:
    return np.asarray(array)[(np.newaxis,) * count]
