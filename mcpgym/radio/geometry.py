"""Where the sites stand and where users can be. All lengths are metres."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

_SQRT3 = math.sqrt(3.0)
PAPER_RADIUS_M = 500.0


def directions(angles: Floats) -> Floats:
    """Unit vectors (n, 2) at `angles`, in radians counter-clockwise from the x axis."""
    return np.column_stack([np.cos(angles), np.sin(angles)])


_TO_NEIGHBOURS = directions(np.deg2rad(np.arange(0.0, 360, 60)))
# Each two of these corners span one of the three rhombi that tile a cell.
_TO_ALTERNATE_CORNERS = directions(np.deg2rad([30.0, 150, 270]))


def hexagonal_sites(rings: int, radius_m: float) -> Floats:
    """The centres of `1 + 3 rings (rings + 1)` hexagons with a corner at the top.

    The centre comes first, then each ring counter-clockwise from the positive x axis.
    `radius_m` runs from a site to a corner, so neighbours are `sqrt(3) radius_m` apart.
    """
    sites = [np.zeros(2)]
    for ring in range(1, rings + 1):
        for side in range(6):
            corner, along = ring * _TO_NEIGHBOURS[side], _TO_NEIGHBOURS[(side + 2) % 6]
            sites.extend(corner + step * along for step in range(ring))
    return _SQRT3 * radius_m * np.array(sites)


def wrap_shifts(rings: int, radius_m: float) -> Floats:
    """The offsets, (7, 2), of a hexagonal network and its six copies in a tiling."""
    shifts = (rings + 1) * _TO_NEIGHBOURS + rings * np.roll(_TO_NEIGHBOURS, -1, axis=0)
    return _SQRT3 * radius_m * np.vstack([np.zeros(2), shifts])


def squared_distances(a: Floats, b: Floats) -> Floats:
    """The squared distance from each point of `a` (rows) to each of `b` (columns)."""
    return (a[:, :1] - b[:, 0]) ** 2 + (a[:, 1:] - b[:, 1]) ** 2


def plain_offsets(sites_m: Floats, points_m: Floats) -> tuple[Floats, Floats]:
    """East and north, each (..., N_B, points), from the sites to `points_m` (..., points, 2)."""
    points_m = points_m[..., np.newaxis, :, :]
    return points_m[..., 0] - sites_m[:, :1], points_m[..., 1] - sites_m[:, 1:]


def typical_radius_m(sites_m: Floats) -> float:
    """The radius of hexagonal cells that are about as dense as the given sites.

    On a hexagonal grid the third-nearest neighbour of every site, also on the border, is
    `sqrt(3)` radii away. The median over sites of that distance is not moved by outliers,
    nor by two masts on one roof as the nearest neighbour's would be.
    """
    if len(sites_m) == 1:
        return PAPER_RADIUS_M
    rank = min(3, len(sites_m) - 1)
    neighbour = np.partition(squared_distances(sites_m, sites_m), rank, axis=1)[:, rank]
    return float(np.median(np.sqrt(neighbour))) / _SQRT3


@dataclass(frozen=True, eq=False)
class Geometry:
    """The sites, and the cells that users are dropped in.

    A cell is a hexagon on the grid, and on a site list the points that are nearest to the
    site and within `radius_m` of it. `shifts_m` has one row (zero) without wrap-around.
    """

    sites_m: Floats
    shifts_m: Floats
    radius_m: float
    min_distance_m: float
    hexagonal: bool

    def squared_distances(self, points_m: Floats) -> Floats:
        """Squared distances (N_B, points), to each site's nearest copy if wrapped."""
        nearest = squared_distances(self.sites_m, points_m)
        for shift in self.shifts_m[1:]:
            np.minimum(nearest, squared_distances(self.sites_m + shift, points_m), out=nearest)
        return nearest

    def offsets(self, points_m: Floats) -> tuple[Floats, Floats]:
        """East and north, each (..., N_B, points), from each site's nearest copy to the points."""
        east, north = plain_offsets(self.sites_m, points_m)
        for shift in self.shifts_m[1:]:
            x, y = plain_offsets(self.sites_m + shift, points_m)
            nearer = x**2 + y**2 < east**2 + north**2
            east[nearer], north[nearer] = x[nearer], y[nearer]
        return east, north

    def scatter(self, rng: np.random.Generator, homes: NDArray[np.int64]) -> Floats:
        """Draw a point uniformly in the hexagon (or disc) around each site in `homes`."""
        u, v, w = rng.random((3, len(homes), 1))
        if self.hexagonal:
            rhombus = (3 * w[:, 0]).astype(np.int64)
            offsets = u * _TO_ALTERNATE_CORNERS[rhombus] + v * _TO_ALTERNATE_CORNERS[rhombus - 1]
        else:
            offsets = np.sqrt(u) * directions(2 * np.pi * v)
        return self.sites_m[homes] + self.radius_m * offsets
