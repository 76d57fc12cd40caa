"""A paper's figures, from stored evaluations, sweeps and runs."""

from collections.abc import Iterable
from typing import Any

from matplotlib.figure import Figure

from mcpgym import _checks
from mcpgym._files import PICTURES, PathLike, check_output, user_path
from mcpgym.evaluation.metrics import METRICS
from mcpgym.evaluation.plots import column, comparisons, learning, sources

KINDS = ("rates", "differences", "load", "sweep", "learning")


def plot(
    source: Any,
    kind: str,
    *,
    metric: str | None = None,
    option: str | None = None,
    policies: str | Iterable[str] | None = None,
    out: PathLike | None = None,
) -> Figure:
    """Draw results at the width of a journal's column, and return the Matplotlib figure.

    Lines differ in marker, so they can be told apart in greyscale. Error bars are 95 % intervals
    over the episodes. A † marks a policy or point of whose load at least 1 % never arrived.

    | `kind` | `source` | Shows |
    |---|---|---|
    | "rates" | One evaluation | The distribution function (CDF) of the users' mean rates. |
    | "differences" | One evaluation | Each policy's paired difference from the reference. |
    | "load" | One or more evaluations | `metric` against the load, with a line for each policy. |
    | "sweep" | Several evaluations | `metric` against the `option` in which they differ. |
    | "learning" | Training runs | The mean over seeds, in a band from the least to the most. |

    Args:
        source: Evaluations are an `Evaluation`, its JSON file, a sweep's folder, or a list or dict
            of these, such as `sweep` returns. Runs are a run's folder, a sweep's folder, or a list
            of these; runs that differ only in seed and length share a curve. A dict gives each
            curve's name and its runs.
        kind: One of the table.
        metric: One of `Evaluation`, or for "learning" "reward" or "gain", which is the reward above
            no cooperation. Default: "reward".
        option: The swept option, such as "backhaul.capacity_per_site". Default: the only one in
            which the evaluations differ.
        policies: The names of those to draw, in this order. Default: all.
        out: A file to write the figure to. It ends in .png, .pdf or .svg.
    """
    _checks.choice("kind", kind, KINDS)
    for name, value, unused in (
        ("metric", metric, kind == "rates"),
        ("option", option, kind != "sweep"),
        ("policies", policies, kind == "learning"),
    ):
        if unused and value is not None:
            raise ValueError(f"{name}={value!r} has no effect on the kind {kind!r}; leave it out")
    if out is not None:
        suffix = _checks.choice(f"the ending of {out}", user_path(out).suffix.lower(), PICTURES)
        out = check_output(out, PICTURES[suffix])
    figure = _draw(source, kind, "reward" if metric is None else metric, option, policies)
    if out is not None:
        column.save(figure, out)
    return figure


def _draw(source: Any, kind: str, metric: str, option: str | None, policies: Any) -> Figure:
    if kind == "learning":
        _checks.choice("metric", metric, learning.LABELS)
        curves, scenarios = sources.curves(source, metric)
        return learning.draw(
            curves, column.axis_label("reward", scenarios, learning.LABELS[metric])
        )
    _checks.choice("metric", metric, METRICS)
    results = sources.evaluations(source)
    names = sources.policy_names(results, policies)
    if kind == "load":
        return comparisons.against_load(results, names, metric)
    if kind == "sweep":
        return comparisons.against_option(results, names, metric, option)
    if len(results) > 1:
        raise ValueError(
            f"the kind {kind!r} shows one evaluation, not {len(results)}; "
            "of a sweep, name one scenario's results.json"
        )
    if kind == "rates":
        return comparisons.rates(results[0], names)
    return comparisons.differences(results[0], names, metric)
