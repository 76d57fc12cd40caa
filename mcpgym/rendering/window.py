"""A window that shows frames, for ``render_mode="human"``."""

import time
import warnings
from typing import Any

import numpy as np
from matplotlib import pyplot


class Window:
    """Shows pictures at ``fps`` at most. Once the user closes it, it stays closed."""

    def __init__(self, fps: float) -> None:
        self._interval_s = 1 / fps
        self._shown_at = -np.inf
        self._figure = pyplot.figure()
        self._image: Any = None
        self._interactive = self._figure.canvas.required_interactive_framework is not None
        if not self._interactive:
            warnings.warn(
                f"render_mode='human' cannot open a window with matplotlib's "
                f"{pyplot.get_backend()!r} backend; use 'rgb_array', 'ansi' or `mcpgym render`",
                stacklevel=2,
            )

    @property
    def is_open(self) -> bool:
        """Whether anyone can see the next picture."""
        return self._interactive and pyplot.fignum_exists(self._figure.number)

    def show(self, pixels: np.ndarray) -> None:
        """Replace the picture and let the window handle its events until the next is due."""
        if self._image is None:
            self._figure.set_size_inches(*np.array(pixels.shape[1::-1]) / 100)
            ax = self._figure.add_axes((0, 0, 1, 1))
            ax.set_axis_off()
            self._image = ax.imshow(pixels)
            self._figure.show()
        self._image.set_data(pixels)
        self._figure.canvas.draw_idle()
        due_in_s = self._shown_at + self._interval_s - time.monotonic()
        self._figure.canvas.start_event_loop(max(due_in_s, 1e-3))  # 0 would wait for ever
        self._shown_at = time.monotonic()

    def close(self) -> None:
        """Close the window."""
        pyplot.close(self._figure)
