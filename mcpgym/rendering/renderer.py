"""The env's side of rendering: picks the output and builds it only when first asked."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mcpgym.rendering.frame import Frame
from mcpgym.rendering.text import describe

if TYPE_CHECKING:
    from mcpgym.rendering.picture import Picture
    from mcpgym.rendering.window import Window

MODES = ("rgb_array", "human", "ansi")
FPS = 10


class Renderer:
    """Turns frames into arrays, a window or text.

    ``layout_m`` (N_B, 2) places the sites. ``to_scale`` says whether these are real positions.
    """

    def __init__(
        self, mode: str, layout_m: np.ndarray, antennas: int, steps: int, *, to_scale: bool
    ) -> None:
        self._mode, self._antennas, self._steps = mode, antennas, steps
        self._layout_m, self._to_scale = layout_m, to_scale
        self._picture: Picture | None = None
        self._window: Window | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_picture": None, "_window": None}

    def draw(self, frame: Frame) -> np.ndarray | str | None:
        """A (448, 880, 3) uint8 array, text, or None after updating the window."""
        if self._mode == "ansi":
            return describe(frame, self._antennas, self._steps)
        if self._mode == "rgb_array":
            return self._pixels(frame)
        if self._window is None:
            from mcpgym.rendering.window import Window

            self._window = Window(FPS)
        if self._window.is_open:
            self._window.show(self._pixels(frame))
        return None

    def _pixels(self, frame: Frame) -> np.ndarray:
        if self._picture is None:
            from mcpgym.rendering.picture import Picture

            self._picture = Picture(self._layout_m, self._antennas, self._steps, self._to_scale)
        return self._picture.draw(frame)

    def close(self) -> None:
        """Release the figure and the window. A later ``draw`` makes new ones."""
        if self._window is not None:
            self._window.close()
        self._picture = self._window = None
