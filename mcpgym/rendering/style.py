"""The look of every plot: colours, figures that need no display, and the network map."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from mcpgym._files import PathLike, atomic_writer
from mcpgym.radio.geometry import directions
from mcpgym.radio.square import Square
from mcpgym.rendering.cells import Cells
from mcpgym.rendering.schemes import SCHEMES as SCHEMES  # plots take their whole look from here

# Okabe and Ito's colours for lines, which stay apart under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, BLACK, GREY = "#CC79A7", "#56B4E9", "#000000", "#666666"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK, GREY)
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
LINE_STYLES = ("-", "--", "-.", ":")
COLORMAP = "viridis"
MAX_RATE = 10.0  # bit/s/Hz, the top of the colour scale

# Pale, and none of them blue as most users are, so that users and black marks stand out.
CLUSTER_COLOURS = (
    "#FBCB9B",
    "#CFE5B4",
    "#F7C6D9",
    "#F6EEA9",
    "#D9CCF0",
    "#D9C8B4",
    "#B9E8E0",
    "#F2A9A0",
)
LONE_SITE_COLOUR = "#F2F2F2"

# Scales of one hue each, so that their order shows without colour vision too.
LAM_SHADES = ("#EE8F8A", "#FDF3F1")  # from λ = 0 to λ = ∞
BACKLOG_SHADES = ("#FBF8F3", "#F7B267")  # from an empty buffer to a full one
FULLNESS_SHADES = ("#FFFFFF", "#FBE0B8")  # from an idle sender to one that uses all its capacity
BITS_SHADES = ("#8CC4E8", BLUE, "#04122B")  # from the lowest level of bits to the highest
NO_BITS_COLOUR = "#D3E8F6"  # of a link that is cut to almost nothing
OVERFLOW_COLOUR = "#E3A6CB"
USER_COLOUR = "#007A58"  # of what belongs to a user, but for its dot
NO_CANDIDATE_COLOUR = "#DDDDDD"
CAPACITY_COLOUR = "#E6E6E6"

_MASTER_LINE = 1.8  # the width of the line from a user to its master, in points
MOST_LABELS = 61  # a map of more sites has no room for text
HALO = [
    patheffects.withStroke(linewidth=2.5, foreground="white")
]  # sets a mark off from its ground
CAPACITY_LINE: dict[str, Any] = {"color": BLACK, "linewidth": 0.9}
BUFFER_LINE: dict[str, Any] = {"color": GREY, "linestyle": ":", "linewidth": 1.4}
LEGEND_STRIP: dict[str, Any] = {
    "loc": "upper center",
    "frameon": False,
    "fontsize": 8,
    "handlelength": 1.2,
    "handletextpad": 0.4,
    "columnspacing": 0.9,
}


def series(index: int) -> dict[str, Any]:
    """Keywords for ``ax.plot`` that set line ``index`` apart. A scheme's line is in `SCHEMES`."""
    return {
        "color": PALETTE[index % len(PALETTE)],
        "linestyle": LINE_STYLES[index % len(LINE_STYLES)],
        "marker": MARKERS[index % len(MARKERS)],
        "markersize": 4,
    }


def tidy(ax: Axes) -> None:
    """Give a chart a faint grid and no box."""
    ax.grid(color="#E4E4E4", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (6.4, 4.2), **subplots: Any
) -> tuple[Figure, Any]:
    """Like ``pyplot.subplots`` (``size`` in inches), but with no display and no global state."""
    figure = Figure(figsize=size, dpi=110, layout="constrained")
    FigureCanvasAgg(figure)
    axes = figure.subplots(rows, columns, **subplots)
    for ax in figure.axes:
        tidy(ax)
    return figure, axes


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure in the format of the path's suffix; the file appears whole or not at all."""
    with atomic_writer(path) as file:
        figure.savefig(file, format=Path(path).suffix.lstrip(".") or "png")


def map_limits(cells: Cells, users_m: np.ndarray | None) -> dict[str, tuple[float, float]]:
    """``xlim`` and ``ylim`` around the cells, widened in steps until all users are inside."""
    if square := cells.square:
        (left, bottom), (right, top) = square.corner_m, square.corner_m + square.side_m
        return {"xlim": (left, right), "ylim": (bottom, top)}
    corners = cells.edges.reshape(-1, 2)
    low, high = corners.min(axis=0), corners.max(axis=0)
    extent, margin = (high - low).max(), 0.02
    if users_m is not None:
        beyond = np.maximum(low - users_m, users_m - high).max(initial=0) / extent
        margin += np.ceil(beyond / 0.1) * 0.1
    (left, bottom), (right, top) = low - margin * extent, high + margin * extent
    return {"xlim": (left, right), "ylim": (bottom, top)}


