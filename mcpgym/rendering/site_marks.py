"""The marks and colour scales that the pictures of several tasks share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib import cm, colors
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure

from mcpgym.rendering import style
from mcpgym.rendering.cells import Cells
from mcpgym.rendering.picture import Box


def draw_sites(
    ax: Axes, cells: Cells, fills: Any, has_users: np.ndarray, labels: Iterable[str]
) -> None:
    """Fill each cell, and mark and label its site. A site that serves nobody is hollow."""
    # A square's cells are paler, since their irregular sides look like links.
    style.fill_cells(ax, cells, fills, "#CCCCCC" if cells.square else "#858585", 0.6)
    style.mark_sites(ax, cells, has_users)
    scale = style.mark_scale(cells)
    if len(cells.sites) <= style.MOST_LABELS:
        for (x, y), label in zip(cells.sites + (0, 0.14 * cells.spacing), labels, strict=True):
            ax.text(x, y, label, ha="center", size=4 + 4 * scale, zorder=6, path_effects=style.HALO)


def arrow_weight(n_links: int, cells: Cells) -> float:
    """Arrows get thinner beyond three links a site, so that the cells still show."""
    return float(np.clip(3 * len(cells.sites) / max(n_links, 1), 0.2, 1.0))


def add_legend(figure: Figure, cells: Cells, network: Box, *others: Artist) -> None:
    """Explain the marks of the map, in a strip below its box `network`."""
    idle = [] if cells.square else [style.legend_mark("^", "no users", "white", 5)]
    handles = [*style.map_marks(cells.square is not None), *idle, *others]
    left, bottom, width, _ = network
    anchor = (left + width / 2, bottom - 0.085)
    figure.legend(handles=handles, bbox_to_anchor=anchor, ncols=len(handles), **style.LEGEND_STRIP)


def add_colour_key(figure: Figure, box: Box, scale: cm.ScalarMappable, label: str) -> Colorbar:
    """A horizontal colour bar, with its label below."""
    bar = figure.colorbar(scale, figure.add_axes(box), orientation="horizontal")
    bar.set_label(label, size=9, labelpad=2)
    bar.ax.tick_params(labelsize=8)
    return bar


def shades(ends: tuple[str, ...]) -> colors.Colormap:
    """A colour scale through these colours."""
    return colors.LinearSegmentedColormap.from_list("shades", ends)


def blends(first: str, second: str, count: int) -> np.ndarray:
    """(count, 3): even steps from one colour to another."""
    return np.linspace(colors.to_rgb(first), colors.to_rgb(second), count)


def sampled_shades(ends: tuple[str, ...], count: int) -> np.ndarray:
    """(count, 3): even steps along `shades`."""
    return shades(ends)(np.linspace(0, 1, count))[:, :3]
