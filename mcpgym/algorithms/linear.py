"""Exact LMMSE equalizers from the normal equations W R = Hᴴ, with R = H Hᴴ + I.

The kernels work on one stacked array: the rows of a Hermitian matrix (lower triangle), then one
row for each right-hand side. At these sizes a LAPACK call costs more than the arithmetic.
"""

import numpy as np

from mcpgym._numba import kernel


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


@kernel
def factor(M: np.ndarray, pivots: int, rows: int) -> None:
    """Replace the first `pivots` columns of M's first `rows` rows by their Cholesky columns.

    The diagonal gets the reciprocals. The matrix must be ⪰ I, so that no pivot is below 1 but by
    rounding, which is undone.
    """
    for j in range(pivots):
        pivot = M[j, j].real
        for p in range(j):
            pivot -= M[j, p].real * M[j, p].real + M[j, p].imag * M[j, p].imag
        scale = 1.0 / np.sqrt(max(pivot, 1.0))
        M[j, j] = scale
        # Unsigned indices spare numba's test for negative ones.
        for i in range(np.uint64(j + 1), np.uint64(rows)):
            total = M[i, j]
            for p in range(j):
                total -= M[i, p] * M[j, p].conjugate()
            M[i, j] = complex(total.real * scale, total.imag * scale)


@kernel
def back_substitute(M: np.ndarray, pivots: int, row: int) -> None:
    """Replace the right-hand side y in `row` by y L⁻¹, with L as `factor` left it."""
    for j in range(pivots - 1, -1, -1):
        scale = M[j, j].real
        value = complex(M[row, j].real * scale, M[row, j].imag * scale)
        M[row, j] = value
        for p in range(j):
            M[row, p] -= value * M[j, p]


@kernel
def stack(H: np.ndarray, R: np.ndarray, taps: np.ndarray, users: np.ndarray, M: np.ndarray) -> None:
    """Fill M with R, then the rows of Hᴴ for `users`, both on the antennas `taps`.

    Columns that M has no room for are left out.
    """
    for i in range(len(taps)):
        for j in range(min(i + 1, M.shape[1])):
            M[i, j] = R[np.uint64(taps[i]), np.uint64(taps[j])]
    for u in range(len(users)):
        for j in range(M.shape[1]):
            M[len(taps) + u, j] = H[np.uint64(taps[j]), users[u]].conjugate()


@kernel
def restricted_lmmse(
    H: np.ndarray, R: np.ndarray, taps: np.ndarray, users: np.ndarray, W: np.ndarray
) -> None:
    """Set the rows `users` of W to the LMMSE equalizer that sees only the antennas `taps`."""
    n = len(taps)
    M = np.empty((n + len(users), n), np.complex128)
    stack(H, R, taps, users, M)
    factor(M, n, len(M))
    for u in range(len(users)):
        back_substitute(M, n, n + u)
        for a in range(W.shape[1]):
            W[users[u], a] = 0.0
        for j in range(n):
            W[users[u], taps[j]] = M[n + u, j]


@kernel
def full_lmmse(H: np.ndarray, R: np.ndarray) -> np.ndarray:
    """W = Hᴴ R⁻¹: full cooperation."""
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
    of_antenna, of_user = np.empty(len(R), np.int64), np.empty(len(serving), np.int64)
    for a in range(len(R)):
        of_antenna[a] = clusters[a // antennas]
    for user in range(len(serving)):
        of_user[user] = clusters[serving[user]]
    for label in range(clusters.max() + 1):
        restricted_lmmse(H, R, members(of_antenna, label), members(of_user, label), W)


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
    taps = np.empty(len(R), np.int64)
    for site in range(len(clusters)):
        users = members(serving, site)
        count = links = 0
        for other in range(len(clusters)):
            linked = False
            if clusters[other] != clusters[site]:
                for user in users:
                    for a in range(antennas):
                        linked |= W[user, other * antennas + a] != 0
            links += linked
            if linked or clusters[other] == clusters[site]:
                for a in range(antennas):
                    taps[count] = other * antennas + a
                    count += 1
        if links:
            restricted_lmmse(H, R, taps[:count], users, W)