def frame_map(ax: Axes, *, to_scale: bool = True) -> None:
    """Label the axes of a map."""
    ax.set_aspect("equal")
    ax.grid(False)
    if to_scale:
        ax.set(xlabel="x (km)", ylabel="y (km)")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(lambda metres, _: f"{metres / 1000:g}")
        ax.locator_params(nbins=5, steps=[1, 2, 5, 10])
    else:
        ax.set(xticks=[], yticks=[], xlabel="sites placed by channel coupling, not to scale")
        ax.spines[:].set_visible(False)


def draw_border(ax: Axes, square: Square) -> None:
    """The border of a square, which is dashed if it wraps."""
    border = Rectangle(tuple(square.corner_m), square.side_m, square.side_m, fill=False, zorder=2.5)
    border.set(linestyle=(0, (4, 3)) if square.wraps else "-", clip_on=False)
    ax.add_patch(border)


def legend_mark(marker: str, label: str, face: str, size: float) -> Line2D:
    """A legend's entry for a marker with a black edge."""
    return Line2D([], [], ls="", marker=marker, ms=size, mfc=face, mec=BLACK, label=label)


def map_marks(on_square: bool, joined: bool = True) -> list[Artist]:
    """A legend's entries for what every map has. `joined` says that users have their lines."""
    link, user = (
        legend_mark(r"$\rightarrow$", "link", BLACK, 10),
        legend_mark("o", "user", "white", 5),
    )
    sites, label = [legend_mark("^", "site", BLACK, 5)], "to its site"
    if on_square:
        sites = [legend_mark("^", "master", BLACK, 5), legend_mark("^", "other site", "white", 5)]
        label = "to master"
    line = Line2D([], [], color=USER_COLOUR, lw=_MASTER_LINE, label=label)
    return [*sites, user, *[line] * joined, link]


def add_legend(ax: Axes, *, on_square: bool = False, joined: bool = True) -> None:
    """Explain the marks of a map of clusters, in a strip below it."""
    handles = [
        *map_marks(on_square, joined),
        Patch(facecolor=CLUSTER_COLOURS[0], edgecolor=BLACK, label="cluster"),
        Patch(facecolor=LONE_SITE_COLOUR, edgecolor=GREY, label="site alone"),
    ]
    anchor = (0.65 if on_square else 0.5, -0.13)  # the longer strip would leave the figure
    ax.legend(handles=handles, bbox_to_anchor=anchor, ncols=len(handles), **LEGEND_STRIP)


def mark_scale(cells: Cells) -> float:
    """Marks shrink as a layout gets more crowded than 19 cells."""
    return _scale_for(len(cells.sites))


def _scale_for(count: int) -> float:
    return float(np.clip(np.sqrt(19 / count), 0.3, 1.0))


