"""The square of a cell-free network, on which users fall without regard to the sites."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from mcpgym.radio.geometry import Floats, plain_offsets, typical_radius_m

_HEXAGON_AREA = 1.5 * math.sqrt(3.0)  # at a radius of 1


@dataclass(frozen=True, eq=False)
class Square:
    """Sites on a square whose south-west corner is `corner_m`.

    If it `wraps`, opposite borders are joined, and a distance is that to a site's nearest copy.
    """

    sites_m: Floats
    corner_m: Floats
    side_m: float
    wraps: bool
    min_distance_m: float

    @classmethod
    def with_random_sites(
        cls, rng: np.random.Generator, count: int, side_m: float, wraps: bool, min_distance_m: float
    ) -> Self:
        """A square from the origin, with `count` sites that fall uniformly."""
        return cls(side_m * rng.random((count, 2)), np.zeros(2), side_m, wraps, min_distance_m)

    @classmethod
    def around(cls, sites_m: Floats, side_m: float, wraps: bool, min_distance_m: float) -> Self:
        """A square centred on the sites.

        One that is too small grows to their extent plus the usual distance between neighbours.
        That keeps the outermost sites apart where the borders are joined.
        """
        low_m, high_m = sites_m.min(axis=0), sites_m.max(axis=0)
        if (extent_m := float((high_m - low_m).max())) >= side_m:
            side_m = extent_m + math.sqrt(3.0) * typical_radius_m(sites_m)
        return cls(sites_m, (low_m + high_m - side_m) / 2, side_m, wraps, min_distance_m)

    @property
    def radius_m(self) -> float:
        """The radius of hexagonal cells that are as dense as the sites."""
        return self.side_m / math.sqrt(_HEXAGON_AREA * len(self.sites_m))

    def scatter(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw `count` points uniformly."""
        return self.corner_m + self.side_m * rng.random((count, 2))

    def offsets(self, points_m: Floats) -> tuple[Floats, Floats]:
        """East and north, each (..., N_B, points), from each site's nearest copy to the points."""
        offsets_m = plain_offsets(self.sites_m, points_m)
        if self.wraps:
            for along_m in offsets_m:
                laps = along_m * (1 / self.side_m)
                np.rint(laps, out=laps)
                laps *= self.side_m
                along_m -= laps
        return offsets_m

    def squared_distances(self, points_m: Floats) -> Floats:
        """Squared distances (..., N_B, points), to each site's nearest copy if wrapped."""
        east, north = self.offsets(points_m)
        east *= east
        east += np.square(north, out=north)
        return east

    def walk(self, users_m: Floats, stride_m: Floats, count: int) -> Floats:
        """The next `count` positions (count, N_U, 2) of users who keep their heading.

        One who leaves comes in on the far side, or without wrap-around bounces off the border.
        `users_m` advances in place, along straight lines that know of no border.
        """
        lines_m = np.cumsum([users_m, *[stride_m] * count], axis=0)
        users_m[:] = lines_m[-1]
        from_corner_m, side_m = lines_m[:-1] - self.corner_m, self.side_m
        if self.wraps:
            return self.corner_m + from_corner_m % side_m
        return self.corner_m + side_m - np.abs(side_m - from_corner_m % (2 * side_m))
