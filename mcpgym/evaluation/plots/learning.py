"""Learning curves over training seeds."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from mcpgym.evaluation.plots import column

LABELS = {"reward": "reward in training", "gain": "gain over no cooperation"}
# Points are averaged where they lie closer than this on the log axis, so the first stand alone.
_STEPS_RATIO = 1.2


def draw(curves: Mapping[str, Sequence[np.ndarray]], label: str) -> Figure:
    """For each name, its seeds' (points, 2) steps and values."""
    figure, ax = column.new_figure()
    keys = {}
    for name, look in column.looks(curves).items():
        steps, values = _on_common_steps(name, curves[name])
        seeds = f"{len(values)} seed{'s' * (len(values) > 1)}"
        look["markersize"] = 3
        (keys[f"{name} ({seeds})"],) = ax.plot(steps, values.mean(axis=0), **look)
        band = values.min(axis=0), values.max(axis=0)
        ax.fill_between(steps, *band, color=look["color"], alpha=0.25, linewidth=0)
    ax.set(xscale="log", xlabel="training steps", ylabel=label)
    first, last = ax.get_xlim()
    if 3 < last / first < 100:  # Matplotlib would label 2, 3, 4 and 6, and those labels collide
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter(ticker.EngFormatter(sep=""))
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    column.add_legend(figure, keys)
    banded = any(len(seeds) > 1 for seeds in curves.values())
    remarks = ["Training episodes, exploration included."]
    column.add_footnote(figure, remarks + ["A band runs from the worst seed to the best."] * banded)
    return figure


def _on_common_steps(name: str, seeds: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The steps that every seed has reached, and the (seeds, points) values there."""
    first, last = max(seed[0, 0] for seed in seeds), min(seed[-1, 0] for seed in seeds)
    if first > last:
        raise ValueError(f"the runs of {name} have no steps in common; give each a name of its own")
    steps = np.unique(np.concatenate([seed[:, 0] for seed in seeds]).clip(first, last))
    thin = [thinned(steps, np.interp(steps, *seed.T)) for seed in seeds]
    return thin[0][0], np.array([values for _, values in thin])


def thinned(steps: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means of both over bins of equal width on a log axis."""
    bins = np.floor(np.log(steps / steps[0]) / np.log(_STEPS_RATIO))
    _, bins, counts = np.unique(bins, return_inverse=True, return_counts=True)
    return np.bincount(bins, steps) / counts, np.bincount(bins, values) / counts
