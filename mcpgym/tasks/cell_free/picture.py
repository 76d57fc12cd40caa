"""The picture of MCPCellFree-v0: who serves whom, and what that means for senders and users."""

import numpy as np
from matplotlib import cm, colors
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mcpgym.rendering import style
from mcpgym.rendering.bits import BitsScale, add_queue_bars, add_table, draw_bars
from mcpgym.rendering.frame import Frame, excess_load, has_users, links_with_bits
from mcpgym.rendering.picture import Box, Picture, Placement, axis_top
from mcpgym.rendering.site_marks import (
    add_colour_key,
    add_legend,
    blends,
    draw_sites,
    sampled_shades,
    shades,
)
from mcpgym.rendering.text import Text
from mcpgym.tasks.cell_free.text import queue_names

_FULLNESS_KEY = (0.06, 0.07, 0.14, 0.02)
_BITS_KEY = (0.24, 0.07, 0.14, 0.02)
_TABLE = (0.495, 0.45, 0.26, 0.44)
_POWERS = (0.775, 0.45, 0.09, 0.44)
_AVERAGES = (0.89, 0.45, 0.095, 0.44)
_SENDERS = (0.495, 0.115, 0.26, 0.25)
_OFF_DB = -40.0  # where the bars of power start, below the least power that is not off
_LEAST_RATE_TOP = 2.0  # bit/s/Hz
_EXCESS_FILL = "#F5DCEB"  # paler than the bars, since it often covers most of the map


class CellFreePicture(Picture):
    """A map, and a table of all links with a row for each user and a column for each sender.

    Beside each row stand that user's power and average rate, and below each column that
    sender's load.
    """

    placement = Placement(
        size_px=(1280, 640),
        network=(0.05, 0.225, 0.335, 0.66),
        rate_bar=(0.397, 0.31, 0.009, 0.5),
        traffic=(0.815, 0.115, 0.17, 0.165),
        queue=None,
        headline=(0.05, 0.96),
    )
    least_top = 0.5

    def __init__(self, text: Text) -> None:
        self.queue_lines = queue_names(text.setup)
        super().__init__(text)

    @staticmethod
    def own_colours() -> list[np.ndarray]:
        return [
            sampled_shades(style.FULLNESS_SHADES, 24),
            *BitsScale.colours(),
            blends(style.PURPLE, "white", 4),
            blends(style.GREY, "white", 4),
            blends(style.OVERFLOW_COLOUR, _EXCESS_FILL, 3),
            blends(_EXCESS_FILL, "black", 6),
        ]

    def add_parts(self) -> None:
        figure, setup = self.figure, self.setup
        too_full = Patch(facecolor=_EXCESS_FILL, edgecolor=style.GREY, label=setup.excess_name)
        add_legend(figure, self.cells, self.placement.network, too_full)
        self._fullness = cm.ScalarMappable(colors.Normalize(0, 100), shades(style.FULLNESS_SHADES))
        add_colour_key(figure, _FULLNESS_KEY, self._fullness, "cell: load, in % of capacity")
        self._bits = BitsScale(figure, _BITS_KEY, setup.scenario.backhaul.bits)

        self._table = add_table(figure, _TABLE, len(self.cells.sites), setup.n_users, "user")
        self._table.set_title("bits of each link (▲ master, grey: no candidate)", size=9)
        self._powers = self._add_user_bars(_POWERS, "power", "dB")
        self._powers.set_xlim(_OFF_DB, 0)
        self._powers.set_xticks([_OFF_DB, -20, 0], ["off", "−20", "0"])
        self._averages = self._add_user_bars(_AVERAGES, "average rate", "bit/s/Hz")

        load = Patch(facecolor=style.BLUE, label="sent")
        excess = Patch(facecolor=style.OVERFLOW_COLOUR, label=setup.excess_name)
        capacity = Line2D([], [], label="capacity", **style.CAPACITY_LINE)
        self._senders = add_queue_bars(
            figure, _SENDERS, setup, "demand (streams)", [load, excess, capacity]
        )

    def _add_user_bars(self, box: Box, title: str, unit: str) -> Axes:
        ax = self.figure.add_axes(box, sharey=self._table)
        style.tidy(ax)
        ax.set_title(title, size=9)
        ax.set_xlabel(unit, labelpad=0)
        ax.tick_params(labelleft=False)
        return ax

    def rescale(self, frame: Frame) -> object:
        queues = frame.queues
        demand = queues.load - queues.overflow + excess_load(self.setup, frame)
        least = len(self.cells.sites) / len(demand)
        load_top = axis_top(least, np.append(demand, queues.capacity))
        rate_top = axis_top(_LEAST_RATE_TOP, frame.average_rates)
        self._senders.set_ylim(0, 1.04 * load_top)
        self._averages.set(xlim=(0, rate_top), xticks=[0, rate_top / 2, rate_top])
        return load_top, rate_top

    def draw_step(self, frame: Frame) -> None:
        excess, n_sites = excess_load(self.setup, frame), len(self.cells.sites)
        self._draw_cells(frame, excess)
        self._number_users(frame)
        senders, bits = links_with_bits(frame)
        self._bits.draw_arrows(self.map, self.cells, senders, frame.serving, bits)
        self._bits.draw_table(self._table, senders, bits, n_sites)
        size = np.clip(220 / max(n_sites, len(bits)), 3, 7) ** 2
        self._table.scatter(frame.serving, range(len(bits)), size, style.BLACK, marker="^", lw=0)
        self._draw_senders(frame, excess)
        if frame.info:
            powers_db = 10 * np.log10(np.maximum(frame.info["power"], 10 ** (_OFF_DB / 10)))
            draw_bars(self._powers, _OFF_DB, powers_db, style.GREY, lying=True)
        draw_bars(self._averages, 0, frame.average_rates, style.USER_COLOUR, lying=True)

    def _draw_cells(self, frame: Frame, excess: np.ndarray) -> None:
        load, capacity = frame.queues.load, frame.queues.capacity
        share = np.divide(load, np.maximum(load, capacity), out=0 * load, where=load > 0)
        fills = self._fullness.to_rgba(100 * share)
        fills[excess > 0] = colors.to_rgba(_EXCESS_FILL)
        numbers = map(str, range(len(self.cells.sites)))
        draw_sites(self.map, self.cells, fills, has_users(self.setup, frame), numbers)

    def _number_users(self, frame: Frame) -> None:
        if len(frame.serving) > style.MOST_LABELS:
            return
        look = {
            "size": 4 + 5 * style.mark_scale(self.cells),
            "weight": "bold",
            "color": style.USER_COLOUR,
            "path_effects": style.HALO,
        }
        for user, (x, y) in enumerate(style.user_places(self.cells, frame.users_m, frame.serving)):
            self.map.annotate(
                f"u{user}", (x, y), (0, -12), textcoords="offset points", ha="center", zorder=4.5
            ).set(**look)

    def _draw_senders(self, frame: Frame, excess: np.ndarray) -> None:
        queues, ax = frame.queues, self._senders
        sent = queues.load - queues.overflow
        draw_bars(ax, 0, sent, style.BLUE)
        draw_bars(ax, sent, sent + excess, style.OVERFLOW_COLOUR)
        if frame.info and np.isfinite(queues.capacity).all():
            edges = np.linspace(*ax.get_xlim(), len(sent) + 1)
            ax.hlines(queues.capacity, edges[:-1], edges[1:], color=style.BLACK, linewidth=1.4)
