"""The action spaces of MCPBackhaul-v0, and how their points stand for λ and N_C."""

import math
import warnings
from typing import Any

import numpy as np
from gymnasium import spaces

from mcpgym import _checks
from mcpgym.envs.actions import Actions, LamScale
from mcpgym.envs.scheme_receivers import Choices
from mcpgym.scenario.cooperation import Cooperation


class BackhaulActions(Actions):
    """The action space of one mode. `lams` is the grid of the discrete modes: 0, ..., ∞."""

    example = "lam, n_clusters"

    def __init__(self, mode: str, cooperation: Cooperation, n_sites: int) -> None:
        self.mode, self.n_sites, self._scale = mode, n_sites, LamScale(cooperation)
        self.lams = self._scale.grid
        if mode == "box":
            self.space = spaces.Box(-1, 1, (2,), np.float32)
        elif mode == "multidiscrete":
            self.space = spaces.MultiDiscrete([len(self.lams), n_sites])
        else:
            self.space = spaces.Discrete(len(self.lams) * n_sites)

    def decode(self, action: Any) -> tuple[float, int]:
        """The λ and N_C of an action. A finite Box action out of bounds is clipped."""
        values = self.numbers(action)
        if self.mode == "box":
            x, y = values.tolist()
            if not (math.isfinite(x) and math.isfinite(y)):
                raise self.refusal(action, "is not finite")
            if values is action and values.dtype.kind != "f" and max(x, y) > 1:
                warnings.warn(
                    "a Box action of whole numbers was clipped; if it is meant for "
                    'action_mode="multidiscrete", make the env with that',
                    stacklevel=1,
                )
            return self._box_point(x, y)
        entries = values.ravel().tolist()
        if not all(entry % 1 == 0 for entry in entries):
            raise self.refusal(action, "is not whole")
        level, index = entries if len(entries) == 2 else divmod(entries[0], self.n_sites)
        if not (0 <= level < len(self.lams) and 0 <= index < self.n_sites):
            raise self.refusal(action, "is out of range")
        return float(self.lams[int(level)]), int(index) + 1

    def decode_all(self, actions: Any) -> Choices:
        """`decode` for each action. A sound Box array is checked once, as a whole."""
        whole = self.mode == "box" and isinstance(actions, np.ndarray) and actions.dtype.kind == "f"
        if whole and actions.shape[1:] == (2,) and np.isfinite(actions).all():
            pairs = [self._box_point(x, y) for x, y in actions.tolist()]
        else:
            pairs = [self.decode(action) for action in actions]
        return Choices(np.array([[lam] for lam, _ in pairs]), np.array([k for _, k in pairs]))

    def _box_point(self, x: float, y: float) -> tuple[float, int]:
        position = 0 if y < -1 else 1 if y > 1 else (y + 1) / 2
        return self._scale.from_box(x), min(int(position * self.n_sites) + 1, self.n_sites)

    def encode(self, lam: float, n_clusters: int) -> Any:
        """The action for λ and N_C; in the discrete modes, with λ at the nearest level."""
        x, level = self._scale.encode(lam)
        n_clusters = _checks.integer("n_clusters", n_clusters, 1, self.n_sites)
        if self.mode == "box":
            return np.array([x, (2 * n_clusters - 1) / self.n_sites - 1], np.float32)
        if self.mode == "multidiscrete":
            return np.array([level, n_clusters - 1], np.int64)
        return np.int64(level * self.n_sites + n_clusters - 1)

    def grid_in_box(self) -> np.ndarray:
        counts = range(1, self.n_sites + 1)
        return np.array([[self.encode(lam, count) for count in counts] for lam in self.lams])
