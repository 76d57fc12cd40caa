"""Cell outlines for any site layout, and the borders between them."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import HalfspaceIntersection, KDTree

from mcpgym.radio.geometry import directions, typical_radius_m


@dataclass(frozen=True)
class Cells:
    """The Voronoi cells of a layout, in the layout's own unit.

    ``sites`` (N_B, 2) are the positions to draw, ``outlines`` one (corners, 2) array a site,
    ``edges`` (E, 2, 2) every side of every cell and ``edge_sites`` (E, 2) the sites on its two
    sides, where the rim has its own site twice. ``spacing`` is the typical distance between sites.
    """

    sites: np.ndarray
    outlines: list[np.ndarray]
    edges: np.ndarray
    edge_sites: np.ndarray
    spacing: float


def _spread_out(sites: np.ndarray) -> np.ndarray:
    """Move sites that share a position (sectors) onto a small circle, so each gets a wedge."""
    extent = np.ptp(sites, axis=0).max() or 1.0
    _, first, group, sizes = np.unique(
        np.round(sites / extent, 6) + 0.0,
        axis=0,
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    gaps = KDTree(sites[first]).query(sites[first], k=2)[0][:, 1]
    spread = sites.copy()
    for shared in np.flatnonzero(sizes > 1):
        angles = np.linspace(0, 2 * np.pi, sizes[shared], endpoint=False)
        spread[group.ravel() == shared] += 0.25 * min(gaps[shared], extent) * directions(angles)
    return spread


def cells_of(layout: np.ndarray) -> Cells:
    """Hexagons for a hexagonal grid; otherwise Voronoi cells cut off around the outer sites."""
    sites = _spread_out(np.asarray(layout, dtype=float))
    tree = KDTree(sites)
    if len(sites) == 1:
        spacing, turn, hexagonal = 1000.0, 0.0, True
    else:
        gaps, nearest = (found[:, 1] for found in tree.query(sites, k=2))
        spacing = float(np.median(gaps))
        bearings = np.arctan2(*(sites[nearest] - sites).T[::-1])
        turn = bearings[0]
        hexagonal = np.allclose(gaps, spacing, rtol=1e-3) and np.allclose(
            np.sin(3 * (bearings - turn)), 0, atol=1e-2
        )
    rim = directions(turn + np.linspace(0, 2 * np.pi, 6 if hexagonal else 24, endpoint=False))
    # Users fall within this radius of a site, so the rim lies at least that far out.
    margin = max(0.6, typical_radius_m(sites) / spacing)
    outlines = []
    for b, site in enumerate(sites):
        # Half-planes normal . x <= reach, with the site at the origin and the spacing as unit.
        others = (sites - site) / spacing
        rim_reach = np.full(6, 0.5) if hexagonal else (others @ rim.T).max(axis=0) + margin
        others = np.delete(others, b, axis=0)
        normals = np.vstack([rim, others])
        reach = np.concatenate([rim_reach, (others**2).sum(axis=1) / 2])
        planes = np.column_stack([normals, -reach])
        corners = HalfspaceIntersection(planes, np.zeros(2)).intersections
        corners = corners[np.argsort(np.arctan2(corners[:, 1], corners[:, 0]))]
        distinct = np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1) > 1e-6
        outlines.append(site + spacing * corners[distinct])

    edges = np.concatenate([np.stack([c, np.roll(c, -1, axis=0)], axis=1) for c in outlines])
    owner = np.repeat(np.arange(len(sites)), [len(c) for c in outlines])
    middle = edges.mean(axis=1)
    beyond = tree.query(middle + 1e-3 * (middle - sites[owner]))[1]
    return Cells(sites, outlines, edges, np.column_stack([owner, beyond]), spacing)
