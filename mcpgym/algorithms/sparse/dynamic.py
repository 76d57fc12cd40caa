"""Joint clustering and sparse equalization: the paper's Table I."""

import numpy as np

from mcpgym._numba import kernel
from mcpgym._numba.arrays import are_equal, label_count, label_sizes, total
from mcpgym.algorithms.linear import Uplink
from mcpgym.algorithms.links import block_norms
from mcpgym.algorithms.rates import sinr_and_mse
from mcpgym.algorithms.sparse.equalizer import critical_weights, solve_cluster
from mcpgym.algorithms.sparse.spectral import embedding, kmeans

# Table I's ε, relative to the objective: a smaller decrease is within the solvers' tolerance.
MIN_DECREASE = 1e-6
MAX_ITERATIONS = 30


@kernel
def ratio_cut_lambda_max(uplink: Uplink, clusters: np.ndarray) -> float:
    """The smallest λ that leaves no link between these clusters under the ratio cut."""
    critical = critical_weights(uplink, clusters)
    largest, sizes = 0.0, label_sizes(clusters)
    for site in range(len(clusters)):
        largest = max(largest, critical[site] * sizes[clusters[site]])
    return largest


@kernel
def _repartition(
    uplink: Uplink, weights: np.ndarray, clusters: np.ndarray, solved_for: np.ndarray, W: np.ndarray
) -> bool:
    """Turn W, the solution for the partition `solved_for`, into that for `clusters`; update both.

    A cluster that both have keeps its rows. A label of −1 marks rows that are not to be trusted.
    """
    converged = True
    label = 0
    for first in range(len(clusters)):
        if clusters[first] != label:
            continue
        same = solved_for[first] >= 0
        for site in range(len(clusters)):
            same &= (clusters[site] == label) == (solved_for[site] == solved_for[first])
        if not same:
            converged &= solve_cluster(uplink, clusters, label, weights, False, W)[1]
        label += 1
    for site in range(len(clusters)):
        solved_for[site] = clusters[site] if converged else -1
    return converged


@kernel
def alternate(
    uplink: Uplink,
    lam: np.ndarray,
    clusters: np.ndarray,
    seed: int,
    solved_for: np.ndarray,
    W: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, int, bool]:
    """Table I from its first partition on, with `lam` one λ a site.

    `W` is work space, and `solved_for` the partition that it solves at this `lam` (all −1: none),
    so that a call with another N_C can reuse clusters. Returns the best W, its clusters, the
    number of partitions drawn and whether everything converged.
    """
    n_sites, k = len(clusters), label_count(clusters)
    best_W, best_clusters, lowest = W, clusters, np.inf
    weights = np.empty(n_sites)
    converged = True
    for iteration in range(1, MAX_ITERATIONS + 1):
        sizes = label_sizes(clusters)
        for site in range(n_sites):
            weights[site] = lam[site] / sizes[clusters[site]]
        converged &= _repartition(uplink, weights, clusters, solved_for, W)
        if k == 1 or k == n_sites:
            return W.copy(), clusters, iteration, converged

        affinity = block_norms(W, uplink.antennas, uplink.serving)
        objective = total(sinr_and_mse(W, uplink.H)[1])
        for site in range(n_sites):
            for other in range(n_sites):
                if clusters[other] != clusters[site] and affinity[site, other] > 0:
                    objective += weights[site] * affinity[site, other]
        if iteration > 1 and not objective < lowest * (1 - MIN_DECREASE):
            return best_W, best_clusters, iteration, converged
        best_W, best_clusters, lowest = W.copy(), clusters, objective

        clusters = kmeans(embedding(affinity), k, seed)
        if are_equal(clusters, best_clusters):
            return best_W, best_clusters, iteration + 1, converged
    return best_W, best_clusters, MAX_ITERATIONS, False
