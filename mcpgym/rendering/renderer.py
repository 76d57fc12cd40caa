"""The env's side of rendering: picks the output and builds it only when first asked."""

import pkgutil
from typing import TYPE_CHECKING, Any

import numpy as np

from mcpgym.rendering.frame import Frame
from mcpgym.rendering.text import Text

if TYPE_CHECKING:
    from mcpgym.rendering.picture import Picture
    from mcpgym.rendering.window import Window

MODES = ("rgb_array", "human", "ansi")
FPS = 10


class Renderer:
    """Turns the frames of episodes with one setup into arrays, a window or text."""

    def __init__(self, mode: str, text: Text, picture_name: str) -> None:
        self._mode, self._text, self._picture_name = mode, text, picture_name
        self._picture: Picture | None = None
        self._window: Window | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_picture": None, "_window": None}

    def draw(self, frame: Frame) -> np.ndarray | str | None:
        """A (height, width, 3) uint8 array, text, or None after updating the window."""
        if self._mode == "ansi":
            return self._text.describe(frame)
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
            self._picture = pkgutil.resolve_name(self._picture_name)(self._text)
        return self._picture.draw(frame)

    def close(self) -> None:
        """Release the figure and the window. A later ``draw`` makes new ones."""
        if self._window is not None:
            self._window.close()
        self._picture = self._window = None
