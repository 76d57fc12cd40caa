"""Line charts, and the table of exactly what they show."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from mcpgym.paper.claims import Claim
from mcpgym.rendering.style import new_figure, series

LINKS = "backhaul traffic (links)"
CELL_RATE = "mean rate per cell (bit/s/Hz)"


@dataclass(frozen=True)
class Curve:
    """Points of one line. `settings` says what gave each; `spread` is y's sd over drops."""

    label: str
    x: np.ndarray
    y: np.ndarray
    settings: Sequence[str] | None = None
    spread: np.ndarray | None = None
    style: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Panel:
    """One pair of axes. `axes` holds further keywords of matplotlib's `Axes.set`."""

    title: str
    xlabel: str
    ylabel: str
    curves: Sequence[Curve]
    axes: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Outcome:
    """What an experiment leaves: a picture, the data in it, and its claims."""

    figure: Figure
    rows: list[dict[str, Any]]
    claims: list[Claim]


def mean_curve(
    label: str, x: ArrayLike, y: np.ndarray, settings: Sequence[str] | None = None, **style: Any
) -> Curve:
    """The means over drops of `y` (drops, points), and of `x` if it varies with the drop too."""
    mean_x = np.broadcast_to(x, y.shape).mean(axis=0)
    return Curve(label, mean_x, y.mean(axis=0), settings, y.std(axis=0, ddof=1), style)


def rate_cdf(title: str, rates: dict[str, np.ndarray]) -> list[Panel]:
    """The distribution of all users' rates in all drops, whole and with its weak end enlarged."""
    shares = np.r_[np.arange(0, 20, 0.5), np.arange(20, 101)] / 100
    whole, weak = [], []
    for label, sample in rates.items():
        x = np.quantile(sample, shares)
        whole.append(Curve(label, x, shares, style={"marker": ""}))
        weak.append(Curve(label, x[:41], shares[:41], style={"marker": ""}))
    labels = "user rate (bit/s/Hz)", "share of users below that rate"
    return [
        Panel(title, *labels, whole, {"xlim": (0, 12), "ylim": (0, 1)}),
        Panel("The weakest fifth", *labels, weak, {"xlim": (0, None), "ylim": (0, 0.2)}),
    ]


def chart(panels: Sequence[Panel], claims: list[Claim]) -> Outcome:
    """Draw the panels side by side, and list their points."""
    size = (6.4, 4.2) if len(panels) == 1 else (4.7 * len(panels), 4.1)
    figure, axes = new_figure(1, len(panels), size=size, squeeze=False)
    rows = []
    for ax, panel in zip(axes[0], panels, strict=True):
        for index, curve in enumerate(panel.curves):
            ax.plot(curve.x, curve.y, label=curve.label, **series(index) | curve.style)
            rows += [
                {
                    "panel": panel.title,
                    "curve": curve.label,
                    "setting": "" if curve.settings is None else curve.settings[point],
                    panel.xlabel: curve.x[point],
                    panel.ylabel: curve.y[point],
                    "sd over drops": "" if curve.spread is None else curve.spread[point],
                }
                for point in range(len(curve.x))
            ]
        ax.set(xlabel=panel.xlabel, ylabel=panel.ylabel, **panel.axes)
        ax.set_title(panel.title, fontsize=10)
    # All panels have the same curves, so one legend serves.
    look: dict[str, Any] = {"fontsize": 8, "handlelength": 3}
    if len(panels) == 1:
        ax.legend(**look)
    else:
        entries = ax.get_legend_handles_labels()
        figure.legend(*entries, loc="outside lower center", ncols=4, frameon=False, **look)
    return Outcome(figure, rows, claims)
