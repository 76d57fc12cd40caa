"""The action spaces of MCPSites-v0."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcpgym.envs.actions import AgentActions, LamScale
from mcpgym.envs.scheme_receivers import Choices
from mcpgym.scenario import Scenario


class SitesActions(AgentActions):
    """One level of λ, or one number from −1 to 1, for each site."""

    example = "lam"

    def __init__(self, scenario: Scenario, n_sites: int) -> None:
        self._box, self._scale = scenario.action_mode == "box", LamScale(scenario.cooperation)
        super().__init__("site", (n_sites,), None if self._box else len(self._scale.grid))

    def decode(self, action: Any) -> np.ndarray:
        values = self.by_agent(action)
        if self._box:
            return np.array([self._scale.from_box(x) for x in values.tolist()])
        return self._scale.grid[values]

    def decode_all(self, actions: Any) -> Choices:
        lam = np.array([self.decode(action) for action in actions])
        return Choices(lam, np.full(len(lam), self.shape[0]))

    def encode(self, lam: ArrayLike) -> np.ndarray:
        if np.shape(lam) not in ((), self.shape):
            raise ValueError(
                f"lam has shape {np.shape(lam)}; give one number or one for each of the "
                f"{self.shape[0]} sites"
            )
        values = np.broadcast_to(lam, self.shape[0]).tolist()
        points, levels = zip(*map(self._scale.encode, values), strict=True)
        return np.array(points, np.float32) if self._box else np.array(levels, np.int64)

    def grid_in_box(self) -> np.ndarray:
        return np.array([self._scale.encode(lam)[0] for lam in self._scale.grid], np.float32)
