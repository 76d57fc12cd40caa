"""Exact LMMSE equalizers from the normal equations W R = Hᴴ, with R = H Hᴴ + I.

The kernels work on one stacked array: the rows of a Hermitian matrix (lower triangle), then one
row for each right-hand side. At these sizes a LAPACK call costs more than the arithmetic.
"""

from typing import NamedTuple

import numpy as np

from mcpgym._numba import in_place, kernel
from mcpgym.algorithms.links import used_links


class Cluster(NamedTuple):
    """One cluster's place in H."""

    antenna_order: np.ndarray  # (N_A,) all antennas, the cluster's own first
    inside: int  # how many are its own
    users: np.ndarray  # its users, site by site


@in_place
def power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel
def covariance(H: np.ndarray) -> np.ndarray:
    """R = H Hᴴ + I, the covariance of the received samples."""
    n, n_users = H.shape
    R = np.empty((n, n), np.complex128)
    for i in range(n):
        for j in range(i + 1):
            total = 0j
            for u in range(n_users):
                total += H[i, u] * H[j, u].conjugate()
            R[i, j] = total
            R[j, i] = total.conjugate()
        R[i, i] = R[i, i].real + 1.0
    return R


@in_place
def factor(M: np.ndarray, pivots: int, rows: int) -> None:
    """Replace the first `pivots` columns of M's first `rows` rows by their Cholesky columns.

    The diagonal gets the reciprocals. The matrix must be ⪰ I, so that no pivot is below 1 but by
    rounding, which is undone.
    """
    for j in range(pivots):
        pivot = M[j, j].real
        for p in range(j):
            pivot -= power(M[j, p])
        scale = 1.0 / np.sqrt(max(pivot, 1.0))
        M[j, j] = scale
        # Unsigned indices spare numba's test for negative ones.
        for i in range(np.uint64(j + 1), np.uint64(rows)):
            total = M[i, j]
            for p in range(j):
                total -= M[i, p] * M[j, p].conjugate()
            M[i, j] = complex(total.real * scale, total.imag * scale)


@in_place
def back_substitute(M: np.ndarray, pivots: int, row: int) -> None:
    """Replace the right-hand side y in `row` by y L⁻¹, with L as `factor` left it."""
    for j in range(pivots - 1, -1, -1):
        scale = M[j, j].real
        value = complex(M[row, j].real * scale, M[row, j].imag * scale)
        M[row, j] = value
        for p in range(j):
            M[row, p] -= value * M[j, p]


@in_place
def stack(
    H: np.ndarray, R: np.ndarray, heard: np.ndarray, users: np.ndarray, M: np.ndarray
) -> None:
    """Fill M with R, then the rows of Hᴴ for `users`, both on the antennas `heard`.

    Columns that M has no room for are left out.
    """
    for i in range(len(heard)):
        for j in range(min(i + 1, M.shape[1])):
            M[i, j] = R[np.uint64(heard[i]), np.uint64(heard[j])]
    for u in range(len(users)):
        for j in range(M.shape[1]):
            M[len(heard) + u, j] = H[np.uint64(heard[j]), users[u]].conjugate()


@kernel
def restricted_lmmse(
    H: np.ndarray, R: np.ndarray, heard: np.ndarray, users: np.ndarray, W: np.ndarray
) -> None:
    """Set the rows `users` of W to the LMMSE equalizer that sees only the antennas `heard`."""
    n = len(heard)
    M = np.empty((n + len(users), n), np.complex128)
    stack(H, R, heard, users, M)
    factor(M, n, len(M))
    for u in range(len(users)):
        back_substitute(M, n, n + u)
        for a in range(W.shape[1]):
            W[users[u], a] = 0.0
        for j in range(n):
            W[users[u], heard[j]] = M[n + u, j]


@kernel
def full_lmmse(H: np.ndarray, R: np.ndarray) -> np.ndarray:
    """W = Hᴴ R⁻¹: full cooperation, the paper's (3)."""
    W = np.empty((H.shape[1], H.shape[0]), np.complex128)
    restricted_lmmse(H, R, np.arange(H.shape[0]), np.arange(H.shape[1]), W)
    return W


@kernel
def members(labels: np.ndarray, label: int) -> np.ndarray:
    """The indices at which `labels` equals `label`."""
    found = np.empty(len(labels), np.int64)
    count = 0
    for i in range(len(labels)):
        found[count] = i
        count += labels[i] == label
    return found[:count]


@in_place
def _append_site(heard: np.ndarray, count: int, site: int, antennas: int) -> int:
    """Write the site's antennas after the first `count` of `heard`. Returns the new count."""
    for a in range(antennas):
        heard[count + a] = site * antennas + a
    return count + antennas


@kernel
def find_cluster(antennas: int, serving: np.ndarray, clusters: np.ndarray, label: int) -> Cluster:
    """The antennas and users of the cluster `label`."""
    order, users = np.empty(len(clusters) * antennas, np.int64), np.empty(len(serving), np.int64)
    inside = n_users = 0
    for site in range(len(clusters)):
        if clusters[site] == label:
            inside = _append_site(order, inside, site, antennas)
            for user in range(len(serving)):
                if serving[user] == site:
                    users[n_users] = user
                    n_users += 1
    placed = inside
    for site in range(len(clusters)):
        if clusters[site] != label:
            placed = _append_site(order, placed, site, antennas)
    return Cluster(order, inside, users[:n_users])


@kernel
def isolate_clusters(
    H: np.ndarray,
    R: np.ndarray,
    antennas: int,
    serving: np.ndarray,
    clusters: np.ndarray,
    W: np.ndarray,
) -> None:
    """Set W to the LMMSE equalizer that uses no link between clusters."""
    for label in range(clusters.max() + 1):
        order, inside, users = find_cluster(antennas, serving, clusters, label)
        restricted_lmmse(H, R, order[:inside], users, W)


@kernel
def refit_links(
    H: np.ndarray,
    R: np.ndarray,
    antennas: int,
    serving: np.ndarray,
    clusters: np.ndarray,
    W: np.ndarray,
) -> None:
    """Replace each site's weights by the LMMSE equalizer on its cluster and the links it uses."""
    used, heard = used_links(W, antennas, serving), np.empty(len(R), np.int64)
    for site in range(len(clusters)):
        count = links = 0
        for other in range(len(clusters)):
            links += used[site, other] and clusters[other] != clusters[site]
            if used[site, other] or clusters[other] == clusters[site]:
                count = _append_site(heard, count, other, antennas)
        if links:
            restricted_lmmse(H, R, heard[:count], members(serving, site), W)
