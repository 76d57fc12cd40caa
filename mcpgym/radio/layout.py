"""Where the sites of an episode stand, and what follows from that alone."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property

import numpy as np

from mcpgym import _checks
from mcpgym.radio import coupling
from mcpgym.radio.geometry import Floats, Geometry, squared_distances
from mcpgym.radio.square import Square
from mcpgym.radio.static_clusters import Labels, balanced_clusters, wedges


class Layout:
    """The sites of an episode. Episodes on the same sites share one object.

    `recorded` may hold the `wrapped_m2` or the `coupling` of the layout that a trace was made on.

    Attributes:
        sites_m: positions (N_B, 2), or None for a trace or model that has none.
        geometry: the cells or the square that users fall in; None unless the channel is simulated.
        sample_gains: without a geometry, gives the long-term gains (N_B, N_U) of some drops.
    """

    def __init__(
        self,
        n_sites: int,
        sites_m: Floats | None,
        geometry: Geometry | Square | None = None,
        sample_gains: Callable[[], Iterable[Floats]] = tuple,
        recorded: Mapping[str, Floats] | None = None,
    ) -> None:
        self.n_sites, self.sites_m = n_sites, sites_m
        self.geometry, self.sample_gains = geometry, sample_gains
        self._recorded = recorded or {}

    @cached_property
    def wrapped_m2(self) -> Floats | None:
        """(N_B, N_B): the squared distances between the sites, if borders are joined."""
        area = self.geometry
        if area is None:
            return self._recorded.get("wrapped_m2")
        wraps = area.wraps if isinstance(area, Square) else len(area.shifts_m) > 1
        return area.squared_distances(area.sites_m) if wraps else None

    @property
    def square(self) -> Square | None:
        """The square, if the sites stand on one."""
        return self.geometry if isinstance(self.geometry, Square) else None

    def nearest_sites(self, count: int) -> Labels:
        """(N_B, count): each site's nearest others, by coupling where there are no positions."""
        if self.sites_m is None:
            remoteness = -self.coupling
        elif self.wrapped_m2 is None:
            remoteness = squared_distances(self.sites_m, self.sites_m)
        else:
            remoteness = self.wrapped_m2
        # In single precision, rounding cannot order the equal distances of a grid: the index does.
        remoteness = (remoteness / (np.abs(remoteness).max() or 1.0)).astype(np.float32)
        np.fill_diagonal(remoteness, np.inf)
        return np.argsort(remoteness, axis=1, kind="stable")[:, :count].copy()

    @cached_property
    def coupling(self) -> Floats:
        """Symmetric long-term coupling (N_B, N_B) with a zero diagonal; only ratios matter."""
        if "coupling" in self._recorded:
            return self._recorded["coupling"]
        if self.geometry is None:
            return coupling.coupling_from_gains(self.sample_gains())
        squared_m2 = self.geometry.squared_distances(self.geometry.sites_m)
        return coupling.coupling_from_distances(squared_m2, self.geometry.radius_m)

    @cached_property
    def drawn_m(self) -> Floats:
        """Where to draw the sites: `sites_m`, or else an embedding of the coupling."""
        return coupling.embed(self.coupling) if self.sites_m is None else self.sites_m

    def static_clusters(self, n_clusters: int | None = None) -> Labels:
        """Fixed clusters of neighbouring sites; by default 7 for every 19 sites."""
        if n_clusters is None:
            n_clusters = max(1, round(self.n_sites * 7 / 19))
        n_clusters = _checks.integer("n_clusters", n_clusters, 1, self.n_sites)
        on_grid = isinstance(self.geometry, Geometry) and self.geometry.hexagonal
        if on_grid and (self.n_sites, n_clusters) == (19, 7):
            return wedges()
        if self.sites_m is None:
            squared = coupling.distances_from_coupling(self.coupling) ** 2
        else:
            squared = squared_distances(self.sites_m, self.sites_m)
        return balanced_clusters(squared, n_clusters)
