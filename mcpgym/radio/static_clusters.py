"""Clusters of sites that are fixed in advance, from the layout alone."""

import numpy as np
from numpy.typing import NDArray

from mcpgym.radio.geometry import Floats

Labels = NDArray[np.int64]

_STARTS = 16
_MAX_ROUNDS = 20


def wedges() -> Labels:
    """The 19-cell grid as its centre and six wedges of three mutually adjacent sites."""
    wedge = np.arange(1, 7, dtype=np.int64)
    return np.concatenate([[0], wedge, wedge.repeat(2)])


def balanced_clusters(squared: Floats, n_clusters: int) -> Labels:
    """Compact clusters whose sizes differ by at most one, from squared distances (N_B, N_B).

    This is k-means with a balanced assignment step, from several farthest-first starts. Equal
    sizes matter because the links inside a cluster grow with the square of its size.
    """
    n_sites = len(squared)
    starts = max(1, min(_STARTS, n_sites, 2**18 // n_sites**2))
    results = [
        _k_means(squared, _farthest_first(squared, first, n_clusters))
        for first in np.linspace(0, n_sites - 1, starts).astype(int)
    ]
    labels = min(results, key=lambda result: result[0])[1]
    first_members = np.unique(labels, return_index=True)[1]
    return np.argsort(np.argsort(first_members)).astype(np.int64)[labels]


def _farthest_first(squared: Floats, first: int, count: int) -> list[int]:
    chosen, gap = [first], squared[first].copy()
    while len(chosen) < count:
        gap[chosen[-1]] = -1.0
        chosen.append(int(gap.argmax()))
        gap = np.minimum(gap, squared[chosen[-1]])
    return chosen


def _k_means(squared: Floats, seeds: list[int]) -> tuple[float, Labels]:
    """The inertia and the labels that Lloyd's iteration reaches from the sites `seeds`."""
    labels = _assign(squared[:, seeds])
    best = (np.inf, labels)
    for _ in range(_MAX_ROUNDS):
        members = np.eye(len(seeds))[labels]
        members /= members.sum(axis=0)
        # The squared distance to a centroid follows from those to its members.
        to_members = squared @ members
        to_centroids = to_members - (members * to_members).sum(axis=0) / 2
        inertia = float(to_centroids[np.arange(len(labels)), labels].sum())
        if inertia >= best[0] * (1 - 1e-9):
            break
        best, labels = (inertia, labels), _assign(to_centroids)
    return best


def _assign(cost: Floats) -> Labels:
    """The cheapest assignment of sites (rows) to clusters (columns) of near-equal size."""
    from scipy.optimize import linear_sum_assignment

    n_sites, n_clusters = cost.shape
    size = n_sites // n_clusters
    # Each cluster has `size` seats and one spare, so dear that the others fill first.
    seats = np.hstack([np.tile(cost, size), cost + 2 * np.ptp(cost) + 1.0])
    return np.asarray(linear_sum_assignment(seats)[1] % n_clusters, dtype=np.int64)
