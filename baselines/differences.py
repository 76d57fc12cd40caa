"""The picture that leads a task's table: paired differences with their intervals."""

import itertools
from pathlib import Path

from matplotlib.axes import Axes
from protocol import Board, by_kind, kind_of

import mcpgym
from mcpgym.evaluation.statistics import Estimate
from mcpgym.rendering import style

HEADINGS = {
    "bound": "Bound on grid actions",
    "strongest rule": "Strongest rule, no bound",
    "agent": "Trained agents",
    "rule": "Rules",
    "own equalizer": "Rules with own equalizers",
}
# They lose so much that the other rows would shrink to one spot.
LEFT_OUT = ("random", "full-cooperation")
_AGENT_BAND, _CLOSE_UP_BAND = "#E3F0F9", "#F0F0F0"


def draw_differences(board: Board, result: mcpgym.Evaluation, path: Path) -> None:
    """All rows on one scale, and beside it a close-up from the reference to the ceiling."""
    policies = [policy for policy in by_kind(board, result) if policy not in LEFT_OUT]
    headings, heights = _layout(board, policies)
    lines = len(headings) + len(heights)
    figure, (whole, close_up) = style.new_figure(1, 2, size=(9.2, 1.2 + 0.26 * lines), sharey=True)
    limits = _close_up_limits(board, result)
    whole.axvspan(*limits, color=_CLOSE_UP_BAND, zorder=0)
    for ax in (whole, close_up):
        _draw_rows(ax, board, result, heights)
    close_up.set_xlim(limits)
    whole.margins(x=0.24)
    for policy, height in heights.items():
        difference = result.difference(policy, board.task.reference)
        if policy != board.task.reference:
            ax = close_up if limits[0] < difference.mean < limits[1] else whole
            _write_mean(ax, difference, height, leftwards=difference.mean <= limits[0])

    names = [*headings, *(style.SCHEMES[policy].label for policy in heights)]
    whole.set_yticks([*headings.values(), *heights.values()], names, fontsize=9.5)
    for heading in whole.get_yticklabels()[: len(headings)]:
        heading.set_fontweight("bold")
    whole.set_ylim(lines - 0.3, -0.7)
    whole.set_title(f"{board.task.env}, {board.episodes} episodes", fontsize=11)
    close_up.set_title("Close-up of the grey band", fontsize=11)
    figure.supxlabel(
        f"reward less that of {board.task.reference} (bit/s/Hz), with paired 95 % intervals",
        fontsize=10,
    )
    style.save_figure(figure, path)


def _layout(board: Board, policies: list[str]) -> tuple[dict[str, int], dict[str, int]]:
    """The line, counted from the top, of each kind's heading and of each policy."""
    headings, heights, lines = {}, {}, itertools.count()
    for kind, group in itertools.groupby(policies, lambda policy: kind_of(board, policy)):
        headings[HEADINGS[kind]] = next(lines)
        heights |= {policy: next(lines) for policy in group}
    return headings, heights


def _close_up_limits(board: Board, result: mcpgym.Evaluation) -> tuple[float, float]:
    """From the reference, the agents and the ceiling, with room for a number on the right."""
    shown = (board.task.reference, board.task.ceiling, *board.agents)
    differences = [result.difference(policy, board.task.reference) for policy in shown]
    low, high = min(d.low for d in differences), max(d.high for d in differences)
    return low - 0.06 * (high - low), high + 0.18 * (high - low)


def _draw_rows(ax: Axes, board: Board, result: mcpgym.Evaluation, heights: dict[str, int]) -> None:
    reference, ceiling = board.task.reference, board.task.ceiling
    agents = [heights[agent] for agent in board.agents]
    ax.axhspan(min(agents) - 0.5, max(agents) + 0.5, color=_AGENT_BAND, zorder=0.5)
    for policy in (reference, ceiling):
        look = style.SCHEMES[policy]
        at = result.difference(policy, reference).mean
        ax.axvline(at, color=look.colour, linestyle=look.dashes, linewidth=1)
    for policy, height in heights.items():
        look, (mean, low, _) = style.SCHEMES[policy], result.difference(policy, reference)
        marks = {"color": look.colour, "marker": look.marker, "markersize": 6, "capsize": 3}
        ax.errorbar(mean, height, xerr=mean - low, **marks)
    ax.grid(False, axis="y")
    ax.tick_params(axis="y", length=0)


def _write_mean(ax: Axes, difference: Estimate, height: int, leftwards: bool) -> None:
    """Beside the interval, on the side where the reference's line does not cross it."""
    ax.annotate(
        f"{difference.mean:+.2f}".replace("-", "−"),
        (difference.low if leftwards else difference.high, height),
        xytext=(-7 if leftwards else 7, 0),
        textcoords="offset points",
        ha="right" if leftwards else "left",
        va="center",
        fontsize=8.5,
    )
