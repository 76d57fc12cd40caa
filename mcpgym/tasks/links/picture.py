"""The picture of MCPLinks-v0: each link's bits, and each sender's queue."""

import numpy as np
from matplotlib import cm, colors
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from mcpgym.rendering import style
from mcpgym.rendering.frame import Frame, has_users
from mcpgym.rendering.picture import Picture, Placement, axis_top
from mcpgym.rendering.site_marks import (
    add_colour_key,
    add_legend,
    arrow_weight,
    blends,
    draw_sites,
    sampled_shades,
    shades,
)
from mcpgym.tasks.links.text import bits_between

_BACKLOG_KEY = (0.065, 0.085, 0.1, 0.022)
_BITS_KEY = (0.19, 0.085, 0.13, 0.022)
_TABLE = (0.475, 0.385, 0.2, 0.48)
_BARS = (0.475, 0.12, 0.2, 0.19)
_MOST_TICKS = 7
_LEAST_TOP = 5.0  # of the backlog's scales, in links for each site of a queue


class LinksPicture(Picture):
    """Arrows show bits and cells show queues.

    Arrows hide each other when there are many, so a table beside the map has every link too.
    Below each of its columns stands that sender's queue.
    """

    placement = Placement(
        size_px=(1216, 512),
        network=(0.055, 0.26, 0.275, 0.655),
        rate_bar=(0.338, 0.335, 0.0095, 0.5),
        traffic=(0.765, 0.5, 0.215, 0.32),
        queue=(0.765, 0.12, 0.215, 0.32),
        headline=(0.05, 0.952),
    )
    queue_lines = ("overflow", "backlog")

    @staticmethod
    def own_colours() -> list[np.ndarray]:
        scales = [sampled_shades(style.BACKLOG_SHADES, 24), sampled_shades(style.BITS_SHADES, 33)]
        return [
            *scales,
            blends(style.PURPLE, "white", 4),
            blends(style.OVERFLOW_COLOUR, "black", 6),
        ]

    def add_parts(self) -> None:
        add_legend(
            self.figure,
            self.cells,
            self.placement.network,
            Patch(facecolor=style.OVERFLOW_COLOUR, label="overflow"),
        )
        self._add_colour_keys()
        self._add_table_and_bars()

    def _add_colour_keys(self) -> None:
        self._backlog_shades = cm.ScalarMappable(cmap=shades(style.BACKLOG_SHADES))
        label = "cell: shared backlog" if self.setup.shared_queue else "cell: backlog (links)"
        self._backlog_key = add_colour_key(self.figure, _BACKLOG_KEY, self._backlog_shades, label)

        # Levels are spread evenly over the shades, whatever their bits: one may be infinite.
        bits = self._bits = self.setup.scenario.backhaul.bits[1:]
        self._strengths = np.linspace(1, 0, len(bits))[::-1]  # a lone level is the strongest
        palette = colors.ListedColormap(shades(style.BITS_SHADES)(self._strengths))
        self._level_shades = cm.ScalarMappable(colors.Normalize(-0.5, len(bits) - 0.5), palette)
        bar = add_colour_key(self.figure, _BITS_KEY, self._level_shades, "link: bits per sample")
        ticks = np.linspace(0, len(bits) - 1, min(len(bits), _MOST_TICKS)).round().astype(int)
        bar.set_ticks(ticks.tolist(), labels=[f"{bits[i]:.3g}".replace("inf", "∞") for i in ticks])

    def _add_table_and_bars(self) -> None:
        self._span = (-0.5, len(self.cells.sites) - 0.5)
        self._table = self.figure.add_axes(_TABLE, xlim=self._span, ylim=self._span[::-1])
        self._table.set(ylabel="receiver")
        self._table.set_title("bits of each link (grey: no candidate)", size=9)
        self._bars = self.figure.add_axes(_BARS, xlim=self._span, ylabel="links queued")
        style.tidy(self._bars)
        for axis in (self._table.xaxis, self._table.yaxis, self._bars.xaxis):
            axis.set_major_locator(MaxNLocator(_MOST_TICKS, integer=True, min_n_ticks=1))
        self._table.set_xlabel("sender", labelpad=0)
        self._bars.set(xlabel="sender")
        if self.setup.shared_queue:
            self._bars.set(xticks=[], xlabel="one queue for all senders")
        handles = [
            Patch(facecolor=style.VERMILION, label="backlog"),
            Patch(facecolor=style.OVERFLOW_COLOUR, label="overflow"),
            Line2D([], [], label="buffer", **style.BUFFER_LINE),
        ]
        self._bars.legend(
            handles=handles, ncols=3, bbox_to_anchor=(0.5, -0.36), **style.LEGEND_STRIP
        )

    def rescale(self, frame: Frame) -> object:
        queues, buffer = frame.queues, self.setup.buffer
        least = _LEAST_TOP * len(self.cells.sites) / len(queues.backlog)
        # The darkest shade is a full buffer, where there is one to fill.
        darkest = buffer if 0 < buffer < np.inf else axis_top(least, queues.backlog)
        self._backlog_shades.set_clim(0, darkest)
        self._backlog_key.set_ticks([0, darkest / 2, darkest])
        top = axis_top(least, np.append(queues.backlog + queues.overflow, min(buffer, 2 * least)))
        self._bars.set_ylim(0, 1.04 * top)
        return darkest, top

    def draw_step(self, frame: Frame) -> None:
        bits, queues, n_sites = bits_between(self.setup, frame), frame.queues, len(self.cells.sites)
        levels = np.where(bits > 0, np.searchsorted(self._bits, bits), np.nan)
        fills = self._backlog_shades.to_rgba(queues.backlog)
        fills[queues.overflow > 0] = colors.to_rgba(style.OVERFLOW_COLOUR)
        numbers = map(str, range(n_sites))
        draw_sites(self.map, self.cells, fills, has_users(self.setup, frame), numbers)
        self._draw_arrows(levels)
        self._draw_table(bits, levels)
        self._draw_bars(queues.backlog, queues.overflow)

    def _draw_arrows(self, levels: np.ndarray) -> None:
        """More bits make an arrow darker and wider."""
        used = levels[np.isfinite(levels)].astype(int)
        for level in np.unique(used):
            weight = (0.9 + self._strengths.item(level)) * arrow_weight(len(used), self.cells)
            links, colour = np.argwhere(level == levels.T), self._level_shades.to_rgba(level)
            style.draw_links(self.map, self.cells, links, weight, colour)

    def _draw_table(self, bits: np.ndarray, levels: np.ndarray) -> None:
        squares = self._level_shades.to_rgba(levels)
        squares[bits == 0] = colors.to_rgba("white")
        squares[np.isnan(bits)] = colors.to_rgba(style.NO_CANDIDATE_COLOUR)
        edges = np.arange(len(bits) + 1) - 0.5
        self._table.pcolormesh(edges, edges, squares)

    def _draw_bars(self, backlog: np.ndarray, overflow: np.ndarray) -> None:
        edges = np.linspace(*self._span, len(backlog) + 1)
        left, right = edges[:-1] + 0.1, edges[1:] - 0.1
        x = np.column_stack([left, right, right, left])
        for bottom, top, colour in (
            (0 * backlog, backlog, style.VERMILION),
            (backlog, backlog + overflow, style.OVERFLOW_COLOUR),
        ):
            corners = np.dstack([x, np.column_stack([bottom, bottom, top, top])])
            self._bars.add_collection(PolyCollection(list(corners), fc=colour, lw=0, snap=False))
        self._bars.plot(self._span, [self.setup.buffer] * 2, **style.BUFFER_LINE)
