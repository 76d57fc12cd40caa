"""A step as text, for ``render_mode="ansi"``."""

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np

from mcpgym.rendering.frame import (
    BACKHAUL,
    LINKS,
    SITES,
    Frame,
    Setup,
    bits_between,
    links_between,
    site_lams,
)

_WIDTH = 78
_RECENT_STEPS = 48
_BARS = " .:-=+*#%@"  # ASCII, so that it prints under any code page
_MOST_LINKS = 40
_GAUGE_WIDTH = 10


def headline(setup: Setup, frame: Frame, lam_name: str) -> list[str]:
    """The step, its action and its outcome, as short phrases."""
    parts = [f"step {frame.step}/{setup.steps}"]
    if (info := frame.info) is None:
        return parts
    if setup.task == BACKHAUL:
        if not np.isnan(info["lam"]):  # a step that was given an equalizer has no lambda
            parts.append(f"{lam_name} = {info['lam']:.3g}")
        parts.append(f"N_C = {int(info['n_clusters'])}")
    else:
        parts.append(f"{info['inter_links']} link{'s' * (info['inter_links'] != 1)}")
    parts.append(f"sum rate {info['sum_rate']:.1f} bit/s/Hz")
    parts.append(f"backhaul cost {info['backhaul_cost']:.1f}")
    if setup.task != BACKHAUL and np.isinf(info["capacity"]):  # a chart has no line for that
        parts.append("no capacity limit")
    return parts


def lam_label(lam: float) -> str:
    """λ in two digits, or more where that avoids an exponent."""
    return f"{lam:.0f}" if 10 <= lam < 1e5 else f"{lam:.2g}"


def describe(setup: Setup, frame: Frame) -> str:
    """The headline, what the task's action decided, user rates and the backhaul's history."""
    lines = ["  ".join(headline(setup, frame, "lam"))]
    if (info := frame.info) is not None:
        decided = {BACKHAUL: _clusters, SITES: _lams, LINKS: _senders}[setup.task]
        lines += decided(setup, frame, info)
        lines.append(_row("rates", [*(f"{rate:.1f}" for rate in info["user_rates"]), "bit/s/Hz"]))
        names = ["load", "capacity", "backlog"] + ["overflow"] * (setup.task != BACKHAUL)
        lines += _history(frame, names)
    return "\n".join(lines) + "\n"


def _row(label: str, words: Iterable[str]) -> str:
    label = f"{label:<10}"
    return textwrap.fill(
        " ".join(words) or "none",
        _WIDTH,
        initial_indent=label,
        subsequent_indent=" " * len(label),
        break_on_hyphens=False,
    )


def _clusters(setup: Setup, frame: Frame, info: dict[str, Any]) -> list[str]:
    clusters = info["clusters"]
    members = (np.flatnonzero(clusters == label) for label in np.unique(clusters))
    sets = ("{" + ",".join(map(str, sites)) + "}" for sites in members)
    return [_row("clusters", sets), _links(setup, frame, clusters)]


def _lams(setup: Setup, frame: Frame, info: dict[str, Any]) -> list[str]:
    lams = enumerate(site_lams(setup, frame))
    words = (f"{site}:{lam_label(lam)}" for site, lam in lams if not np.isnan(lam))
    return [_row("lam", words), _links(setup, frame, info["clusters"]), _shared_queue(setup, info)]


def _links(setup: Setup, frame: Frame, clusters: np.ndarray) -> str:
    assert frame.W is not None
    links = links_between(frame.W, frame.serving, clusters, setup.antennas)
    arrows = [f"{sender}->{receiver}" for sender, receiver in links]
    if len(arrows) > _MOST_LINKS:
        arrows[_MOST_LINKS:] = [f"and {len(arrows) - _MOST_LINKS} more"]
    return _row("links", arrows)


def _senders(setup: Setup, frame: Frame, info: dict[str, Any]) -> list[str]:
    """A table with a row for each sender: its load, its own queue if it has one, and its links."""
    queue_heading = "" if setup.shared_queue else f"{'capacity':>9}{'backlog':>8}{'':14}"
    lines = [f"site  load{queue_heading}  receiver:bits"]
    for sender, sent in enumerate(bits_between(setup, frame).T):
        cells = f"{sender:4}{info['sender_load'][sender]:6.1f}"
        if not setup.shared_queue:
            _, capacity, backlog, overflow = (column[sender] for column in frame.queues)
            cells += f"{capacity:9.1f}{backlog:8.1f} {_gauge(backlog, overflow, setup.buffer)}"
        links = (f"{receiver}:{sent[receiver]:g}" for receiver in np.flatnonzero(sent > 0))
        lines.append(_row(cells + "  ", links))
    return lines + [_shared_queue(setup, info)] * setup.shared_queue


def _shared_queue(setup: Setup, info: dict[str, Any]) -> str:
    gauge = _gauge(info["backlog"], info["overflow"], setup.buffer)
    return f"{'queue':<10}{gauge} {info['backlog']:.1f} of {setup.buffer:g} links, for all sites"


def _gauge(backlog: float, overflow: float, buffer: float) -> str:
    """How full a buffer is, followed by "!" if it overflowed."""
    filled = int(np.ceil(_GAUGE_WIDTH * (backlog / buffer))) if buffer else 0
    return f"[{'#' * filled:<{_GAUGE_WIDTH}}]{'!' if overflow > 0 else ' '}"


def _history(frame: Frame, names: list[str]) -> list[str]:
    recent = {name: frame.history[name][-_RECENT_STEPS:] for name in names}
    top = max(values[np.isfinite(values)].max(initial=1.0) for values in recent.values())
    lines = []
    for name, values in recent.items():
        heights = np.ceil(np.minimum(values / top, 1) * (len(_BARS) - 1)).astype(int)
        bars = "".join(_BARS[height] for height in heights)
        lines.append(f"{name:<10}{values[-1]:7.1f} links |{bars}|")
    return lines
