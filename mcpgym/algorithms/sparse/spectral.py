"""Spectral clustering of the sites: lines 3 to 7 of the paper's Table I."""

import numpy as np

from mcpgym._numba import kernel
from mcpgym._numba.arrays import indices
from mcpgym.algorithms.eigen import symmetric_eigen
from mcpgym.algorithms.problem import relabel

KMEANS_STARTS = 3
# Sites without links make eigenvalues and distances tie exactly. So that rounding does not pick
# the winner, the diagonal of L̃ rises by this much from the first site to the last, and a later
# candidate must win by this margin.
TIE_BREAK = 1e-8
_MAX_LLOYD_STEPS = 100


@kernel
def embedding(affinity: np.ndarray) -> np.ndarray:
    """The eigenvectors (20) of L̃ = D − (W̃ + W̃ᵀ)/2 as rows, from the smallest eigenvalue up."""
    n = len(affinity)
    laplacian = np.empty((n, n))
    largest = 1e-300
    for i in range(n):
        degree = 0.0
        for j in range(n):
            degree += affinity[i, j]
            laplacian[i, j] = -0.5 * (affinity[i, j] + affinity[j, i])
        laplacian[i, i] = degree
        largest = max(largest, degree)
    for i in range(n):
        for j in range(n):
            laplacian[i, j] /= largest
        laplacian[i, i] += TIE_BREAK * i / n
    return symmetric_eigen(laplacian)[1]


@kernel
def _seed_clusters(gram: np.ndarray, k: int, centre: int, labels: np.ndarray) -> None:
    """Pick k sites, each the farthest from those before it, and label all by the nearest."""
    n = len(gram)
    nearest = np.full(n, np.inf)
    for label in range(k):
        to_beat, own = -1.0, gram[centre, centre]
        following = 0
        for i in range(n):
            distance = gram[i, i] + own - 2 * gram[centre, i]
            closer = distance < nearest[i] - TIE_BREAK
            labels[i] = label if closer else labels[i]
            nearest[i] = distance if closer else nearest[i]
            if nearest[i] > to_beat:
                to_beat, following = nearest[i] + TIE_BREAK, i
        centre = following


@kernel
def _lloyd(gram: np.ndarray, k: int, labels: np.ndarray) -> float:
    """Lloyd's iteration on inner products, never emptying a cluster. Returns the inertia."""
    n = len(gram)
    sums = np.empty((k, n))  # each site's inner product with the sum of each cluster
    sizes, squares, scales = np.empty((3, k))  # squares: each centroid's squared norm
    for _ in range(_MAX_LLOYD_STEPS):
        sums[:] = sizes[:] = squares[:] = 0.0
        for i in range(n):
            label = np.uint64(labels[i])
            for j in range(n):
                sums[label, j] += gram[i, j]
            sizes[label] += 1
        for i in range(n):
            squares[labels[i]] += sums[labels[i], i]
        for c in range(k):
            squares[c] /= sizes[c] ** 2
            scales[c] = 2 / sizes[c]
        moved = False
        inertia = 0.0
        for i in range(n):
            old = new = labels[i]
            best = squares[old] - scales[old] * sums[old, i]
            if sizes[old] > 1:
                for c in range(k):
                    distance = squares[c] - scales[c] * sums[c, i]
                    if distance < best - TIE_BREAK:
                        best, new = distance, c
            inertia += gram[i, i] + best
            if new != old:
                labels[i] = new
                sizes[old] -= 1
                sizes[new] += 1
                moved = True
        if not moved:
            break
    return inertia


@kernel
def kmeans(vectors: np.ndarray, k: int, seed: int) -> np.ndarray:
    """Exactly k clusters of the sites, placed at their entries in the first k `vectors`.

    Farthest-first seeding from KMEANS_STARTS first sites, which `seed` picks, then Lloyd's
    iteration. The lowest inertia wins.
    """
    n = len(vectors)
    if k == n:
        return indices(n)
    best = np.zeros(n, np.int64)
    if k == 1:
        return best
    gram = np.zeros((n, n))
    for c in range(k):
        for i in range(n):
            entry = vectors[c, i]
            for j in range(n):
                gram[i, j] += entry * vectors[c, j]
    lowest = np.inf
    labels = np.zeros(n, np.int64)
    for start in range(KMEANS_STARTS):
        _seed_clusters(gram, k, (seed + start * n // KMEANS_STARTS) % n, labels)
        inertia = _lloyd(gram, k, labels)
        if inertia < lowest - TIE_BREAK:
            lowest = inertia
            best, labels = labels, best
    return relabel(best)
