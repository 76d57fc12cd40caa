"""The learning curves of a job: the file that keeps them, and their picture."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator

from mcpgym._files import write_text
from mcpgym.evaluation.formats import csv_text
from mcpgym.rendering import style

# Points are averaged where they lie closer than this on the log axis, so the first stand alone.
_STEPS_RATIO = 1.2
# The seeds of one agent are shades of one colour, which leaves the others to the rules.
_SEED_COLOURS = (style.BLUE, style.SKY, "#1B1464")


def _rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def write_curves(runs: Mapping[str, Path], path: Path) -> None:
    """Keep each run's reward above no cooperation, on its own training episodes."""
    rows = [
        {"run": name, "steps": row["steps"], "gain": round(float(row["gain"]), 2)}
        for name, run in runs.items()
        for row in _rows(run / "progress.csv")
    ]
    write_text(path, csv_text(rows))


def thinned(steps: np.ndarray, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means of both over bins of equal width on a log axis."""
    bins = np.floor(np.log(steps / steps[0]) / np.log(_STEPS_RATIO))
    _, bins, counts = np.unique(bins, return_inverse=True, return_counts=True)
    return np.bincount(bins, steps) / counts, np.bincount(bins, gains) / counts


def draw_curves(path: Path, scores: Mapping[str, Any], title: str) -> None:
    """Draw the curves in `path` beside it. `scores` is the content of scores.json."""
    figure, ax = style.new_figure(size=(7.6, 4.0))
    rows = _rows(path)
    for index, name in enumerate(dict.fromkeys(row["run"] for row in rows)):
        points = np.array([(r["steps"], r["gain"]) for r in rows if r["run"] == name], float)
        colour = _SEED_COLOURS[index % len(_SEED_COLOURS)]
        marks = {"color": colour, "marker": style.series(index)["marker"], "markersize": 3}
        ax.plot(*thinned(*points.T), label=name, linewidth=1.2, zorder=3, **marks)

    # The evaluation episodes may be luckier than most, so the agent's own score on them is shown.
    rules, picked = scores["baselines"], scores["runs"][scores["picked"]]
    alone = rules["no-cooperation"][0]
    star = {"marker": "*", "markersize": 12, "mfc": "white", "mec": style.BLUE, "linestyle": ""}
    ax.plot(picked["steps"], picked["reward"][0] - alone, label="evaluated", zorder=4, **star)
    for name, (reward, *_) in sorted(rules.items(), key=lambda rule: -rule[1][0]):
        look, gain = style.SCHEMES[name], reward - alone
        if name != "no-cooperation":  # it is the zero of the axis
            ax.axhline(gain, color=look.colour, linestyle=look.dashes, lw=1.2, label=look.label)

    # Early exploration overflows the queue, and on a linear axis its losses would flatten the rest.
    drawn = np.concatenate([line.get_ydata() for line in ax.lines])
    lowest, top = drawn.min(), drawn.max()
    bottom = max(lowest, -abs(top) / 2)
    ax.set_ylim(bottom - 0.06 * (top - bottom), top + 0.06 * (top - bottom))
    if lowest < bottom:
        start = f"the curves start as low as {lowest:.0f}".replace("-", "−")
        ax.text(0.99, 0.02, start, ha="right", fontsize=8.5, transform=ax.transAxes)
    ax.set_xscale("log")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter(lambda steps, _: f"{steps / 1000:g}")
    ax.xaxis.set_minor_formatter("")
    ax.set(
        title=title,
        xlabel="training steps (thousands, log scale)",
        ylabel="reward above no cooperation (bit/s/Hz)",
    )
    figure.legend(loc="outside right center", frameon=False, fontsize=9)
    style.save_figure(figure, path.with_suffix(".png"))
