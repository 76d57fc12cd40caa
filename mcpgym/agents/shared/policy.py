"""A trained policy that all sites share. It plays on a network of any size."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mcpgym.agents.policy import TrainedPolicy, action_meaning, scenario_of
from mcpgym.agents.recipe import POOLED, network_name
from mcpgym.agents.shared.pooling import pooled_scores, sender_columns
from mcpgym.envs import make_env
from mcpgym.envs.actions import LamScale
from mcpgym.scenario import Scenario
from mcpgym.scenario.tasks import env_of

Arrays = Mapping[str, np.ndarray]


def shared_interface(scenario: Scenario) -> dict[str, Any]:
    """What must be equal in two scenarios for a row and its levels to mean the same."""
    return {
        "action_mode": scenario.action_mode,
        "observation_mode": scenario.observation_mode,
        **action_meaning(scenario, on_grid=True),
        "features": list(make_env(scenario).feature_names),
    }


class SitePolicy(TrainedPolicy):
    """The policy of a run in MCPSites-v0 or MCPLinks-v0."""

    def __init__(self, folder: Path, env: Any = None, network: Any = None) -> None:
        super().__init__(folder, env)
        self._module = self._own_module(network)

    def _load(self, stored: Mapping[str, Any], arrays: Arrays) -> None:
        self._activation, self._network_name = stored["activation"], stored["network"]
        self._weights = {k.partition(".")[2]: v for k, v in arrays.items() if "." in k}
        self._n_features, self._n_levels = len(self._interface["features"]), stored["levels"]
        # A row belongs to a site, or to a site and a candidate.
        self._row_axes = 2 if env_of(self.trained_on) == "MCPLinks-v0" else 1
        self._levels_in_box: np.ndarray | None = None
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
                f"load it with mcpgym.load_policy(folder, network={name}), and give the result "
                "to mcpgym.evaluate or play it yourself"
            )
        if network is None:
            return None
        if network_name(network) != name:
            raise ValueError(
                f"network={network_name(network)}, but the policy in {self.folder} has the "
                f"network {name}; " + ("leave it out" if name == POOLED else "pass that one")
            )
        return _restored(network, self._n_features, self._n_levels, self._weights)

    def digest(self) -> str | None:
        return None if self._module is not None else super().digest()

    def _interface_of(self, env: Any) -> dict[str, Any]:
        found = shared_interface(scenario_of(env))
        if found["observation_mode"] != self.modes["observation_mode"]:
            found["features"] = self._interface["features"]  # the mode alone tells the difference
        return found

    def _own_interface(self) -> dict[str, Any]:
        return self._interface | self.modes  # it may give its levels as Box actions

    def _act_in_box(self, scenario: Scenario) -> None:
        scale = LamScale(scenario.cooperation)
        self._levels_in_box = np.array([scale.encode(lam)[0] for lam in scale.grid], np.float32)

    def _actions(self, observation: Any) -> np.ndarray:
        """For an env's observation or a batch of them; in the mode "local" also for one site's."""
        mode = self.modes["observation_mode"]
        if isinstance(observation, Mapping) != (mode == "channel"):
            raise self._refusal("a Dict" if isinstance(observation, Mapping) else "an array")
        rows = np.asarray(observation["summary"] if mode == "channel" else observation, np.float32)
        missing_axes = self._row_axes + 2 - rows.ndim  # of a batch
        allowed = (0, 1, 2) if mode == "local" else (0, 1)
        if missing_axes not in allowed or rows.shape[-1] != self._n_features:
            raise self._refusal(f"the shape {rows.shape}")
        batch = _with_axes(rows, missing_axes)
        if self._module is None:
            scores = self._scores(batch)
        elif mode == "channel":
            parts = {key: _with_axes(part, missing_axes) for key, part in observation.items()}
            scores = _own_scores(self._module, parts)
        elif mode == "local":  # each site by itself, as in training
            scores = _own_scores(self._module, batch.reshape(-1, 1, *batch.shape[2:]))
        else:
            scores = _own_scores(self._module, batch)
        if not np.isfinite(scores).all():
            raise ValueError("the observation contains NaN or infinity")
        levels = scores.argmax(axis=-1)
        levels = levels.ravel() if missing_axes else levels.reshape(len(rows), -1)
        return levels if self._levels_in_box is None else self._levels_in_box[levels]

    def _scores(self, rows: np.ndarray) -> np.ndarray:
        columns = sender_columns(self.modes["observation_mode"], self._interface["features"])
        return pooled_scores(self._weights, self._activation, columns, rows)

    def _refusal(self, given: str) -> ValueError:
        axes = "sites, candidates" if self._row_axes == 2 else "sites"
        return ValueError(
            f"the policy takes observations of mode {self.modes['observation_mode']!r}, with rows "
            f"of shape ({axes}, {self._n_features}), and got {given}; "
            "load_policy(folder, env) names the setting that differs"
        )


def _with_axes(array: Any, count: int) -> np.ndarray:
    return np.asarray(array)[(np.newaxis,) * count]


def _restored(network: Callable[..., Any], n_features: int, n_levels: int, weights: Arrays) -> Any:
    """A user's torch module with the stored weights."""
    import torch

    with torch.random.fork_rng(devices=[]):  # loading must not move the user's own draws
        module = network(n_features, n_levels)
    try:
        module.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
    except RuntimeError as error:
        raise ValueError(
            f"the stored weights do not fit {network_name(network)}; give the class as it was in "
            f"training: {' '.join(str(error).split())}"
        ) from None
    return module.eval()


def _own_scores(module: Any, batch: Any) -> np.ndarray:
    import torch

    with torch.no_grad():
        if isinstance(batch, dict):
            return module({key: torch.tensor(part) for key, part in batch.items()}).numpy()
        return module(torch.tensor(batch)).numpy()
