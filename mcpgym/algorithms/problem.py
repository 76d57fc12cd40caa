"""A checked channel matrix with its assignment of antennas and users to sites."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mcpgym import _checks
from mcpgym._numba import kernel
from mcpgym.algorithms.links import link_counts
from mcpgym.algorithms.solution import Solution

SOLVERS = ("native", "cvxpy", "admm")
PENALTIES = ("cut", "ratio_cut")
# Past this amplitude, adding the unit noise to |H|^2 changes nothing in double precision.
MAX_AMPLITUDE = 1e8


def complex_matrix(name: str, value: ArrayLike, layout: str) -> np.ndarray:
    """`value` as a finite, non-empty, C-ordered complex matrix of our own."""
    try:
        matrix = np.array(value, dtype=np.complex128, order="C")
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a numeric array of shape {layout}: {error}") from None
    if matrix.ndim != 2 or matrix.size == 0:
        raise ValueError(f"{name} has shape {matrix.shape}; give a matrix of shape {layout}")
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise ValueError(f"{name}[{row}, {column}] is {matrix[row, column]}; give finite values")
    return matrix


def checked_channel(H: ArrayLike, name: str = "H") -> np.ndarray:
    """A user's channel matrix (N_A, N_U), as a copy."""
    H = complex_matrix(name, H, "(antennas of all sites, users)")
    if (largest := np.abs(H).max()) > MAX_AMPLITUDE:
        raise ValueError(
            f"{name} has an entry of magnitude {largest:.3g}, above {MAX_AMPLITUDE:g}; "
            f"scale {name} so that the noise power is 1"
        )
    return H


def seeded_generator(seed: int | None) -> np.random.Generator:
    """The generator of a user's seed; for None, a fresh one."""
    return np.random.default_rng(None if seed is None else _checks.integer("seed", seed, 0))


def _labels(name: str, value: ArrayLike, length: int, meaning: str) -> np.ndarray:
    labels = np.asarray(value)
    if labels.shape != (length,):
        raise ValueError(f"{name} has shape {labels.shape}; give {length} entries, {meaning}")
    whole = labels.dtype.kind in "iu" or (
        labels.dtype.kind == "f" and np.isfinite(labels).all() and (labels % 1 == 0).all()
    )
    if not whole:
        raise ValueError(f"{name}={labels.tolist()} must hold whole numbers, {meaning}")
    return labels.astype(np.int64)


@kernel
def relabel(clusters: np.ndarray) -> np.ndarray:
    """The same partition, with labels 0, 1, ... in order of first appearance."""
    labels = np.empty(len(clusters), np.int64)
    used = 0
    for site in range(len(clusters)):
        first = 0
        while clusters[first] != clusters[site]:
            first += 1
        if first == site:
            labels[site] = used
            used += 1
        else:
            labels[site] = labels[first]
    return labels


@dataclass(frozen=True, eq=False)
class Problem:
    """`H` (N_A, N_U) with unit noise, `antennas` consecutive rows a site, each user's site."""

    H: np.ndarray
    antennas: int
    serving: np.ndarray

    @classmethod
    def checked(cls, H: ArrayLike, antennas: Any = 1, serving: ArrayLike | None = None) -> Self:
        """A problem from a user's arguments."""
        H = checked_channel(H)
        return cls(H, *site_layout(len(H), H.shape[1], antennas, serving))

    @property
    def n_sites(self) -> int:
        return self.H.shape[0] // self.antennas

    @property
    def n_users(self) -> int:
        return self.H.shape[1]

    def partition(self, clusters: ArrayLike | None) -> np.ndarray:
        """A user's cluster labels, checked and renumbered. None means singletons."""
        return checked_partition(clusters, self.n_sites)

    def weights(self, lam: ArrayLike, clusters: np.ndarray, penalty: str = "cut") -> np.ndarray:
        """The weight (N_B,) on each site's links to other clusters: λ_b, or λ_b / |B_c|."""
        _checks.choice("penalty", penalty, PENALTIES)
        values = np.asarray(lam)
        if values.shape not in ((), (self.n_sites,)):
            raise ValueError(
                f"lam has shape {values.shape}; give one number or one for each of "
                f"the {self.n_sites} sites"
            )
        checked = [_checks.number("lam", v, 0, infinite=True) for v in values.ravel().tolist()]
        weights = np.broadcast_to(checked, self.n_sites).copy()
        return weights / np.bincount(clusters)[clusters] if penalty == "ratio_cut" else weights

    def solution(
        self,
        W: np.ndarray,
        clusters: np.ndarray,
        *,
        converged: bool = True,
        iterations: int = 0,
        **more: Any,
    ) -> Solution:
        """`W` and `clusters` as a Solution, with their links counted."""
        inter, intra = link_counts(W, self.antennas, self.serving, clusters, False)
        return Solution(W, clusters, inter, intra, bool(converged), int(iterations), **more)


def count_sites(n_antennas: int, antennas: Any) -> int:
    """The sites that `n_antennas` make, given a user's number of `antennas` at each."""
    n_sites, rest = divmod(n_antennas, _checks.integer("antennas", antennas, 1))
    if rest:
        raise ValueError(
            f"antennas={antennas} does not divide the {n_antennas} antennas of all sites; "
            "give the number at one site"
        )
    return n_sites


def site_layout(
    n_antennas: int, n_users: int, antennas: Any, serving: ArrayLike | None
) -> tuple[int, np.ndarray]:
    """Checked `antennas` and `serving`; by default users come in order, equally many a site."""
    n_sites = count_sites(n_antennas, antennas)
    antennas = n_antennas // n_sites
    if serving is None:
        if n_users % n_sites:
            raise ValueError(
                f"{n_users} users cannot be shared equally among {n_sites} sites; "
                "give serving, the site of each user"
            )
        return antennas, np.arange(n_users, dtype=np.int64) // (n_users // n_sites)
    sites = _labels("serving", serving, n_users, "the site of each user")
    if (outside := (sites < 0) | (sites >= n_sites)).any():
        user = outside.argmax()
        raise ValueError(f"serving[{user}]={sites[user]} must be a site from 0 to {n_sites - 1}")
    return antennas, sites


def checked_partition(clusters: ArrayLike | None, n_sites: int) -> np.ndarray:
    """Any whole-number labels, one a site, renumbered from 0. None means singletons."""
    if clusters is None:
        return np.arange(n_sites, dtype=np.int64)
    labels = _labels("clusters", clusters, n_sites, "the cluster of each site")
    if labels.min() < 0:
        site = labels.argmin()
        raise ValueError(f"clusters[{site}]={labels[site]} must be a label of 0 or more")
    return relabel(labels)
