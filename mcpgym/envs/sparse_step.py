"""The paper's scheme with the native solver: a batch of steps, or many actions on one channel."""

import numpy as np

from mcpgym._numba import kernel, next_job
from mcpgym.algorithms.linear import refit_links
from mcpgym.algorithms.sparse.dynamic import alternate, ratio_cut_lambda_max
from mcpgym.algorithms.sparse.spectral import kmeans
from mcpgym.envs.outcome import measure, score


@kernel
def sparse_batch(
    counter: np.ndarray,
    H: np.ndarray,
    H_known: np.ndarray,
    serving: np.ndarray,
    seed: np.ndarray,
    clusters_before: np.ndarray,
    rules: tuple[int, bool, bool, float],
    W: np.ndarray,
    clusters: np.ndarray,
    rates: np.ndarray,
    records: np.ndarray,
    R: np.ndarray,
    vectors: np.ndarray,
    relative: bool,
    refit: bool,
) -> None:
    """Run Table I for the `lam` and `n_clusters` of each record, and measure the result."""
    antennas, n_sites = rules[0], clusters.shape[1]
    while True:
        i = next_job(counter)
        if i >= len(records):
            return
        record = records[i]
        first = kmeans(vectors[i], record.n_clusters, seed[i])
        if relative and record.lam < np.inf:
            record.lam *= ratio_cut_lambda_max(H_known[i], R[i], antennas, serving[i], first)
        lam, held = np.full(n_sites, record.lam), np.full(n_sites, -1)
        best, labels, record.iterations, record.converged = alternate(
            H_known[i], R[i], antennas, serving[i], lam, first, seed[i], held, W[i]
        )
        if refit:
            refit_links(H_known[i], R[i], antennas, serving[i], labels, best)
        for user in range(best.shape[0]):
            for a in range(best.shape[1]):
                W[i, user, a] = best[user, a]
        for site in range(n_sites):
            clusters[i, site] = labels[site]
        measure(best, labels, H[i], serving[i], clusters_before[i], rules, rates[i], records, i)


@kernel
def sparse_sweep(
    H: np.ndarray,
    H_known: np.ndarray,
    serving: np.ndarray,
    seed: int,
    clusters_before: np.ndarray,
    rules: tuple[int, bool, bool, float],
    clusters: np.ndarray,
    records: np.ndarray,
    true_utility: np.ndarray,
    R: np.ndarray,
    vectors: np.ndarray,
    relative: bool,
    refit: bool,
) -> None:
    """As `sparse_batch`, on one channel, and measured on `H_known`.

    First partitions are drawn once for each N_C, and consecutive records with one λ share the
    clusters that they have in common. `true_utility`, unless empty, gets the utility on `H`.
    """
    antennas, n_sites = rules[0], clusters.shape[1]
    firsts = np.full((n_sites + 1, n_sites), -1)
    W = np.empty((H.shape[1], H.shape[0]), np.complex128)
    rates = np.empty(H.shape[1])
    lam, held = np.full(n_sites, -1.0), np.full(n_sites, -1)
    for i in range(len(records)):
        record = records[i]
        first = firsts[record.n_clusters]
        if first[0] < 0:
            labels = kmeans(vectors, record.n_clusters, seed)
            for site in range(n_sites):
                first[site] = labels[site]
        if relative and record.lam < np.inf:
            record.lam *= ratio_cut_lambda_max(H_known, R, antennas, serving, first)
        if record.lam != lam[0]:
            lam, held = np.full(n_sites, record.lam), np.full(n_sites, -1)
        best, labels, record.iterations, record.converged = alternate(
            H_known, R, antennas, serving, lam, first, seed, held, W
        )
        if refit:
            refit_links(H_known, R, antennas, serving, labels, best)
        for site in range(n_sites):
            clusters[i, site] = labels[site]
        measure(best, labels, H_known, serving, clusters_before, rules, rates, records, i)
        if len(true_utility):
            true_utility[i] = score(best, H, rules[1], rates)[0]
