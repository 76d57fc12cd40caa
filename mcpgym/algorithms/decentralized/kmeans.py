"""k-means by consensus on the centroids. Site b holds row b of the points and its own label.

Seeding and restarts follow `sparse/spectral.py`, so the same points give the same partition.
"""

import numpy as np

from mcpgym._numba import in_place, kernel
from mcpgym.algorithms.decentralized.graph import Tree
from mcpgym.algorithms.decentralized.messages import Messages, tree_max, tree_sum
from mcpgym.algorithms.problem import relabel
from mcpgym.algorithms.sparse.spectral import KMEANS_STARTS

# Squared distances closer than this are equal: the points come from an iteration.
_TIE = 1e-6
_MAX_STEPS = 100


@in_place
def _squared_distance(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for i in range(len(first)):
        total += (first[i] - second[i]) ** 2
    return total


@kernel
def _seed_labels(points: np.ndarray, k: int, centre: int, tree: Tree) -> np.ndarray:
    """k times: a site floods its point, and two all-reduces elect the first farthest site."""
    n_sites = len(points)
    labels = np.zeros(n_sites, np.int64)
    nearest, bids = np.full(n_sites, np.inf), np.empty(n_sites)
    for label in range(k):
        for site in range(n_sites):
            distance = _squared_distance(points[site], points[centre])
            if distance < nearest[site] - _TIE or site == centre:
                labels[site], nearest[site] = label, distance
            bids[site] = nearest[site]
        nearest[centre] = bids[centre] = -1.0  # a site is chosen once, even among equal points
        if label < k - 1:
            farthest = tree_max(bids, tree)
            for site in range(n_sites):
                bids[site] = -site if nearest[site] >= farthest - _TIE else -n_sites
            centre = -int(tree_max(bids, tree))
    return labels


@kernel
def _consensus_lloyd(
    points: np.ndarray, k: int, labels: np.ndarray, tree: Tree
) -> tuple[float, int, bool]:
    """Lloyd's iteration on `labels`. Returns the inertia, its all-reduces and whether it settled.

    An all-reduce sums each cluster's points and size, the sites that moved, and the inertia.
    """
    n_sites, size = points.shape
    row = size + 1
    before = labels.copy()
    distances = np.zeros(n_sites)
    all_reduces = steps = 0
    while True:
        terms = np.zeros((n_sites, k * row + 2))
        for site in range(n_sites):
            for i in range(size):
                terms[site, labels[site] * row + i] = points[site, i]
            terms[site, labels[site] * row + size] = 1.0
            terms[site, k * row] = labels[site] != before[site]
            terms[site, k * row + 1] = distances[site]
        sums = tree_sum(terms, tree)
        all_reduces += 1
        # Sites move at the same time, so all may leave a cluster. They then go back.
        emptied = False
        for site in range(n_sites):
            if sums[before[site] * row + size] == 0:
                labels[site], emptied = before[site], True
        if emptied:
            continue
        inertia = sums[k * row + 1]
        if steps > 0 and (sums[k * row] == 0 or steps == _MAX_STEPS):
            return inertia, all_reduces, sums[k * row] == 0
        steps += 1
        for label in range(k):
            for i in range(size):
                sums[label * row + i] /= sums[label * row + size]
        for site in range(n_sites):
            before[site] = labels[site]
            distances[site] = np.inf
            for turn in range(k + 1):
                label = before[site] if turn == 0 else turn - 1
                distance = _squared_distance(points[site], sums[label * row :])
                if distance < distances[site] - _TIE:
                    labels[site], distances[site] = label, distance


def consensus_kmeans(
    points: np.ndarray, k: int, seed: int, messages: Messages
) -> tuple[np.ndarray, bool]:
    """Exactly k clusters of the sites, known to all, and whether Lloyd's iteration settled."""
    (n_sites, size), tree = points.shape, messages.graph.tree
    lowest = np.inf
    for start in range(KMEANS_STARTS):
        labels = _seed_labels(points, k, (seed + start * n_sites // KMEANS_STARTS) % n_sites, tree)
        inertia, all_reduces, settled = _consensus_lloyd(points, k, labels, tree)
        messages.flooded(k * size)
        messages.all_reduced(2 * (k - 1) + all_reduces * (k * (size + 1) + 2))
        if start == 0 or inertia < lowest - _TIE:
            lowest, best, converged = inertia, labels, settled
    messages.flooded(n_sites)
    return relabel(best), converged
