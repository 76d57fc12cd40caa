"""A step as a picture: the network map beside the backhaul's history."""

from typing import Any

import numpy as np
from matplotlib import cm, colors

from mcpgym.rendering import style
from mcpgym.rendering.cells import cells_of
from mcpgym.rendering.frame import Frame, links_between
from mcpgym.rendering.text import headline

_SIZE_PX = (880, 448)  # multiples of 16, which video encoders want
_DPI = 100
_LINES: dict[str, dict[str, Any]] = {
    "capacity": {"color": style.BLACK, "linestyle": "--", "linewidth": 1.2},
    "load": {"color": style.BLUE, "linewidth": 1.4},
    "backlog": {"color": style.VERMILION, "linewidth": 1.4},
}


class Picture:
    """One figure, reused for every frame.

    Axes, ticks and legends take most of matplotlib's time, so they are drawn once and kept as
    pixels until a scale has to change.
    """

    def __init__(self, layout_m: np.ndarray, antennas: int, steps: int, to_scale: bool) -> None:
        self._cells, self._antennas, self._steps = cells_of(layout_m), antennas, steps
        figure, self._map = style.new_figure(size=(_SIZE_PX[0] / _DPI, _SIZE_PX[1] / _DPI))
        figure.set(dpi=_DPI, layout_engine="none", facecolor="white")
        self._figure = figure
        self._map.set_position((0.08, 0.17, 0.38, 0.73))
        style.frame_map(self._map, to_scale=to_scale)
        style.add_legend(self._map)
        rates = cm.ScalarMappable(colors.Normalize(0, style.MAX_RATE), style.COLORMAP)
        bar = figure.add_axes((0.47, 0.25, 0.013, 0.57))
        figure.colorbar(rates, cax=bar, extend="max", label="user rate (bit/s/Hz)")

        self._traffic = figure.add_axes((0.65, 0.5, 0.325, 0.35), xlim=(0, steps))
        self._queue = figure.add_axes((0.65, 0.17, 0.325, 0.25), sharex=self._traffic)
        self._traffic.set(ylabel="links per step")
        self._traffic.tick_params(labelbottom=False)
        self._queue.set(xlabel="step", ylabel="links queued")
        self._queue.xaxis.get_major_locator().set_params(integer=True, nbins=5)  # type: ignore[call-arg]
        self._lines = {}
        for name, look in _LINES.items():
            chart = self._queue if name == "backlog" else self._traffic
            (self._lines[name],) = chart.plot([], [], label=name, animated=True, **look)
        self._traffic.legend(
            handles=list(self._lines.values()),
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=3,
            frameon=False,
            fontsize=9,
            columnspacing=1.0,
        )
        for chart in (self._traffic, self._queue):
            style.tidy(chart)
        self._title = figure.text(0.07, 0.945, "", fontsize=11, animated=True)
        self._scales: object = None
        self._background: Any = None

    def _top(self, *series: np.ndarray) -> float:
        """An axis limit above the values. It doubles rather than creeps, so charts stay calm."""
        values = np.concatenate(series)
        least = 5.0 * len(self._cells.sites)
        highest = values[np.isfinite(values)].max(initial=least / 2)
        return least * 2 ** max(np.ceil(np.log2(highest / least)), 0)

    def draw(self, frame: Frame) -> np.ndarray:
        """A fresh (height, width, 3) uint8 array."""
        canvas: Any = self._figure.canvas
        history = {name: np.asarray(frame.history[name], dtype=float) for name in _LINES}
        tops = self._top(history["load"], history["capacity"]), self._top(history["backlog"])
        limits = style.map_limits(self._cells, frame.users_m)
        if (tops, limits) != self._scales:
            self._map.set(**limits)
            for chart, top in zip((self._traffic, self._queue), tops, strict=True):
                chart.set_ylim(-0.03 * top, 1.04 * top)
            canvas.draw()
            self._scales = tops, limits
            self._background = canvas.copy_from_bbox(self._figure.bbox)
        canvas.restore_region(self._background)

        fixed = set(self._map.get_children())
        info = frame.info or {}
        style.draw_clusters(self._map, self._cells, info.get("clusters"))
        if frame.W is not None:
            links = links_between(frame.W, frame.serving, info["clusters"], self._antennas)
            style.draw_links(self._map, self._cells, links)
        rates = info.get("user_rates")
        style.draw_users(self._map, self._cells, frame.users_m, frame.serving, rates)
        added = [artist for artist in self._map.get_children() if artist not in fixed]
        for artist in sorted(added, key=lambda artist: artist.get_zorder()):
            self._figure.draw_artist(artist)
            artist.remove()

        for name, line in self._lines.items():
            line.set_data(np.arange(1, len(history[name]) + 1), history[name])
            line.set(marker="." if len(history[name]) == 1 else "")  # one point makes no line
            self._figure.draw_artist(line)
        phrases = headline(frame, self._steps, "λ", "clusters")
        self._title.set_text("     ".join(phrases).replace("= inf", "= ∞"))
        self._figure.draw_artist(self._title)
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()
