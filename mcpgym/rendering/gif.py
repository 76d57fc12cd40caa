"""An episode as an animated GIF, or one step of it as a PNG."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, BinaryIO

import numpy as np
from matplotlib import colormaps, colors
from PIL import Image

from mcpgym.rendering import style
from mcpgym.rendering.picture import Picture
from mcpgym.rendering.site_marks import blends


def episode_frames(
    env: Any, policy: Any, seed: int, steps: int, every: int, advance: Callable[[int], None]
) -> Iterator[np.ndarray]:
    """Play up to ``steps`` steps, yielding the picture of each ``every``-th and of the last."""
    observation, _ = env.reset(seed=seed)
    for step in range(1, steps + 1):
        action, _ = policy.predict(observation, deterministic=True)
        observation, _, terminated, truncated, _ = env.step(action)
        over = terminated or truncated
        if over or step == steps or step % every == 0:
            yield env.render()
        advance(steps - step + 1 if over else 1)
        if over:
            return


def write_png(file: BinaryIO, frame: np.ndarray) -> None:
    """Write one picture, with all its colours."""
    Image.fromarray(frame).save(file, "PNG", optimize=True)


def _palette(picture: type[Picture]) -> Image.Image:
    """The colours of a task's picture, and their blends along edges.

    One palette for all frames keeps a rate's colour from flickering, and lets the file store
    only the pixels that change.
    """
    parts = [
        blends("white", "black", 7),
        np.array([colors.to_rgb(fill) for fill in (style.LONE_SITE_COLOUR, style.CAPACITY_COLOUR)]),
        colormaps[style.COLORMAP](np.linspace(0, 1, 32))[:, :3],
        *picture.own_colours(),
        *(
            blends(line, "white", 4)[:-1]
            for line in (style.BLUE, style.VERMILION, style.USER_COLOUR)
        ),
    ]
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.round(255 * np.concatenate(parts)).astype(np.uint8).tobytes())
    return palette


def write_gif(
    file: BinaryIO, frames: Iterable[np.ndarray], fps: float, picture: type[Picture]
) -> int:
    """Write the pictures of a task as a GIF that loops. Returns their number."""
    palette = _palette(picture)
    images = [
        Image.fromarray(frame).quantize(palette=palette, dither=Image.Dither.NONE)
        for frame in frames
    ]
    images[0].save(
        file, "GIF", save_all=True, append_images=images[1:], duration=round(1000 / fps), loop=0
    )
    return len(images)
