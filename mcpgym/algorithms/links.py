"""The backhaul links that an equalizer needs."""

import numpy as np

from mcpgym._numba import kernel


@kernel
def block_norms(W: np.ndarray, antennas: int, serving: np.ndarray) -> np.ndarray:
    """The paper's W̃ (10), (N_B, N_B): the norm of the weights that site b puts on site b' ≠ b."""
    n_sites = W.shape[1] // antennas
    norms = np.zeros((n_sites, n_sites))
    for user in range(W.shape[0]):
        site = serving[user]
        for other in range(n_sites):
            for a in range(antennas):
                w = W[user, other * antennas + a]
                norms[site, other] += w.real * w.real + w.imag * w.imag
    for site in range(n_sites):
        for other in range(n_sites):
            norms[site, other] = np.sqrt(norms[site, other])
        norms[site, site] = 0.0
    return norms


@kernel
def used_links(W: np.ndarray, antennas: int, serving: np.ndarray) -> np.ndarray:
    """(N_B, N_B): whether site b puts any weight on the antennas of site b'."""
    n_sites = W.shape[1] // antennas
    used = np.zeros((n_sites, n_sites), np.bool_)
    for user in range(W.shape[0]):
        for other in range(n_sites):
            for a in range(antennas):
                used[serving[user], other] |= W[user, other * antennas + a] != 0
    return used


@kernel
def link_counts(
    W: np.ndarray, antennas: int, serving: np.ndarray, clusters: np.ndarray, heads: bool
) -> tuple[int, int]:
    """Non-zero blocks of W between clusters, and the links inside clusters (mesh or heads)."""
    n_sites, used = len(clusters), used_links(W, antennas, serving)
    inter = intra = 0
    for site in range(n_sites):
        earlier = 0
        for other in range(n_sites):
            inter += used[site, other] & (clusters[site] != clusters[other])
            earlier += (other < site) & (clusters[site] == clusters[other])
        intra += min(earlier, 1) if heads else 2 * earlier
    return inter, intra
