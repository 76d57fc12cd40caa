"""A trained policy for the whole network: a plain stack of layers, run with NumPy alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from mcpgym.agents.policy import FUNCTIONS, TrainedPolicy, meanings, scenario_of
from mcpgym.agents.storage import Arrays

FLAT = "observation"  # the name of an observation that is no Dict


def interface(env: Any) -> dict[str, Any]:
    """What must be equal in two envs for a policy's inputs and outputs to mean the same."""
    actions = getattr(env, "single_action_space", env.action_space)
    choices = getattr(actions, "nvec", getattr(actions, "n", None))
    space: Any = getattr(env, "single_observation_space", env.observation_space)
    parts: Any = space.spaces if isinstance(space, spaces.Dict) else {FLAT: space}
    return {
        **meanings(scenario_of(env)),
        "action_choices": None if choices is None else np.atleast_1d(choices).tolist(),
        # In the order in which the network takes them.
        "shape": {name: list(part.shape) for name, part in parts.items()},
    }


class CentralPolicy(TrainedPolicy):
    """The policy of a stock algorithm."""

    def _load(self, stored: Mapping[str, Any], arrays: Arrays) -> None:
        self._shapes = {name: tuple(shape) for name, shape in self._interface["shape"].items()}
        self._limit = stored["clip_observations"]
        self._statistics = {
            name: (arrays[f"mean/{name}"], arrays[f"std/{name}"])
            for name in (self._shapes if self._limit is not None else ())
        }
        self._layers: list[tuple[str, Any, Any]] = [
            (kind, arrays[f"{detail}.weight"].T, arrays[f"{detail}.bias"])
            if kind == "linear"
            else (kind, detail, None)
            for kind, detail in stored["layers"]
        ]
        trial = self._outputs({name: np.zeros((1, *s)) for name, s in self._shapes.items()})
        choices = self._interface["action_choices"]
        if (
            trial.ndim != 2
            or (choices and trial.size != sum(choices))
            or not np.isfinite(trial).all()
        ):
            raise ValueError("its network gives no action")

    def _interface_of(self, env: Any) -> dict[str, Any]:
        return interface(env)

    def _actions(self, observation: Any) -> np.ndarray:
        given = observation if isinstance(observation, Mapping) else {FLAT: observation}
        parts = {name: np.asarray(part, dtype=np.float32) for name, part in given.items()}
        shapes = {name: part.shape for name, part in parts.items()}
        single = shapes == self._shapes
        if single:
            parts = {name: part[None] for name, part in parts.items()}
        elif {name: shape[1:] for name, shape in shapes.items()} != self._shapes:
            raise ValueError(
                f"the policy takes shapes {self._shapes} and got {shapes}; "
                "load_policy(folder, env) names the setting that differs"
            )
        outputs = self._outputs(parts)
        if not np.isfinite(outputs).all():
            raise ValueError("the observation contains NaN or infinity")
        grid = self._grid_in_box
        if self._interface["action_mode"] == "box":
            actions = outputs.clip(-1, 1)
        elif self._interface["action_mode"] == "discrete":
            best = outputs.argmax(axis=1)
            actions = best if grid is None else grid.reshape(-1, grid.shape[-1])[best]
        else:
            groups = np.split(outputs, np.cumsum(self._interface["action_choices"])[:-1], axis=1)
            levels = tuple(scores.argmax(axis=1) for scores in groups)
            actions = np.column_stack(levels) if grid is None else grid[levels]
        return actions[0] if single else actions

    def _outputs(self, parts: dict[str, np.ndarray]) -> np.ndarray:
        """The last layer for a batch: mean actions, logits or action values."""
        for name, (mean, std) in self._statistics.items():
            parts[name] = ((parts[name] - mean) / std).clip(-self._limit, self._limit)
        flat = [parts[name].reshape(len(parts[name]), -1) for name in self._shapes]
        x = np.concatenate(flat, axis=1, dtype=np.float32)
        for kind, first, bias in self._layers:
            if kind == "linear":
                x = x @ first + bias
            else:
                x = x.clip(-first, first) if kind == "clip" else FUNCTIONS[kind](x)
        return x
