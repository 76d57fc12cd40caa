"""What the pictures of all tasks share: the network map beside the backhaul's history."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import cm, colors
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from mcpgym.rendering import style
from mcpgym.rendering.cells import cells_of
from mcpgym.rendering.frame import Frame
from mcpgym.rendering.text import Text

Box = tuple[float, float, float, float]  # left, bottom, width and height, as shares of the figure

_DPI = 100
_LINES: dict[str, dict[str, Any]] = {
    "capacity": style.CAPACITY_LINE,
    "load": {"color": style.BLUE, "linewidth": 2.0},
    "backlog": {"color": style.VERMILION, "linewidth": 1.8},
    "overflow": {"color": style.PURPLE, "linewidth": 1.4},
    "buffer": style.BUFFER_LINE,
}
_TRAFFIC = ("capacity", "load")  # the lines of the upper chart
_LEAST_STEPS = 10  # on a time axis that grows


class Placement(NamedTuple):
    """Where the shared parts of a picture go."""

    size_px: tuple[int, int]  # multiples of 16, which video encoders want
    network: Box
    rate_bar: Box
    traffic: Box
    queue: Box | None  # without a chart of their own, the queue's lines join the traffic's
    headline: tuple[float, float]


class Picture:
    """One figure, reused for every frame. A task's subclass adds its key and draws its action.

    Axes, ticks and legends take most of matplotlib's time, so they are drawn once and kept as
    pixels until a scale has to change.
    """

    placement = Placement(
        size_px=(880, 448),
        network=(0.07, 0.155, 0.39, 0.715),
        rate_bar=(0.47, 0.23, 0.013, 0.57),
        traffic=(0.65, 0.46, 0.325, 0.34),
        queue=(0.65, 0.155, 0.325, 0.23),
        headline=(0.07, 0.895),
    )
    queue_lines: tuple[str, ...] = ("backlog",)  # of the lower chart
    least_top = 5.0  # of the scales of load, for each site

    def __init__(self, text: Text) -> None:
        self._text, setup = text, text.setup
        self.setup, placement = setup, self.placement
        self.cells = cells_of(setup.layout_m, setup.square)
        width, height = placement.size_px
        self.figure, self.map = style.new_figure(size=(width / _DPI, height / _DPI))
        self.figure.set(dpi=_DPI, layout_engine="none", facecolor="white")
        self.map.set_position(placement.network)
        style.frame_map(self.map, to_scale=setup.to_scale)
        if setup.square:
            self.map.spines[:].set_visible(False)
        rates = cm.ScalarMappable(colors.Normalize(0, style.MAX_RATE), style.COLORMAP)
        bar = self.figure.add_axes(placement.rate_bar)
        self.figure.colorbar(rates, cax=bar, extend="max", label="user rate (bit/s/Hz)")
        self._add_charts()
        self._title = self.figure.text(*placement.headline, "", fontsize=11, animated=True)
        self._scales: object = None
        self._background: Any = None
        self.add_parts()

    @staticmethod
    def own_colours() -> list[np.ndarray]:
        """Arrays (count, 3) of the colours that the task's own marks need in a GIF."""
        return []

    def add_parts(self) -> None:
        """Add the key of the map, and any axes of the task's own."""
        raise NotImplementedError

    def draw_step(self, frame: Frame) -> None:
        """Add the marks of a step, but for the users. They are taken away after the frame."""
        raise NotImplementedError

    def rescale(self, frame: Frame) -> object:
        """Fit the task's own scales to a frame. Returns a value that changes when they do."""
        return None

    def _add_charts(self) -> None:
        self._traffic = lowest = self.figure.add_axes(self.placement.traffic)
        self._traffic.set(ylabel="streams per step")
        self._charts = {self._traffic: _TRAFFIC + self.queue_lines}
        if self.placement.queue:
            lowest = self.figure.add_axes(self.placement.queue, sharex=self._traffic)
            lowest.set(ylabel="streams queued")
            self._traffic.tick_params(labelbottom=False)
            self._charts = {self._traffic: _TRAFFIC, lowest: self.queue_lines}
        lowest.set(xlabel="step")
        lowest.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
        self._lines = {}
        for chart, names in self._charts.items():
            style.tidy(chart)
            for name in names:
                (self._lines[name],) = chart.plot([], [], label=name, animated=True, **_LINES[name])
        capacity = Patch(fc=style.CAPACITY_COLOUR, ec=style.BLACK, lw=0.8, label="capacity")
        self._traffic.legend(
            handles=[capacity, *list(self._lines.values())[1:]],
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            title=None if self.setup.shared_queue else "all senders together",
            title_fontsize=9,
            ncols=2 if len(self._lines) == 4 else 3,
            frameon=False,
            fontsize=9,
            columnspacing=1.0,
        )

    def _restore_background(self, frame: Frame) -> None:
        canvas: Any = self.figure.canvas
        least, tops = self.least_top * len(self.cells.sites), []
        for names in self._charts.values():
            values = [frame.history[name] for name in names if name != "buffer"]
            # A very large buffer would flatten the other lines, so it may lie off the chart.
            values += [np.array([min(self.setup.buffer, 2 * least)])] * ("buffer" in names)
            tops.append(axis_top(least, np.concatenate(values)))
        limits = style.map_limits(self.cells, frame.users_m)
        end = min(self.setup.stops_at or _round_above(frame.step), self.setup.steps)
        scales = tops, limits, end, self.rescale(frame)
        if scales != self._scales:
            self.map.set(**limits)
            for chart, top in zip(self._charts, tops, strict=True):
                chart.set(xlim=(0, end), ylim=(-0.03 * top, 1.04 * top))
            canvas.draw()
            self._scales, self._background = scales, canvas.copy_from_bbox(self.figure.bbox)
        canvas.restore_region(self._background)

    def draw(self, frame: Frame) -> np.ndarray:
        """A fresh (height, width, 3) uint8 array."""
        self._restore_background(frame)
        fixed = set(self._marks())
        self.draw_step(frame)
        if self.setup.square:
            style.draw_border(self.map, self.setup.square)
        style.join_to_masters(self.map, self.cells, frame.users_m, frame.serving)
        rates = frame.info["user_rates"] if frame.info else None
        style.draw_users(self.map, self.cells, frame.users_m, frame.serving, rates)
        steps = np.arange(1, frame.step + 1)
        self._traffic.fill_between(steps, frame.history["capacity"], fc=style.CAPACITY_COLOUR, lw=0)
        added = [artist for artist in self._marks() if artist not in fixed]
        for artist in sorted(added, key=lambda artist: artist.get_zorder()):
            self.figure.draw_artist(artist)
            artist.remove()

        # The thin line of the capacity comes last, so that a load that follows it cannot hide it.
        for name, line in sorted(self._lines.items(), key=lambda named: named[0] == "capacity"):
            if name == "buffer":
                line.set_data([0, self.setup.steps], [self.setup.buffer] * 2)
            else:
                line.set_data(steps, frame.history[name])
                line.set(marker="." if frame.step == 1 else "")  # one point makes no line
            self.figure.draw_artist(line)
        phrases = self._text.headline(frame, "λ")
        self._title.set_text("     ".join(phrases).replace("= inf", "= ∞"))
        self.figure.draw_artist(self._title)
        canvas: Any = self.figure.canvas
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()

    def _marks(self) -> list[Any]:
        return [artist for ax in self.figure.axes for artist in ax.get_children()]


def _round_above(step: int) -> int:
    """The end of a time axis that grows with the steps played: 10, 15, 20, 30, 40, 60, ..."""
    return int(MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(0, max(step, _LEAST_STEPS))[-1])


def axis_top(least: float, values: np.ndarray) -> float:
    """An axis limit above the values. It doubles rather than creeps, so charts stay calm."""
    highest = values[np.isfinite(values)].max(initial=least / 2)
    return float(least * 2 ** max(np.ceil(np.log2(highest / least)), 0))
