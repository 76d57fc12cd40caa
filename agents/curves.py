"""The learning curves of a job: the file that keeps them, and their picture."""

import csv
import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from jobs import Job
from matplotlib.axes import Axes

from mcpgym._files import write_text
from mcpgym.evaluation.formats import csv_text
from mcpgym.evaluation.plots import column, learning
from mcpgym.rendering import style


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


def draw_curves(path: Path, scores: Mapping[str, Any], job: Job) -> None:
    """Draw the curves in `path` beside it. `scores` is the content of scores.json."""
    rows = _rows(path)
    seeds = [
        np.array([(row["steps"], row["gain"]) for row in rows if row["run"] == name], float)
        for name in scores["runs"]
    ]
    figure = learning.draw({"training": seeds}, f"{learning.LABELS['gain']} (bit/s/Hz)")
    figure.set_size_inches(5, 3.2)
    ax = figure.axes[0]
    ax.set_title(job.title, fontsize=column.FONT_PT + 1)
    if not job.on_mixture:
        _draw_scores(ax, scores)
    style.save_figure(figure, path.with_suffix(".png"))


def _draw_scores(ax: Axes, scores: Mapping[str, Any]) -> None:
    """Add the published agent and the rules, as they scored on the evaluation episodes."""
    # The evaluation episodes may be luckier than most, so the agent's own score on them is shown.
    rules, picked = scores["baselines"], scores["runs"][scores["picked"]]
    alone = rules["no-cooperation"][0]
    star = {"marker": "*", "markersize": 9, "mfc": "white", "mec": style.BLUE, "linestyle": ""}
    ax.plot(picked["steps"], picked["reward"][0] - alone, label="evaluated", zorder=4, **star)
    # No cooperation is the zero of the axis.
    lines = sorted(rules.keys() - {"no-cooperation"}, key=lambda name: -rules[name][0])
    for name, dashes in zip(lines, itertools.cycle(style.LINE_STYLES[1:])):
        colour = style.SCHEMES[name].colour
        ax.axhline(rules[name][0] - alone, color=colour, linestyle=dashes, lw=1, label=name)

    legend = ax.legend(loc="lower right", fontsize=column.FONT_PT, title_fontsize=column.FONT_PT)
    # Early exploration overflows the queue, and on a linear axis its losses would flatten the rest.
    lowest, top = ax.dataLim.intervaly
    if lowest < -abs(top) / 2:
        ax.set_ylim(-abs(top) / 2, top + 0.08 * abs(top))
        legend.set_title(f"Its lowest point is {lowest:.0f}".replace("-", "−"))
