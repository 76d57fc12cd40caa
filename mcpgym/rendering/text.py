"""A step as text, for ``render_mode="ansi"``."""

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np

from mcpgym.rendering.frame import Frame, Setup, cut_load, links_between

_WIDTH = 78
_RECENT_STEPS = 48
_BARS = " .:-=+*#%@"  # ASCII, so that it prints under any code page
_MOST_LINKS = 40
_GAUGE_WIDTH = 10


class Text:
    """A step in words. A task's subclass says what its action decided."""

    history: tuple[str, ...] = ("load", "capacity", "backlog", "overflow")

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    def decided(self, frame: Frame, info: dict[str, Any]) -> list[str]:
        """Lines on what the action decided."""
        raise NotImplementedError

    def phrases(self, info: dict[str, Any], lam_name: str) -> list[str]:
        """The action and its outcome, for the headline."""
        links = f"{info['inter_links']} link{'s' * (info['inter_links'] != 1)}"
        unlimited = ["no capacity limit"] * bool(np.isinf(info["capacity"]))  # no chart shows it
        cut = cut_load(info).sum() if self.setup.excess_name == "cut" else 0.0
        return [links, *outcome_phrases(info), *unlimited, *[f"{cut:.3g} streams cut"] * bool(cut)]

    def headline(self, frame: Frame, lam_name: str) -> list[str]:
        """The step, its action and its outcome, as short phrases."""
        phrases = [] if frame.info is None else self.phrases(frame.info, lam_name)
        return [f"step {frame.step}/{self.setup.steps}", *phrases]

    def describe(self, frame: Frame) -> str:
        """The headline, what the action decided, user rates and the backhaul's history."""
        lines = ["  ".join(self.headline(frame, "lam"))]
        if (info := frame.info) is not None:
            rates = [*(f"{rate:.1f}" for rate in info["user_rates"]), "bit/s/Hz"]
            lines += [*self.decided(frame, info), row("rates", rates)]
            lines += _history(frame, self.history)
        return "\n".join(lines) + "\n"


def outcome_phrases(info: dict[str, Any]) -> list[str]:
    return [
        f"sum rate {info['sum_rate']:.1f} bit/s/Hz",
        f"backhaul cost {info['backhaul_cost']:.1f}",
    ]


def row(label: str, words: Iterable[str]) -> str:
    label = f"{label:<10}"
    return textwrap.fill(
        " ".join(words) or "none",
        _WIDTH,
        initial_indent=label,
        subsequent_indent=" " * len(label),
        break_on_hyphens=False,
    )


def links_row(setup: Setup, frame: Frame, clusters: np.ndarray) -> str:
    assert frame.W is not None
    links = links_between(frame.W, frame.serving, clusters, setup.antennas)
    arrows = [f"{sender}->{receiver}" for sender, receiver in links]
    if len(arrows) > _MOST_LINKS:
        arrows[_MOST_LINKS:] = [f"and {len(arrows) - _MOST_LINKS} more"]
    return row("links", arrows)


def shared_queue_row(setup: Setup, info: dict[str, Any]) -> str:
    filled = gauge(info["backlog"], info["overflow"], setup.buffer)
    return f"{'queue':<10}{filled} {info['backlog']:.1f} of {setup.buffer:g} streams, for all sites"


def gauge(backlog: float, overflow: float, buffer: float) -> str:
    """How full a buffer is, followed by "!" if it overflowed."""
    filled = int(np.ceil(_GAUGE_WIDTH * (backlog / buffer))) if buffer else 0
    return f"[{'#' * filled:<{_GAUGE_WIDTH}}]{'!' if overflow > 0 else ' '}"


def _history(frame: Frame, names: Iterable[str]) -> list[str]:
    recent = {name: frame.history[name][-_RECENT_STEPS:] for name in names}
    top = max(values[np.isfinite(values)].max(initial=1.0) for values in recent.values())
    lines = []
    for name, values in recent.items():
        heights = np.ceil(np.minimum(values / top, 1) * (len(_BARS) - 1)).astype(int)
        bars = "".join(_BARS[height] for height in heights)
        lines.append(f"{name:<10}{values[-1]:7.1f} streams |{bars}|")
    return lines
