"""The forward scheme for a batch of steps."""

import numpy as np

from mcpgym._numba import kernel, next_job
from mcpgym.algorithms.forward.priced import forward_interval
from mcpgym.envs.outcome import measure


@kernel
def forward_batch(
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
) -> None:
    """Cluster and choose links at the price `lam` of each record, and measure the result."""
    while True:
        i = next_job(counter)
        if i >= len(records):
            return
        record = records[i]
        record.iterations, record.converged = forward_interval(
            H_known[i],
            rules[0],
            serving[i],
            record.lam,
            record.n_clusters,
            seed[i],
            W[i],
            clusters[i],
        )
        measure(
            W[i], clusters[i], H[i], serving[i], clusters_before[i], rules, rates[i], records, i
        )
