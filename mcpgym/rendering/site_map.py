"""A map of the sites that a file gave, to check them by eye."""

import numpy as np

from mcpgym._files import PathLike
from mcpgym.rendering import style

_MOST_NUMBERED = 64


def save_site_map(
    path: PathLike, title: str, sites_m: np.ndarray, users_per_site: np.ndarray | None
) -> None:
    """Draw the sites with their numbers, and if it is known how many users each serves."""
    figure, ax = style.new_figure(size=(6.4, 5.6))
    style.frame_map(ax)
    ax.set_adjustable("datalim")
    ax.margins(0.12)
    title = "".join(c if c.isprintable() else "?" for c in title)
    ax.set_title(f"{title}: {len(sites_m):,} sites", fontsize=10, parse_math=False)
    for axis in (ax.xaxis, ax.yaxis):  # projected coordinates need more than six digits
        axis.set_major_formatter(lambda metres, _: f"{round(metres / 1000, 6):.10g}")
    size = float(np.clip(2500 / len(sites_m), 2, 45))
    ax.scatter(sites_m[:, 0], sites_m[:, 1], marker="^", s=size, color=style.BLUE, lw=0)
    if len(sites_m) <= _MOST_NUMBERED:
        labels = [str(site) for site in range(len(sites_m))]
        if users_per_site is not None:
            labels = [f"{site} ({users})" for site, users in enumerate(users_per_site)]
            figure.supxlabel("site number (users in the first interval)", fontsize=9)
        for label, (x, y), (dx, dy) in zip(labels, sites_m, _away(sites_m), strict=True):
            offset = (dx * (6 + 2.2 * len(label)), dy * 10)
            ax.annotate(
                label, (x, y), offset, textcoords="offset points", ha="center", va="center", size=8
            )
    style.save_figure(figure, path)


def _away(sites_m: np.ndarray) -> np.ndarray:
    """For each site the direction away from its near neighbours, where a label has room."""
    places = sites_m @ [1, 1j]
    offsets = places[:, None] - places
    push = (offsets / np.maximum(abs(offsets), 1e-3) ** 4).sum(axis=1)
    return np.column_stack([np.cos(np.angle(push)), np.sin(np.angle(push))])
