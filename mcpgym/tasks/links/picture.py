"""The picture of MCPLinks-v0: each link's bits, and each sender's queue."""

import numpy as np
from matplotlib import cm, colors
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mcpgym.rendering import style
from mcpgym.rendering.bits import BitsScale, add_queue_bars, add_table, draw_bars
from mcpgym.rendering.frame import Frame, excess_load, has_users, links_with_bits
from mcpgym.rendering.picture import Picture, Placement, axis_top
from mcpgym.rendering.site_marks import (
    add_colour_key,
    add_legend,
    blends,
    draw_sites,
    sampled_shades,
    shades,
)

_BACKLOG_KEY = (0.065, 0.085, 0.1, 0.022)
_BITS_KEY = (0.19, 0.085, 0.13, 0.022)
_TABLE = (0.475, 0.385, 0.2, 0.48)
_BARS = (0.475, 0.12, 0.2, 0.19)


class LinksPicture(Picture):
    """Arrows show bits and cells show queues.

    The map has room only for the strongest links, so a table beside it has every link.
    Below each of its columns stands that sender's queue.
    """

    placement = Placement(
        size_px=(1216, 512),
        network=(0.055, 0.26, 0.275, 0.62),
        rate_bar=(0.338, 0.335, 0.0095, 0.5),
        traffic=(0.765, 0.5, 0.215, 0.32),
        queue=(0.765, 0.12, 0.215, 0.32),
        headline=(0.05, 0.952),
    )
    queue_lines = ("overflow", "backlog")

    @staticmethod
    def own_colours() -> list[np.ndarray]:
        return [
            sampled_shades(style.BACKLOG_SHADES, 24),
            *BitsScale.colours(),
            blends(style.PURPLE, "white", 4),
            blends(style.OVERFLOW_COLOUR, "black", 6),
        ]

    def add_parts(self) -> None:
        figure, setup, n_sites = self.figure, self.setup, len(self.cells.sites)
        excess = Patch(facecolor=style.OVERFLOW_COLOUR, label=setup.excess_name)
        add_legend(figure, self.cells, self.placement.network, excess)
        self._backlog_shades = cm.ScalarMappable(cmap=shades(style.BACKLOG_SHADES))
        label = "cell: shared backlog" if setup.shared_queue else "cell: backlog (streams)"
        self._backlog_key = add_colour_key(figure, _BACKLOG_KEY, self._backlog_shades, label)
        self._bits = BitsScale(figure, _BITS_KEY, setup.scenario.backhaul.bits)
        self._table = add_table(figure, _TABLE, n_sites, n_sites, "receiver")
        backlog = Patch(facecolor=style.VERMILION, label="backlog")
        buffer = Line2D([], [], label="buffer", **style.BUFFER_LINE)
        self._bars = add_queue_bars(figure, _BARS, setup, "streams", [backlog, excess, buffer])

    def rescale(self, frame: Frame) -> object:
        queues, buffer = frame.queues, self.setup.buffer
        least = self.least_top * len(self.cells.sites) / len(queues.backlog)
        # The darkest shade is a full buffer, where there is one to fill.
        darkest = buffer if 0 < buffer < np.inf else axis_top(least, queues.backlog)
        self._backlog_shades.set_clim(0, darkest)
        self._backlog_key.set_ticks([0, darkest / 2, darkest])
        heights = queues.backlog + excess_load(self.setup, frame)
        top = axis_top(least, np.append(heights, min(buffer, 2 * least)))
        self._bars.set_ylim(0, 1.04 * top)
        return darkest, top

    def draw_step(self, frame: Frame) -> None:
        backlog, excess = frame.queues.backlog, excess_load(self.setup, frame)
        fills = self._backlog_shades.to_rgba(backlog)
        fills[excess > 0] = colors.to_rgba(style.OVERFLOW_COLOUR)
        sites = np.arange(len(self.cells.sites))
        draw_sites(self.map, self.cells, fills, has_users(self.setup, frame), map(str, sites))
        senders, bits = links_with_bits(frame)
        self._bits.draw_arrows(self.map, self.cells, senders, sites, bits)
        self._bits.draw_table(self._table, senders, bits, len(sites))
        draw_bars(self._bars, 0, backlog, style.VERMILION)
        draw_bars(self._bars, backlog, backlog + excess, style.OVERFLOW_COLOUR)
        self._bars.plot(self._bars.get_xlim(), [self.setup.buffer] * 2, **style.BUFFER_LINE)