def cluster_ranks(clusters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each site, its cluster's place by size from 0, and whether that has other sites too.

    Going by size, the largest cluster keeps its colour and number from step to step.
    """
    _, labels, sizes = np.unique(clusters, return_inverse=True, return_counts=True)
    return np.argsort(np.argsort(-sizes, kind="stable"))[labels], sizes[labels] > 1


def fill_cells(ax: Axes, cells: Cells, fills: Any, edge_colour: str, edge_width: float) -> None:
    """Give each cell its colour in `fills`, or all cells the one colour there."""
    outlines, sites = cells.copies(cells.outlines)
    faces = np.broadcast_to(to_rgba_array(fills), (len(cells.sites), 4))[sites]
    width = edge_width * mark_scale(cells)
    ax.add_collection(PolyCollection(outlines, fc=faces, ec=edge_colour, lw=width))


def mark_sites(ax: Axes, cells: Cells, has_users: np.ndarray | bool) -> None:
    """A triangle for each site, which is hollow if it serves nobody."""
    scale = max(mark_scale(cells), 0.6 if cells.square else 0)  # few sites there are masters
    faces, (x, y) = np.where(has_users, BLACK, "white").tolist(), cells.sites.T
    marks = ax.scatter(x, y, 40 * scale**2, faces, marker="^", ec=BLACK, lw=0.8 * scale, zorder=4)
    marks.set_clip_on(False)


def draw_clusters(
    ax: Axes, cells: Cells, clusters: np.ndarray | None, has_users: np.ndarray | bool = True
) -> None:
    """Fill and outline each cluster of several sites, and mark the sites."""
    rank, joined = cluster_ranks(np.arange(len(cells.sites)) if clusters is None else clusters)
    fills = [
        CLUSTER_COLOURS[r % len(CLUSTER_COLOURS)] if j else LONE_SITE_COLOUR
        for r, j in zip(rank, joined, strict=True)
    ]
    fill_cells(ax, cells, fills, "#B8B8B8", 0.5)
    own, other = cells.edge_sites.T
    border = joined[own] & ((rank[own] != rank[other]) | ((own == other) & (not cells.wraps)))
    edges, width = cells.copies(cells.edges[border])[0], 1.4 * mark_scale(cells)
    ax.add_collection(LineCollection(edges, color="#333333", lw=width, capstyle="round"))
    mark_sites(ax, cells, has_users)


def draw_links(
    ax: Axes, cells: Cells, links: np.ndarray, weight: float = 1.0, colour: Any = None
) -> None:
    """An arrow for each pair in ``links``, from the sending site to the receiving one.

    ``weight`` scales their width. ``colour`` is one for all, or one for each. Without it they are
    black, and fade in a crowd.
    """
    if not len(links):
        return
    if colour is None:
        colour = (BLACK, float(np.clip(3 * len(cells.sites) / len(links), 0.2, 0.85)))
    copies, shown = cells.copies(cells.lines(*cells.sites[links.T]))
    lines = np.array(copies)
    span = lines[:, 1] - lines[:, 0]
    length = np.linalg.norm(span, axis=1, keepdims=True)
    gap = np.minimum(0.1 * cells.spacing, 0.2 * length) * span / length
    # Every arrow keeps to its right, so the two directions of a pair do not cover each other.
    start = lines[:, 0] + gap + 0.4 * gap[:, ::-1] * (1, -1)
    ax.quiver(
        *start.T,
        *(span - 2 * gap).T,
        angles="xy",
        scale_units="xy",
        scale=1,
        width=0.0035 * weight * mark_scale(cells),
        headwidth=5,
        headlength=6,
        headaxislength=5,
        color=np.broadcast_to(to_rgba_array(colour), (len(links), 4))[shown],
        zorder=3,
    )


def user_places(cells: Cells, users_m: np.ndarray | None, serving: np.ndarray) -> np.ndarray:
    """Where to draw the users. Without positions they circle their site."""
    if users_m is not None:
        return users_m
    nth = np.tril(serving[:, None] == serving, k=-1).sum(axis=1)
    angle = 2 * np.pi * nth / np.bincount(serving)[serving] - np.pi / 2
    return cells.sites[serving] + 0.25 * cells.spacing * directions(angle)


def join_to_masters(
    ax: Axes, cells: Cells, users_m: np.ndarray | None, serving: np.ndarray
) -> None:
    """A thick line from each user to the site that decodes it."""
    lines = cells.lines(user_places(cells, users_m, serving), cells.sites[serving])
    width = _MASTER_LINE * _user_scale(cells, serving)
    ax.add_collection(
        LineCollection(cells.copies(lines)[0], color=USER_COLOUR, lw=width, zorder=3.5)
    )


def _user_scale(cells: Cells, serving: np.ndarray) -> float:
    """Users shrink less than the sites where they are fewer."""
    return _scale_for(min(len(cells.sites), len(serving)))


def draw_users(
    ax: Axes, cells: Cells, users_m: np.ndarray | None, serving: np.ndarray, rates: Any
) -> PathCollection:
    """Users as dots, coloured by ``rates`` if given."""
    colour: dict[str, Any] = {"color": "white"}
    if rates is not None:
        colour = {"c": rates, "cmap": COLORMAP, "vmin": 0, "vmax": MAX_RATE}
    size = 50 * _user_scale(cells, serving) ** 2
    x, y = user_places(cells, users_m, serving).T
    return ax.scatter(
        x, y, s=size, ec=BLACK, lw=0.6, zorder=5, path_effects=HALO, clip_on=False, **colour
    )
