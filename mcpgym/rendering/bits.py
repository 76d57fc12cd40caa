"""The marks of the tasks whose links have bits: arrows, a table of all links, and senders' bars."""

import numpy as np
from matplotlib import cm, colors
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mcpgym.rendering import style
from mcpgym.rendering.cells import Cells
from mcpgym.rendering.frame import Setup
from mcpgym.rendering.picture import Box
from mcpgym.rendering.site_marks import add_colour_key, blends, sampled_shades

_MOST_TICKS = 7
# More arrows would hide each other. On a square they run in stars to a few masters, so more fit.
_ARROWS_PER_SITE, _ARROWS_PER_SITE_ON_SQUARE = 2, 3


class BitsScale:
    """Shows links in the shade of their bits, and adds the key of the shades to the figure.

    The levels are spread evenly over the shades, whatever their bits: one may be infinite.
    Bits between two levels, which a cut leaves, get a shade between theirs.
    """

    def __init__(self, figure: Figure, key: Box, levels: tuple[float, ...]) -> None:
        top = len(levels) - 1
        self._levels = np.nan_to_num(levels, posinf=max(2 * levels[-2], 16))
        nodes = [0, *np.linspace(min(1 / top, 0.5), 1, len(style.BITS_SHADES))]
        fills = list(zip(nodes, (style.NO_BITS_COLOUR, *style.BITS_SHADES), strict=True))
        palette = colors.LinearSegmentedColormap.from_list("bits", fills, 1024)
        self._shades = cm.ScalarMappable(colors.Normalize(0, top), palette)
        bar = add_colour_key(figure, key, self._shades, "link: bits per sample")
        ticks = np.linspace(0, top, min(top + 1, _MOST_TICKS)).round().astype(int)
        labels = [f"{levels[level]:.3g}".replace("inf", "∞") for level in ticks]
        bar.set_ticks(ticks.tolist(), labels=labels)

    @staticmethod
    def colours() -> list[np.ndarray]:
        """What a GIF needs for these marks."""
        below_first_level = blends(style.NO_BITS_COLOUR, style.BITS_SHADES[0], 6)
        return [sampled_shades(style.BITS_SHADES, 33), below_first_level]

    def _places(self, bits: np.ndarray) -> np.ndarray:
        return np.interp(bits, self._levels, np.arange(len(self._levels)))

    def draw_arrows(
        self, ax: Axes, cells: Cells, senders: np.ndarray, receivers: np.ndarray, bits: np.ndarray
    ) -> None:
        """The strongest links, of `bits` (agents, K) from `senders` to each agent's receiver.

        More bits make an arrow darker and wider. A note above the map says if some are left out.
        """
        per_site = _ARROWS_PER_SITE_ON_SQUARE if cells.square else _ARROWS_PER_SITE
        agents, ranks = np.nonzero(strongest_links(bits, per_site * len(cells.sites)))
        links = np.column_stack([senders[agents, ranks], receivers[agents]])
        places = self._places(bits[agents, ranks])
        for level in np.unique(np.ceil(places)):
            alike, weight = np.ceil(places) == level, 0.8 + 0.4 * level / (len(self._levels) - 1)
            style.draw_links(ax, cells, links[alike], weight, self._shades.to_rgba(places[alike]))
        if len(links) < (count := np.count_nonzero(bits)):
            most = np.bincount(agents).max()
            note = f"arrows: {len(links)} of {count} links, the top {most} of each row of the table"
            ax.text(0.5, 1.045, note, ha="center", size=8, transform=ax.transAxes)

    def draw_table(self, ax: Axes, senders: np.ndarray, bits: np.ndarray, n_sites: int) -> None:
        """A row for each agent and a column for each site, which is grey if it is no candidate."""
        squares = np.tile(colors.to_rgba(style.NO_CANDIDATE_COLOUR), (len(bits), n_sites, 1))
        links = self._shades.to_rgba(self._places(bits))
        links[bits == 0] = colors.to_rgba("white")
        np.put_along_axis(squares, senders[..., np.newaxis], links, axis=1)
        ax.pcolormesh(np.arange(n_sites + 1) - 0.5, np.arange(len(bits) + 1) - 0.5, squares)


def strongest_links(bits: np.ndarray, most: int) -> np.ndarray:
    """(agents, K): whether a link is among those with the most bits of its agent.

    All agents keep the same number: as many as `most` links in all allow, and at least one.
    Of links with equal bits, that of the earlier candidate wins.
    """
    ranks = np.argsort(np.argsort(-bits, axis=1, kind="stable"), axis=1)
    kept = np.bincount(ranks[bits > 0]).cumsum()  # if each agent keeps 1, 2, ...
    return (bits > 0) & (ranks < max(int(np.count_nonzero(kept <= most)), 1))


def add_table(figure: Figure, box: Box, n_sites: int, n_rows: int, row_name: str) -> Axes:
    """The axes for `BitsScale.draw_table`."""
    table = figure.add_axes(box, xlim=(-0.5, n_sites - 0.5), ylim=(n_rows - 0.5, -0.5))
    table.set_title("bits of each link (grey: no candidate)", size=9)
    table.set_ylabel(row_name)
    table.set_xlabel("sender", labelpad=0)
    table.xaxis.set_major_locator(_whole_numbers(_MOST_TICKS))
    table.yaxis.set_major_locator(_whole_numbers(2 * _MOST_TICKS))
    return table


def add_queue_bars(figure: Figure, box: Box, setup: Setup, unit: str, key: list[Artist]) -> Axes:
    """The axes for a bar for each queue, to go below the table."""
    bars = figure.add_axes(box, xlim=(-0.5, len(setup.layout_m) - 0.5), ylabel=unit)
    style.tidy(bars)
    bars.xaxis.set_major_locator(_whole_numbers(_MOST_TICKS))
    bars.set(xlabel="sender")
    if setup.shared_queue:
        bars.set(xticks=[], xlabel="one queue for all senders")
    left, bottom, width, _ = box
    anchor = (left + width / 2, bottom - 0.068)
    figure.legend(handles=key, ncols=len(key), bbox_to_anchor=anchor, **style.LEGEND_STRIP)
    return bars


def draw_bars(
    ax: Axes, start: np.ndarray | float, end: np.ndarray, colour: str, *, lying: bool = False
) -> None:
    """Bars from `start` to `end` that share the width of the axes, or if `lying` its height."""
    limits = ax.get_ylim() if lying else ax.get_xlim()
    edges = np.linspace(min(limits), max(limits), len(end) + 1)
    low, high, start = edges[:-1] + 0.1, edges[1:] - 0.1, np.broadcast_to(start, end.shape)
    across, along = np.array([low, high, high, low]).T, np.array([start, start, end, end]).T
    corners = np.dstack([along, across] if lying else [across, along])
    ax.add_collection(PolyCollection(list(corners), fc=colour, lw=0, snap=False), autolim=False)


def _whole_numbers(most: int) -> MaxNLocator:
    return MaxNLocator(most, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
