"""A trained `CandidatePolicy`, run with NumPy alone. Each agent decides from its own rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mcpgym.agents.policy import FUNCTIONS
from mcpgym.agents.rows_policy import RowsPolicy
from mcpgym.agents.storage import Arrays

ACTOR, HEAD = "mlp_extractor.actor", "action_net"  # the torch modules whose weights it needs
_ROW_LAYERS = f"{ACTOR}.from_row"


class IndependentPolicy(RowsPolicy):
    """The policy of a run of the independent learner.

    A row's outputs are first those of the agent's own entry of the action, then those of its link.
    """

    def _load(self, stored: Mapping[str, Any], arrays: Arrays) -> None:
        self._activation, self._own_outputs = stored["activation"], stored["own_outputs"]
        self._layers: list[tuple[np.ndarray, np.ndarray, np.ndarray | None]] = []
        depths = [int(name.split(".")[-2]) for name in arrays if name.startswith(_ROW_LAYERS)]
        for depth in range(max(depths, default=-1) + 1):
            from_mean = arrays[f"{ACTOR}.from_mean.{depth - 1}.weight"].T.copy() if depth else None
            self._layers.append((*_linear(arrays, f"{_ROW_LAYERS}.{depth}"), from_mean))
        self._head = _linear(arrays, HEAD)
        trial = self._outputs(np.zeros((1, 1, len(self._interface["features"])), np.float32))
        if trial.shape[-1] != self._own_outputs + stored["link_outputs"]:
            raise ValueError("its network has other outputs than it says")
        if not np.isfinite(trial).all():
            raise ValueError("its network gives no action")

    def _outputs(self, rows: np.ndarray) -> np.ndarray:
        """(agents, candidates, outputs) from (agents, candidates, features)."""
        shape, x = (*rows.shape[:2], -1), rows
        for from_row, bias, from_mean in self._layers:
            update = (x.reshape(-1, x.shape[-1]) @ from_row + bias).reshape(shape)
            if from_mean is not None:
                update += (x.mean(axis=1) @ from_mean)[:, None]
            x = FUNCTIONS[self._activation](update)
        return (x.reshape(-1, x.shape[-1]) @ self._head[0] + self._head[1]).reshape(shape)

    def _actions(self, observation: Any) -> np.ndarray:
        """For one agent's observation, an env's, or a batch of envs'."""
        rows, missing_axes = self._rows(observation, of_one_agent=True)
        if not rows.shape[-2]:
            raise ValueError(
                "in a network of one site an agent has no candidate, and so sees nothing; give it "
                "more sites"
            )
        outputs = self._outputs(rows.reshape(-1, *rows.shape[-2:]))
        own, links = np.split(outputs, [self._own_outputs], axis=-1)
        entries = [self._choices(own.mean(axis=1, keepdims=True), 0)] if own.size else []
        entries += [self._choices(links, self._own_outputs)] if links.size else []
        actions = np.hstack(entries)
        if missing_axes == 2 and not links.size and actions.dtype.kind == "i":
            return actions[0, 0]  # the space of an agent with one choice of levels is a Discrete
        return actions.ravel() if missing_axes else actions.reshape(len(rows), -1)

    def _choices(self, outputs: np.ndarray, first: int) -> np.ndarray:
        """An entry of the action for each row. `first` is the place of its first output."""
        if self._interface["action_mode"] == "box":
            return outputs[..., 0].clip(-1, 1)
        levels = outputs.argmax(axis=-1)
        return levels if self._grid_in_box is None else self._grid_in_box[first + levels]


def _linear(arrays: Arrays, name: str) -> tuple[np.ndarray, np.ndarray]:
    return arrays[f"{name}.weight"].T.copy(), arrays[f"{name}.bias"]
