"""Joint clustering and sparse equalization: the paper's Table I."""

import numpy as np

from mcpgym._numba import kernel
from mcpgym.algorithms.links import block_norms
from mcpgym.algorithms.rates import sinr_and_mse
from mcpgym.algorithms.sparse.equalizer import critical_weights, solve_cluster
from mcpgym.algorithms.sparse.spectral import embedding, kmeans

# Table I's ε, relative to the objective: a smaller decrease is within the solvers' tolerance.
MIN_DECREASE = 1e-6
MAX_ITERATIONS = 30


@kernel
def cluster_sizes(clusters: np.ndarray) -> np.ndarray:
    """For each site, the number of sites in its cluster."""
    counts = np.zeros(len(clusters), np.int64)
    for label in clusters:
        counts[label] += 1
    sizes = np.empty(len(clusters), np.int64)
    for site in range(len(clusters)):
        sizes[site] = counts[clusters[site]]
    return sizes


@kernel
def ratio_cut_lambda_max(
    H: np.ndarray, R: np.ndarray, antennas: int, serving: np.ndarray, clusters: np.ndarray
) -> float:
    """The smallest λ that leaves no link between these clusters under the ratio cut."""
    critical, sizes = critical_weights(H, R, antennas, serving, clusters), cluster_sizes(clusters)
    largest = 0.0
    for site in range(len(clusters)):
        largest = max(largest, critical[site] * sizes[site])
    return largest


@kernel
def _repartition(
    H: np.ndarray,
    R: np.ndarray,
    antennas: int,
    serving: np.ndarray,
    weights: np.ndarray,
    clusters: np.ndarray,
    held: np.ndarray,
    W: np.ndarray,
) -> bool:
    """Turn W, the solution for the partition `held`, into that for `clusters`; update `held`.

    A cluster that both have keeps its rows. A label of −1 marks rows that are not to be trusted.
    """
    converged = True
    label = 0
    for first in range(len(clusters)):
        if clusters[first] != label:
            continue
        same = held[first] >= 0
        for site in range(len(clusters)):
            same &= (clusters[site] == label) == (held[site] == held[first])
        if not same:
            converged &= solve_cluster(H, R, antennas, serving, clusters, label, weights, False, W)[
                1
            ]
        label += 1
    for site in range(len(clusters)):
        held[site] = clusters[site] if converged else -1
    return converged


@kernel
def alternate(
    H: np.ndarray,
    R: np.ndarray,
    antennas: int,
    serving: np.ndarray,
    lam: np.ndarray,
    clusters: np.ndarray,
    seed: int,
    held: np.ndarray,
    W: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, int, bool]:
    """Table I from its first partition on, with `lam` one λ a site.

    `W` is work space and `held` the partition that it solves for this `lam` (−1: none), so a sweep
    over N_C can carry clusters over. Returns the best W, its clusters, the number of partitions
    drawn and whether everything converged.
    """
    n_sites = len(clusters)
    k = clusters.max() + 1
    best_W, best_clusters, lowest = W, clusters, np.inf
    weights = np.empty(n_sites)
    converged = True
    for iteration in range(1, MAX_ITERATIONS + 1):
        sizes = cluster_sizes(clusters)
        for site in range(n_sites):
            weights[site] = lam[site] / sizes[site]
        converged &= _repartition(H, R, antennas, serving, weights, clusters, held, W)
        if k == 1 or k == n_sites:
            return W.copy(), clusters, iteration, converged

        affinity = block_norms(W, antennas, serving)
        objective = sinr_and_mse(W, H)[1].sum()
        for site in range(n_sites):
            for other in range(n_sites):
                if clusters[other] != clusters[site] and affinity[site, other] > 0:
                    objective += weights[site] * affinity[site, other]
        if iteration > 1 and not objective < lowest * (1 - MIN_DECREASE):
            return best_W, best_clusters, iteration, converged
        best_W, best_clusters, lowest = W.copy(), clusters, objective

        clusters = kmeans(embedding(affinity), k, seed)
        repeated = True
        for site in range(n_sites):
            repeated &= clusters[site] == best_clusters[site]
        if repeated:
            return best_W, best_clusters, iteration + 1, converged
    return best_W, best_clusters, MAX_ITERATIONS, False
