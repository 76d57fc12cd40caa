"""The figures of one or several evaluations."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mcpgym.evaluation import delivery
from mcpgym.evaluation.metrics import METRICS, RATE, STREAMS
from mcpgym.evaluation.plots import column
from mcpgym.evaluation.result import Evaluation
from mcpgym.evaluation.statistics import Estimate
from mcpgym.evaluation.tables import row_name, undelivered
from mcpgym.rendering import style
from mcpgym.scenario import differences as scenario_differences
from mcpgym.scenario.tasks import MODES

# An option's unit, by the end of its name.
_OPTION_UNITS = {
    "_db": "dB",
    "_m": "m",
    "_ms": "ms",
    "_kmh": "km/h",
    "_ghz": "GHz",
    "_deg": "degrees",
    "_per_site": STREAMS,
    "_price": RATE,
}
_LOG_AXIS_RATIO = 10
_MARKERS_ON_A_CURVE = 6
_LETTER_IN, _NUMBER_IN = 0.07, 0.5  # the widths of a name's letter, and of a number with its gap


def rates(result: Evaluation, policies: Sequence[str]) -> Figure:
    figure, ax = column.new_figure()
    keys = {}
    for k, (policy, look) in enumerate(column.looks(policies).items()):
        ordered = np.sort(result.user_rates(policy), axis=None)
        # Curves that coincide have their markers at different heights.
        heights = (np.arange(_MARKERS_ON_A_CURVE) + (k + 0.5) / len(policies)) / _MARKERS_ON_A_CURVE
        (keys[row_name(result, policy)],) = ax.plot(
            np.r_[ordered[0], ordered],
            np.linspace(0, 1, len(ordered) + 1),
            drawstyle="steps-post",
            markevery=np.ceil(heights * len(ordered)).astype(int).tolist(),
            **look,
        )
    ax.set(
        xlim=0, ylim=(0, 1), xlabel=f"a user's mean rate ({RATE})", ylabel="share of users (CDF)"
    )
    column.add_legend(figure, keys)
    column.add_footnote(figure, _delivery_footnote([result], policies))
    return figure


def differences(result: Evaluation, policies: Sequence[str], metric: str) -> Figure:
    figure, ax = column.new_figure(0.7 + 0.17 * len(policies))
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    for row, (policy, look) in enumerate(column.looks(policies).items()):
        mean, low, high = result.difference(policy, None, metric)
        ax.errorbar(
            mean, row, xerr=mean - low, capsize=2, color=look["color"], marker=look["marker"], ms=4
        )
        if policy != result.reference:
            # On the side where the line at 0 does not cross it.
            side, end = (-1, np.fmin(low, mean)) if mean < 0 else (1, np.fmax(high, mean))
            number = f"{mean:+.2f}".replace("-", "−")
            _annotate(ax, number, (end, row), (5 * side, 0), "left" if side > 0 else "right")
    names = [column.plain(row_name(result, policy)) for policy in policies]
    ax.set_yticks(range(len(policies)), names)
    ax.set_ylim(len(policies) - 0.4, -0.6)
    axes_in = column.WIDTH_IN - _LETTER_IN * max(map(len, names))
    ax.margins(x=_NUMBER_IN / max(axes_in - 2 * _NUMBER_IN, _NUMBER_IN))  # room for the numbers
    ax.grid(False, axis="y")
    label = f"{METRICS[metric].label} less that of\n{column.plain(result.reference)}"
    ax.set_xlabel(column.axis_label(metric, [result.scenario], label))
    column.add_footnote(figure, _delivery_footnote([result], policies))
    return figure


def against_load(results: Sequence[Evaluation], policies: Sequence[str], metric: str) -> Figure:
    figure = _lines(results, policies, metric, None, _varying_options(results))
    figure.axes[0].set_xlabel(column.axis_label("load", [results[0].scenario]))
    return figure


def against_option(
    results: Sequence[Evaluation], policies: Sequence[str], metric: str, option: str | None
) -> Figure:
    varying = _varying_options(results)
    if not varying:
        raise ValueError("a sweep's figure needs evaluations of at least two different scenarios")
    if option is None and len(varying) == 1:
        option = varying[0]
    if option not in varying:
        given = "name the option to draw" if option is None else f"option={option!r} does not vary"
        raise ValueError(f"{given}; the evaluations differ in {', '.join(varying)}")
    values = [_option_value(result, option) for result in results]
    for policy in policies:
        own = [v for v, result in zip(values, results, strict=True) if policy in result.policies]
        if repeated := [value for value in own if own.count(value) > 1]:
            raise ValueError(
                f"{policy} has several results at {option}={repeated[0]}; "
                "name only the evaluations of one curve"
            )
    # Infinity, names and lists have no place on a scale, so then all values are evenly spaced.
    numeric = all(type(value) in (int, float) for value in values)
    labels = [] if numeric else _in_order(values)
    places = values if numeric else [labels.index(value) for value in values]
    figure = _lines(results, policies, metric, places, [o for o in varying if o != option])
    ax = figure.axes[0]
    if not numeric:
        ax.set_xticks(range(len(labels)), list(map(_tick, labels)))
    elif _is_geometric(sorted(set(places))):
        ax.set_xscale("log")
        ax.set_xticks(places, list(map(_tick, places)))
        ax.minorticks_off()
    elif all(isinstance(place, int) for place in places):
        ax.locator_params("x", integer=True)
    ax.set_xlabel(_option_label(option))
    return figure


def _lines(
    results: Sequence[Evaluation],
    policies: Sequence[str],
    metric: str,
    places: Sequence[float] | None,
    also_varying: Sequence[str],
) -> Figure:
    """A line for each policy, with a point at each result's place or else at the policy's load."""
    figure, ax = column.new_figure()
    keys = {}
    for policy, look in column.looks(policies).items():
        points = [
            (r.mean(policy, "load") if places is None else Estimate(*[places[k]] * 3), r)
            for k, r in enumerate(results)
            if policy in r.policies
        ]
        points.sort(key=lambda point: point[0].mean)
        x = np.array([place for place, _ in points], float).T
        y = np.array([result.mean(policy, metric) for _, result in points]).T
        look |= {"linestyle": ""} if len(points) == 1 else {}
        across = x[2] - x[0] if places is None else None
        ax.errorbar(x[0], y[0], y[2] - y[0], across, elinewidth=0.6, capsize=1.5, **look)
        marked = [undelivered(result, policy).is_marked for _, result in points]
        for point in zip(x[0, marked], y[0, marked], strict=True):
            _annotate(ax, delivery.MARK, point, (3, 4), "left")
        name = policy + " (bound)" * (policy in points[0][1].bounds)
        keys[name + f" {delivery.MARK}" * any(marked)] = Line2D([], [], **look)
    ax.set_ylabel(column.axis_label(metric, [result.scenario for result in results]))
    column.add_legend(figure, keys)
    others = [f"The points differ in {', '.join(also_varying)}."] * bool(also_varying)
    column.add_footnote(figure, [*others, *_delivery_footnote(results, policies)])
    return figure


def _annotate(ax: Axes, text: str, point: Any, offset_pt: tuple[int, int], align: str) -> None:
    size = column.FONT_PT - 1
    ax.annotate(
        text, point, offset_pt, textcoords="offset points", ha=align, va="center", size=size
    )


def _delivery_footnote(results: Sequence[Evaluation], policies: Sequence[str]) -> Iterator[str]:
    shares = [(undelivered(r, p).share, r, p) for r in results for p in policies if p in r.policies]
    most, result, policy = max(shares, key=lambda entry: entry[0])
    if most >= delivery.MARKED_SHARE:
        yield (
            f"{delivery.MARK} Up to {delivery.percent(most)} of the load "
            f"{undelivered(result, policy).fate}, yet counts in the rates; "
            f"{delivery.remedy(result.scenario)}."
        )


def _varying_options(results: Sequence[Evaluation]) -> list[str]:
    """A mode counts only if nothing else varies, since most policies bring their own."""
    lines = (scenario_differences(results[0].scenario, other.scenario) for other in results[1:])
    varying = list(dict.fromkeys(line.partition(":")[0] for found in lines for line in found))
    return [option for option in varying if option not in MODES] or varying


def _option_value(result: Evaluation, option: str) -> Any:
    group, _, name = option.rpartition(".")
    value = (result.scenario[group] if group else result.scenario | {"env": result.env}).get(name)
    if isinstance(value, dict):  # a trace, or a user's code
        return value.get("path") or value.get("plug_in") or value["digest"][:8]
    return value


def _tick(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:g}"
    return "∞" if value == "inf" else column.plain(str(value))


def _in_order(values: Sequence[Any]) -> list[Any]:
    """Each value once: rising if they are numbers or "inf", and otherwise as they came."""
    distinct = [value for k, value in enumerate(values) if value not in values[:k]]
    numbers = all(value == "inf" or isinstance(value, int | float) for value in distinct)
    return sorted(distinct, key=float) if numbers else distinct


def _is_geometric(rising: Sequence[float]) -> bool:
    """Whether the values span a wide range, and lie more evenly on a logarithmic axis."""
    if rising[0] <= 0 or rising[-1] < _LOG_AXIS_RATIO * rising[0]:
        return False
    unevenness = [np.std(gaps) / np.mean(gaps) for gaps in np.diff([np.log(rising), rising])]
    return unevenness[0] < unevenness[1]


def _option_label(option: str) -> str:
    name = option.rpartition(".")[2]
    for ending, unit in _OPTION_UNITS.items():
        if name.endswith(ending):
            words = name if unit in (STREAMS, RATE) else name.removesuffix(ending)
            return f"{words.replace('_', ' ').replace('snr', 'SNR')} ({unit})"
    return name.replace("_", " ")
