"""The best possible links on a small network, as a yardstick for the other schemes."""

import numpy as np

from mcpgym.algorithms.forward.budget import allot_links
from mcpgym.algorithms.problem import Problem

MAX_SITES = 12


def best_sum_rates(problem: Problem) -> np.ndarray:
    """The largest sum rate of any linear equalizer with 0, 1, ..., N_B (N_B − 1) links.

    A site's rate depends only on its own sources, so it is enough to try the 2^N_B sets of
    sources and then to allot the links by dynamic programming.
    """
    n_sites, H = problem.n_sites, problem.H
    if n_sites > MAX_SITES:
        raise ValueError(f"{n_sites} sites are too many to search; use at most {MAX_SITES}")
    by_count = np.zeros((n_sites, n_sites))
    for code in range(1, 2**n_sites):
        sources = (code >> np.arange(n_sites)) % 2 == 1
        heard = H[np.repeat(sources, problem.antennas)]
        errors = np.linalg.inv(heard.conj().T @ heard + np.eye(problem.n_users))
        rates = np.bincount(problem.serving, -np.log2(errors.diagonal().real), n_sites)
        best = by_count[:, sources.sum() - 1]
        best[sources] = np.maximum(best, rates)[sources]
    return allot_links(list(by_count), n_sites * (n_sites - 1))[0]
