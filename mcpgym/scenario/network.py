"""The options of the network: its sites, antennas and users."""

import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcpgym._checks import check_options, flag, integer, number, option
from mcpgym.scenario.files import load_file

MAX_SIZE = 2048
"""The most antennas, and the most users, that a network may have."""

MAX_DISTANCE_M = 1e7


def check_size(n_sites: int, antennas: int, n_users: int, *, remedy: str = "") -> None:
    """Refuse a network beyond `MAX_SIZE`. `remedy` says how to make this one smaller."""
    if max(n_sites * antennas, n_users) > MAX_SIZE:
        raise ValueError(
            f"a network of {n_sites:,} sites, {n_sites * antennas:,} antennas and {n_users:,} "
            f"users is above the limit of {MAX_SIZE:,} antennas and {MAX_SIZE:,} users: a step's "
            "memory grows with the square of that number, its time with the cube; use fewer "
            f"rings, sites, antennas or users{remedy}"
        )


def checked_positions(name: str, value: Any) -> np.ndarray:
    """`value` as finite positions, (N_B, 2)."""
    wanted = f"{name} must be pairs (x, y) of real numbers in metres, one a site"
    try:
        sites = np.asarray(value)
    except ValueError:
        raise ValueError(f"{wanted}; its rows differ in length") from None
    if sites.dtype.kind not in "iuf" or sites.ndim != 2 or sites.shape[1] != 2 or not len(sites):
        raise ValueError(f"{wanted}, not {sites.dtype.name} of shape {sites.shape}")
    bad = np.flatnonzero(~(np.abs(sites.astype(np.float64)) < 1e9).all(axis=1))
    if len(bad):
        raise ValueError(f"{wanted}; site {bad[0]} is at {sites[bad[0]].tolist()}")
    return sites.astype(np.float64, order="C")


def _sites(name: str, value: Any) -> int | tuple[tuple[float, ...], ...]:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return integer(name, value, 1)
    if isinstance(value, str | os.PathLike | Mapping):
        from mcpgym.io.sites import load_sites

        value = load_file(name, load_sites, value)
    return tuple(map(tuple, checked_positions(name, value).tolist()))


@dataclass(frozen=True, kw_only=True)
class Network:
    """Where the sites and users are, and how many antennas a site has.

    Users fall in the cells around the sites, equally many for each site. With `sites`, `users` and
    `side_m` together, they fall anywhere on a square instead, as in a cell-free network.

    A network may have 2,048 antennas and 2,048 users in all.

    Attributes:
        rings: Rings of hexagonal cells around the central one. r rings make 1 + 3r(r + 1) sites, so
            the default of 2 makes 19.
        antennas: Antennas at each site, by default 1. They are consecutive rows of H.
        users_per_site: Users that each site serves at the start of an episode. They are consecutive
            columns of H. Default: one for each antenna.
        sites: Positions in metres, of shape (N_B, 2), in place of the grid. Or the path of a site
            list, or a dict of `path` and options of `load_sites`. Stored as a tuple of pairs.
            On a square it may also be a number of sites, which fall anew in every episode.
        users: On a square, the number of users. Each starts at its strongest site.
        side_m: The side of the square. Given positions have the square centred on them, and if
            they do not fit, it grows to hold them.
        height_m: How far the sites stand above the users. By default they are level.
        radius_m: The distance from a site to its cell's edge, which on the grid is a hexagon's
            corner. Default: 500 m, or with `sites` the radius of a grid that is as dense.
        min_distance_m: No user is dropped nearer to a site than this, and one who walks nearer gets
            no lower path loss. Default: 35 m, or a fifth of the radius if that is less. On a square
            it limits only the path loss, and its default is 1 m.
        wrap_around: Join opposite borders of the grid or the square, so that no site lies at an
            edge. Off by default.
    """

    rings: int = option(2, integer, 0)
    antennas: int = option(1, integer, 1)
    users_per_site: int | None = option(None, integer, 1)
    sites: Any = option(None, _sites)
    radius_m: float | None = option(None, number, 1, MAX_DISTANCE_M)
    min_distance_m: float | None = option(None, number, 1e-3, MAX_DISTANCE_M)
    wrap_around: bool = option(False, flag)
    users: int | None = option(None, integer, 1)
    side_m: float | None = option(None, number, 1, MAX_DISTANCE_M)
    height_m: float | None = option(None, number, 0, MAX_DISTANCE_M)

    def __post_init__(self) -> None:
        check_options(self, "network.")
        _check_square(self)
        listed = isinstance(self.sites, tuple)
        remedy = ". Of a site list, nearest=N (--nearest N) keeps N" if listed else ""
        check_size(*sizes_of(self), remedy=remedy)


def _check_square(network: Network) -> None:
    """Refuse some of the options of a square without the others."""
    square = {name: getattr(network, name) for name in ("sites", "users", "side_m")}
    given = [name for name, value in square.items() if isinstance(value, int | float)]
    missing = [f"network.{name}" for name, value in square.items() if value is None]
    if given and missing:
        raise ValueError(
            f"network.{given[0]}={square[given[0]]:g} asks for a network on a square, which also "
            f"needs {' and '.join(missing)}; give sites, users and side_m together, or start from "
            "the scenario 'cell-free'"
        )


def sizes_of(network: Network) -> tuple[int, int, int]:
    """The sites, the antennas at each, and the users of a simulated network."""
    sites = network.sites or 1 + 3 * network.rings * (network.rings + 1)
    n_sites = sites if isinstance(sites, int) else len(sites)
    n_users = network.users or n_sites * (network.users_per_site or network.antennas)
    return n_sites, network.antennas, n_users
