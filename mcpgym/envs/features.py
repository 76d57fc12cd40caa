"""The summary observation, which `MCPBackhaulEnv` specifies entry by entry.

The constants centre and scale each entry on the default scenario. Off it, asinh keeps the entries
small without making different values look alike.
"""

import numpy as np

from mcpgym._numba import kernel, next_job
from mcpgym.algorithms.linear import covariance, full_lmmse, isolate_clusters
from mcpgym.algorithms.links import block_norms, link_counts
from mcpgym.algorithms.sparse.spectral import embedding, kmeans
from mcpgym.envs.outcome import score

N_FEATURES = 12
BOUND = 5.0


@kernel
def _mean_lmmse_rate(W: np.ndarray, H: np.ndarray) -> float:
    """The mean rate under W, whose rows are LMMSE on their supports: there 1 + SINR = 1 / MSE."""
    total = 0.0
    for user in range(len(W)):
        mse = 1.0
        for a in range(len(H)):
            mse -= (W[user, a] * H[a, user]).real
        total -= np.log2(max(mse, 1e-16))
    return total / len(W)


@kernel
def _wanted_links(
    W: np.ndarray, H: np.ndarray, R: np.ndarray, antennas: int, serving: np.ndarray
) -> tuple[int, int]:
    """How many blocks of the MSE's gradient exceed 3, and 10, at W without cooperation."""
    gradient = np.empty(W.shape, np.complex128)
    for user in range(len(W)):
        for j in range(len(R)):
            gradient[user, j] = -2 * H[j, user].conjugate()
        for a in range(serving[user] * antennas, (serving[user] + 1) * antennas):
            for j in range(len(R)):
                gradient[user, j] += 2 * W[user, a] * R[a, j]
    some = strong = 0
    for norm in block_norms(gradient, antennas, serving).ravel():
        some += norm > 3
        strong += norm > 10
    return some, strong


@kernel
def survey_batch(
    counter: np.ndarray,
    rows: np.ndarray,
    H: np.ndarray,
    H_known: np.ndarray,
    serving: np.ndarray,
    seed: np.ndarray,
    capacity: np.ndarray,
    backlog: np.ndarray,
    clusters: np.ndarray,
    rules: tuple[int, bool, bool, float],
    R: np.ndarray,
    vectors: np.ndarray,
    reference_utility: np.ndarray,
    summary: np.ndarray,
) -> None:
    """Fill in `rows` of the last four arrays. Only `reference_utility` depends on the true H."""
    antennas, n_sites = rules[0], clusters.shape[1]
    while True:
        claimed = next_job(counter)
        if claimed >= len(rows):
            return
        i = rows[claimed]
        known, sites = H_known[i], serving[i]
        cov = covariance(known)
        W = full_lmmse(known, cov)
        basis = embedding(block_norms(W, antennas, sites))
        for a in range(len(cov)):
            for b in range(len(cov)):
                R[i, a, b] = cov[a, b]
        for a in range(n_sites):
            for b in range(n_sites):
                vectors[i, a, b] = basis[a, b]

        full = _mean_lmmse_rate(W, known)
        isolate_clusters(known, cov, antennas, sites, np.arange(n_sites), W)
        alone = _mean_lmmse_rate(W, known)
        reference_utility[i] = score(W, H[i], rules[1], np.empty(len(W)))[0]
        some, strong = _wanted_links(W, known, cov, antennas, sites)

        x = np.empty(N_FEATURES)
        x[0] = 1.5 * np.log(capacity[i] / (3 * n_sites))
        x[1] = np.arcsinh(backlog[i] / (2 * n_sites))
        x[2] = np.arcsinh((capacity[i] - backlog[i]) / (2 * n_sites))
        x[3] = np.arcsinh(alone - 3)
        x[4] = np.arcsinh(2 * (full - alone - 3))
        x[5] = np.arcsinh(some / n_sites - 3.3)
        x[6] = np.arcsinh(2 * (strong / n_sites - 0.85))
        for j, share, usual_links, usual_gain in ((7, 4, 0.6, 1.4), (9, 2, 0.25, 0.5)):
            first = kmeans(basis, (n_sites + share - 1) // share, seed[i])
            isolate_clusters(known, cov, antennas, sites, first, W)
            mesh = link_counts(W, antennas, sites, first, False)[1]
            x[j] = np.arcsinh(10 * (mesh / max(n_sites * (n_sites - 1), 1) - usual_links))
            x[j + 1] = np.arcsinh(2 * (_mean_lmmse_rate(W, known) - alone - usual_gain))
        x[11] = 2 * (clusters[i].max() + 0.5) / n_sites - 1
        for j in range(N_FEATURES):
            summary[i, j] = min(max(x[j], -BOUND), BOUND)
