"""A figure that is as wide as a journal's column, and reads without colour."""

import itertools
import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcpgym._files import PathLike
from mcpgym.evaluation.formats import printable
from mcpgym.evaluation.metrics import METRICS, unit_of
from mcpgym.rendering import style

WIDTH_IN, FONT_PT = 3.5, 8
_AXES_IN, _LINE_IN = 2.3, 0.16
_FOOTNOTE_PT = 6.5
# The letters that fit across the figure, in a legend and in a footnote. A legend's key takes some.
_LEGEND_LETTERS, _KEY_LETTERS, _FOOTNOTE_LETTERS = 57, 7, 68
_LEGEND: dict[str, Any] = style.LEGEND_STRIP | {"loc": "outside upper center", "handlelength": 2.4}
_LEGEND.update(borderpad=0, labelspacing=0.3)


def new_figure(height_in: float = _AXES_IN) -> tuple[Figure, Axes]:
    figure, ax = style.new_figure(size=(WIDTH_IN, height_in))
    figure.set_dpi(200)
    ax.tick_params(which="both", labelsize=FONT_PT)
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_size(FONT_PT)
        axis.get_offset_text().set_size(FONT_PT)
    return figure, ax


def looks(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Keywords for each name's line. A rule or shipped agent has those of all other pictures."""
    found: dict[str, dict[str, Any]] = {}
    names = list(names)
    for name in names:
        look = style.SCHEMES.get(name.removeprefix("shipped:"))
        if look and all(look.marker != other["marker"] for other in found.values()):
            found[name] = look.line()
    for name in (name for name in names if name not in found):
        dashes, marker = _rarest(
            [(other["linestyle"], other["marker"]) for other in found.values()]
        )
        found[name] = style.series(style.MARKERS.index(marker)) | {"linestyle": dashes}
    return {name: found[name] | {"linewidth": 1.1} for name in names}


def _rarest(taken: Sequence[tuple[Any, str]]) -> tuple[str, str]:
    """The dashes and marker that differ most from those that are taken."""
    dashes, markers = [pair[0] for pair in taken], [pair[1] for pair in taken]
    return min(
        itertools.product(style.LINE_STYLES, style.MARKERS),
        key=lambda pair: (taken.count(pair), markers.count(pair[1]), dashes.count(pair[0])),
    )


def axis_label(metric: str, scenarios: Sequence[Mapping[str, Any]], label: str = "") -> str:
    """The metric's own label, or this one, with its unit."""
    units = sorted({unit_of(metric, scenario) for scenario in scenarios})
    return (label or METRICS[metric].label) + (f" ({' or '.join(units)})" if any(units) else "")


def plain(name: str) -> str:
    """A name that Matplotlib does not take for mathematics."""
    return printable(name).replace("$", r"\$")


def add_legend(figure: Figure, keys: Mapping[str, Artist]) -> None:
    """Above the axes, where it hides nothing. The figure grows by its height."""
    labels = [textwrap.fill(plain(name), _LEGEND_LETTERS - _KEY_LETTERS) for name in keys]
    columns = max(_LEGEND_LETTERS // (max(map(len, labels)) + _KEY_LETTERS), 1)
    figure.legend(keys.values(), labels, ncols=columns, **_LEGEND)
    lines = sum(label.count("\n") + 1 for label in labels)
    figure.set_figheight(figure.get_figheight() + _LINE_IN * math.ceil(lines / columns))


def add_footnote(figure: Figure, sentences: Iterable[str]) -> None:
    """Below the axes. The figure grows by its height."""
    if lines := textwrap.wrap(plain(" ".join(sentences)), _FOOTNOTE_LETTERS):
        figure.supxlabel("\n".join(lines), x=0.015, ha="left", fontsize=_FOOTNOTE_PT)
        figure.set_figheight(figure.get_figheight() + 0.7 * _LINE_IN * len(lines))


def save(figure: Figure, path: PathLike) -> None:
    # Publishers refuse the Type 3 fonts that a PDF has by default.
    with matplotlib.rc_context({"pdf.fonttype": 42, "savefig.dpi": 300}):
        style.save_figure(figure, path)
