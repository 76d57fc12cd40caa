"""Remembers what one env of a batch has to show."""

from typing import Any

import gymnasium as gym
import numpy as np

from mcpgym import _checks
from mcpgym.envs.outcome import Outcomes
from mcpgym.envs.simulator import Simulator
from mcpgym.rendering import MODES, Frame, Renderer

_CURVES = ("load", "capacity", "backlog")


class Display:
    """Feeds a Renderer, which it builds for the first picture. Idle without a render mode."""

    def __init__(self, simulator: Simulator, row: int, mode: str | None) -> None:
        self._simulator, self._row = simulator, row
        self._mode = None if mode is None else _checks.choice("render_mode", mode, MODES)
        self._renderer: Renderer | None = None
        self._drawn_for: tuple[int, Any] = (0, None)  # the episode's length and radio
        self._curves: list[list[float]] = []

    def restart(self) -> None:
        """Call after an episode has begun."""
        self._curves = []
        episode = self._simulator.episodes[self._row]
        if self._drawn_for != (episode.length, episode.setting.radio):
            self.close()
            self._drawn_for = (episode.length, episode.setting.radio)
        self._keep(None, None)

    def record(self, outcomes: Outcomes) -> None:
        """Call before the env advances, while users are where the step met them."""
        if self._mode is not None:
            info = outcomes.info(self._row)
            self._curves.append([info[name] for name in _CURVES])
            self._keep(outcomes.W[self._row], info)

    def _keep(self, W: np.ndarray | None, info: dict[str, Any] | None) -> None:
        serving = self._simulator.state.serving[self._row].copy()
        self._scene = (self._simulator.episodes[self._row].users_m, serving, W, info)
        if self._mode == "human":
            self.render()

    def render(self) -> Any:
        if self._mode is None:
            gym.logger.warn('render() needs a mode: gym.make(..., render_mode="rgb_array")')
            return None
        length, radio = self._drawn_for
        if self._renderer is None:
            self._renderer = Renderer(
                self._mode,
                radio.layout_m,
                radio.antennas,
                length,
                to_scale=radio.sites_m is not None,
            )
        history = dict(zip(_CURVES, np.reshape(self._curves, (-1, len(_CURVES))).T, strict=True))
        return self._renderer.draw(Frame(len(self._curves), *self._scene, history))

    def close(self) -> None:
        if self._renderer is not None:
            self._renderer.close()
            self._renderer = None
