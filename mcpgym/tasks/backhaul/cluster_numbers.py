"""The numbers of clusters on a map, placed where no arrow or user covers them."""

import numpy as np
from matplotlib.axes import Axes
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mcpgym.rendering import style
from mcpgym.rendering.cells import Cells

_REACH = 0.6  # how far a number stands from its site, as a share of the way to the cell's border


def number_clusters(
    ax: Axes,
    cells: Cells,
    clusters: np.ndarray,
    links: np.ndarray,
    users_m: np.ndarray,
    serving: np.ndarray | None = None,
) -> None:
    """If there are several clusters of several sites, write a number on each of their pieces.

    Colour is not enough: a cluster need not be in one piece, and the colours repeat.
    With `serving`, the numbers also keep clear of the lines that join users to their sites.
    """
    rank, joined = style.cluster_ranks(clusters)
    n_sites = len(cells.sites)
    if len(set(rank[joined])) < 2 or n_sites > style.MOST_LABELS:
        return
    own, other = cells.edge_sites.T
    inner = rank[own] == rank[other]
    touching = coo_array((np.ones(inner.sum()), (own[inner], other[inner])), (n_sites, n_sites))
    pieces = connected_components(touching, directed=False)[1]

    # A number may stand towards each corner of a cell, or towards the middle of each side.
    borders, owners = np.vstack([cells.edges[:, 0], cells.edges.mean(axis=1)]), np.tile(own, 2)
    places = cells.on_map(cells.sites[owners] + _REACH * (borders - cells.sites[owners]))
    dots = np.vstack([users_m, cells.sites])
    arrows = cells.copies(cells.lines(*cells.sites[links.T]))[0]
    if serving is not None:
        arrows += cells.copies(cells.lines(users_m, cells.sites[serving]))[0]
    room = _distances(places, np.array([*arrows, *np.stack([dots, dots], axis=1)]))
    for piece in np.unique(pieces[joined]):
        best = np.argmax(np.where(pieces[owners] == piece, room, -1))
        x, y = places[best]
        ax.text(
            x,
            y,
            str(rank[owners[best]] + 1),
            ha="center",
            va="center_baseline",
            size=4 + 7 * style.mark_scale(cells),
            weight="bold",
            zorder=6,
            path_effects=style.HALO,
        )


def _distances(points: np.ndarray, segments: np.ndarray) -> np.ndarray:
    """From each point to the nearest of the (segments, 2 ends, 2) straight lines."""
    offsets, spans = points[:, None] - segments[:, 0], segments[:, 1] - segments[:, 0]
    along = (offsets * spans).sum(axis=2) / np.maximum((spans**2).sum(axis=1), 1e-300)
    return np.linalg.norm(offsets - along.clip(0, 1)[..., None] * spans, axis=2).min(axis=1)
