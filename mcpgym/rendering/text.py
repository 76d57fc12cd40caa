"""A step as text, for ``render_mode="ansi"``."""

import textwrap

import numpy as np

from mcpgym.rendering.frame import Frame, links_between

_WIDTH = 78
_RECENT_STEPS = 48
_BARS = " .:-=+*#%@"  # ASCII, so that it prints under any code page
_MOST_LINKS = 40


def headline(frame: Frame, episode_steps: int, lam_name: str, clusters_name: str) -> list[str]:
    """The step, its action and its outcome, as short phrases."""
    parts = [f"step {frame.step}/{episode_steps}"]
    if (info := frame.info) is not None:
        if not np.isnan(info["lam"]):  # a step that was given an equalizer has no lambda
            parts.append(f"{lam_name} = {info['lam']:.3g}")
        parts.append(f"{clusters_name} = {int(info['n_clusters'])}")
        parts.append(f"sum rate {info['sum_rate']:.1f} bit/s/Hz")
        parts.append(f"backhaul cost {info['backhaul_cost']:.1f}")
    return parts


def _row(label: str, words: list[str]) -> str:
    return textwrap.fill(
        " ".join(words) or "none",
        _WIDTH,
        initial_indent=f"{label:<10}",
        subsequent_indent=" " * 10,
        break_on_hyphens=False,
    )


def describe(frame: Frame, antennas: int, episode_steps: int) -> str:
    """Clusters, links between them, user rates and the backhaul's recent history."""
    lines = ["  ".join(headline(frame, episode_steps, "lam", "N_C"))]
    if frame.info is None or frame.W is None:
        return lines[0] + "\n"
    clusters, rates = np.asarray(frame.info["clusters"]), frame.info["user_rates"]
    members = (np.flatnonzero(clusters == label) for label in np.unique(clusters))
    lines.append(_row("clusters", ["{" + ",".join(map(str, sites)) + "}" for sites in members]))
    links = links_between(frame.W, frame.serving, clusters, antennas)
    arrows = [f"{sender}->{receiver}" for sender, receiver in links]
    if len(arrows) > _MOST_LINKS:
        arrows[_MOST_LINKS:] = [f"and {len(arrows) - _MOST_LINKS} more"]
    lines.append(_row("links", arrows))
    lines.append(_row("rates", [*(f"{rate:.1f}" for rate in rates), "bit/s/Hz"]))

    recent = {
        name: np.asarray(frame.history[name][-_RECENT_STEPS:], dtype=float)
        for name in ("load", "capacity", "backlog")
    }
    top = max(values[np.isfinite(values)].max(initial=1.0) for values in recent.values())
    for name, values in recent.items():
        heights = np.ceil(np.minimum(values / top, 1) * (len(_BARS) - 1)).astype(int)
        bars = "".join(_BARS[height] for height in heights)
        lines.append(f"{name:<10}{frame.info[name]:7.1f} links |{bars}|")
    return "\n".join(lines) + "\n"
