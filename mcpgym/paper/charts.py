"""Line charts, and the table of exactly what they show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from mcpgym.paper.claims import Claim
from mcpgym.rendering.schemes import Look
from mcpgym.rendering.style import HALO, LINE_STYLES, SCHEMES, new_figure

LINKS = "backhaul traffic (links)"
CELL_RATE = "mean rate per cell (bit/s/Hz)"

# Users' programs look curves up by their names in the CSV files, so these stay as they are.
_SCHEMES_BY_STORED_NAME = {
    "the paper": "distributed",
    "the paper, refitted": "distributed, refitted",
    "forward selection": "forward",
    "greedy clusters": "greedy",
    "greedy by net gain": "greedy:net_gain=true",
    "greedy clusters by net gain": "greedy:net_gain=true",
    "greedy, blind to outside users": "greedy, blind choice",
    "greedy, equalizer blind too": "greedy, blind equalizer",
}
_LEGEND: dict[str, Any] = {"fontsize": 9, "handlelength": 3.2, "frameon": False}


@dataclass(frozen=True)
class Curve:
    """The points of one line.

    Attributes:
        name: The line's name in the CSV file. The legend shows `look.label`.
        settings: What gave each point.
        spread: The standard deviation of `y` over drops.
        style: Further keywords of matplotlib's `plot`.
        notes: Text to write beside some points, by their index.
        note_offset: From a point to its text, in typographic points.
    """

    name: str
    look: Look
    x: np.ndarray
    y: np.ndarray
    settings: Sequence[str] | None = None
    spread: np.ndarray | None = None
    style: dict[str, Any] = field(default_factory=dict)
    notes: Mapping[int, str] = field(default_factory=dict)
    note_offset: tuple[float, float] = (6, -6)


@dataclass(frozen=True)
class Panel:
    """One pair of axes. `axes` holds further keywords of matplotlib's `Axes.set`."""

    title: str
    xlabel: str
    ylabel: str
    curves: Sequence[Curve]
    axes: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Findings:
    """What an experiment leaves: a picture, the data in it, and its claims."""

    figure: Figure
    rows: list[dict[str, Any]]
    claims: list[Claim]


def look_of(name: str) -> Look:
    """The look of the scheme that has this name in the stored files."""
    return SCHEMES[_SCHEMES_BY_STORED_NAME.get(name, name)]


def variant(scheme: str, detail: str, index: int) -> Look:
    """One of several settings of a scheme in a picture: its colour, and dashes by `index`."""
    look = look_of(scheme)
    return look._replace(label=f"{look.label}, {detail}", dashes=LINE_STYLES[index])


def mean_curve(
    name: str,
    x: ArrayLike,
    y: np.ndarray,
    settings: Sequence[str] | None = None,
    look: Look | None = None,
    **style: Any,
) -> Curve:
    """The means over drops of `y` (drops, points), and of `x` if it varies with the drop too.

    Without a `look`, `name` must be that of a scheme.
    """
    mean_x, spread = np.broadcast_to(x, y.shape).mean(axis=0), y.std(axis=0, ddof=1)
    return Curve(name, look or look_of(name), mean_x, y.mean(axis=0), settings, spread, style)


def cdf_curve(name: str, look: Look, rates: np.ndarray, **style: Any) -> Curve:
    """The distribution of all users' rates in all drops."""
    shares = np.r_[np.arange(0, 20, 0.5), np.arange(20, 101)] / 100
    return Curve(name, look._replace(marker=""), np.quantile(rates, shares), shares, style=style)


def cdf_panels(title: str, curves: Sequence[Curve]) -> list[Panel]:
    """Distributions of rates, whole and with their weak end enlarged."""
    weak = [replace(c, x=c.x[c.y <= 0.2], y=c.y[c.y <= 0.2]) for c in curves]
    labels = "user rate (bit/s/Hz)", "share of users below that rate"
    enlarged = {"xlim": (0, None), "ylim": (0, 0.2), "yticks": np.linspace(0, 0.2, 5)}
    return [
        Panel(title, *labels, curves, {"xlim": (0, 12), "ylim": (0, 1)}),
        Panel("The weakest fifth", *labels, weak, enlarged),
    ]


def chart(panels: Sequence[Panel], claims: list[Claim]) -> Findings:
    """Draw panels of the same curves side by side, and list their points."""
    size = (6.4, 4.2) if len(panels) == 1 else (4.7 * len(panels), 4.1)
    figure, axes = new_figure(1, len(panels), size=size, squeeze=False)
    for ax, panel in zip(axes[0], panels, strict=True):
        draw_panel(ax, panel)
    if len(panels) == 1:
        add_legend(ax)
    else:
        lines, labels = ax.get_legend_handles_labels()
        columns = len(lines) if sum(map(len, labels)) < 90 else 2
        figure.legend(lines, labels, loc="outside lower center", ncols=columns, **_LEGEND)
    return Findings(figure, points_of(panels), claims)


def draw_panel(ax: Axes, panel: Panel) -> None:
    for curve in panel.curves:
        look = curve.look
        ax.plot(curve.x, curve.y, label=look.label, **look.line() | curve.style)
        for point, text in curve.notes.items():
            ax.annotate(
                text,
                (curve.x[point], curve.y[point]),
                curve.note_offset,
                textcoords="offset points",
                ha="left" if curve.note_offset[0] > 0 else "right",
                va="center",
                size=9,
                color=look.colour,
                path_effects=HALO,
            )
    ax.set(xlabel=panel.xlabel, ylabel=panel.ylabel, **panel.axes)
    ax.set_title(panel.title, fontsize=10)


def add_legend(ax: Axes) -> None:
    ax.legend(**_LEGEND)


def points_of(panels: Sequence[Panel]) -> list[dict[str, Any]]:
    """The rows of an experiment's CSV file."""
    return [
        {
            "panel": panel.title,
            "curve": curve.name,
            "setting": "" if curve.settings is None else curve.settings[point],
            panel.xlabel: curve.x[point],
            panel.ylabel: curve.y[point],
            "sd over drops": "" if curve.spread is None else curve.spread[point],
        }
        for panel in panels
        for curve in panel.curves
        for point in range(len(curve.x))
    ]
