"""Cell outlines for any site layout, and the borders between them."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import HalfspaceIntersection, KDTree, Voronoi

from mcpgym.radio.geometry import directions, typical_radius_m
from mcpgym.radio.square import Square

# A square and its eight neighbours, in sides.
_TILES = np.array(list(itertools.product((0, -1, 1), repeat=2)))


@dataclass(frozen=True)
class Cells:
    """The Voronoi cells of a layout, in the layout's own unit.

    ``sites`` (N_B, 2) are the positions to draw, ``outlines`` one (corners, 2) array a site,
    ``edges`` (E, 2, 2) every side of every cell and ``edge_sites`` (E, 2) the sites on its two
    sides, where the rim has its own site twice. ``spacing`` is the typical distance between sites.

    ``square`` is that of a cell-free network, which the cells fill. If it wraps, a cell or a line
    may leave it, and is then drawn once more for each border that it crosses.
    """

    sites: np.ndarray
    outlines: list[np.ndarray]
    edges: np.ndarray
    edge_sites: np.ndarray
    spacing: float
    square: Square | None = None

    @property
    def wraps(self) -> bool:
        return self.square is not None and self.square.wraps

    def lines(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """(lines, 2 ends, 2): from each start to its end, the short way round."""
        if self.square and self.wraps:
            ends = ends - self.square.side_m * np.rint((ends - starts) / self.square.side_m)
        return np.stack([starts, ends], axis=1)

    def copies(self, shapes: Iterable[np.ndarray]) -> tuple[list[np.ndarray], list[int]]:
        """All copies of the shapes (corners, 2) that the map shows, and the index of each shape."""
        shown, indices = [], []
        for index, shape in enumerate(shapes):
            copies = shape[np.newaxis]
            if (square := self.square) and self.wraps:
                copies = shape + square.side_m * _TILES[:, np.newaxis]
                low, high = square.corner_m, square.corner_m + square.side_m
                copies = copies[((copies.max(axis=1) >= low) & (copies.min(axis=1) <= high)).all(1)]
            shown += list(copies)
            indices += [index] * len(copies)
        return shown, indices

    def on_map(self, points: np.ndarray) -> np.ndarray:
        """The points, of which those beyond a wrapped square's border come in on the far side."""
        if self.square and self.wraps:
            return self.square.corner_m + (points - self.square.corner_m) % self.square.side_m
        return points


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


def cells_of(layout: np.ndarray, square: Square | None = None) -> Cells:
    """Hexagons for a hexagonal grid; otherwise Voronoi cells.

    They fill the `square`, or without one are cut off around the outer sites.
    """
    sites = _spread_out(np.asarray(layout, dtype=float))
    return _open_cells(sites) if square is None else _cells_on_square(sites, square)


def _cells_on_square(sites: np.ndarray, square: Square) -> Cells:
    """Copies of the sites around the square bound the cells: shifted if it wraps, else mirrored."""
    side, tiles = square.side_m, _TILES[:, np.newaxis]
    inside = (sites - square.corner_m).clip(1e-4 * side, (1 - 1e-4) * side)
    tiled = np.where((tiles == 0) | square.wraps, inside, side - inside) + side * tiles
    points = tiled.reshape(-1, 2)
    diagram = Voronoi(points)
    regions = (diagram.regions[region] for region in diagram.point_region[: len(sites)])
    outlines = [
        square.corner_m + site + _outline(diagram.vertices[region] - site, 1e-6 * side)
        for site, region in zip(inside, regions, strict=True)
    ]
    sites, spacing = square.corner_m + inside, side / len(sites) ** 0.5
    edges, edge_sites = _edges(outlines, square.corner_m + points)
    return Cells(sites, outlines, edges, edge_sites % len(sites), spacing, square)


def _open_cells(sites: np.ndarray) -> Cells:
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
        outlines.append(site + spacing * _outline(corners, 1e-6))
    return Cells(sites, outlines, *_edges(outlines, sites), spacing)


def _outline(corners: np.ndarray, least_gap: float) -> np.ndarray:
    """The distinct corners of a cell around the origin, counter-clockwise."""
    corners = corners[np.argsort(np.arctan2(corners[:, 1], corners[:, 0]))]
    return corners[np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1) > least_gap]


def _edges(outlines: list[np.ndarray], points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sides of the cells around the first `points`, and the points on both sides of each."""
    edges = np.concatenate([np.stack([c, np.roll(c, -1, axis=0)], axis=1) for c in outlines])
    owner = np.repeat(np.arange(len(outlines)), [len(c) for c in outlines])
    middle = edges.mean(axis=1)
    beyond = KDTree(points).query(middle + 1e-3 * (middle - points[owner]))[1]
    return edges, np.column_stack([owner, beyond])
