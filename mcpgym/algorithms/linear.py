"""Exact LMMSE equalizers from the normal equations W R = Hᴴ, with R = H Hᴴ + I.

The kernels work on one stacked array: the rows of a Hermitian matrix (lower triangle), then one
row for each right-hand side. At these sizes a LAPACK call costs more than the arithmetic.
"""

from typing import NamedTuple

import numpy as np

from mcpgym._numba import in_place, kernel, row_product, subtract_row
from mcpgym._numba.arrays import indices, label_count
from mcpgym.algorithms.links import used_links


class Uplink(NamedTuple):
    """A `Problem` in the form that kernels take, with R = H Hᴴ + I."""

    H: np.ndarray
    R: np.ndarray
    antennas: int
    serving: np.ndarray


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
            total = row_product(H, i, H, j, 0, n_users)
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
        pivot = M[j, j].real - row_product(M, j, M, j, 0, j).real
        scale = 1.0 / np.sqrt(max(pivot, 1.0))
        M[j, j] = scale
        # Unsigned indices spare numba's test for negative ones.
        for i in range(np.uint64(j + 1), np.uint64(rows)):
            total = M[i, j] - row_product(M, i, M, j, 0, j)
            M[i, j] = complex(total.real * scale, total.imag * scale)


@in_place
def back_substitute(M: np.ndarray, pivots: int, row: int) -> None:
    """Replace the right-hand side y in `row` by y L⁻¹, with L as `factor` left it."""
    for j in range(pivots - 1, -1, -1):
        scale = M[j, j].real
        value = complex(M[row, j].real * scale, M[row, j].imag * scale)
        M[row, j] = value
        subtract_row(M, row, value, M, j, j)


@in_place
def invert_factor(M: np.ndarray, pivots: int, columns: np.ndarray) -> None:
    """Set row j of `columns`, from its entry j on, to the conjugate of column j of L⁻¹.

    Entry (i, j) of (L Lᴴ)⁻¹ is then the `row_product` of the rows i and j, from max(i, j) on.
    """
    for i in range(pivots):
        scale = M[i, i].real
        columns[i, i] = scale
        for j in range(i):
            total = row_product(columns, j, M, i, j, i)
            columns[j, i] = complex(-total.real * scale, -total.imag * scale)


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
        for j in range(min(len(heard), M.shape[1])):
            M[len(heard) + u, j] = H[np.uint64(heard[j]), users[u]].conjugate()


@kernel
def restricted_lmmse(
    H: np.ndarray, R: np.ndarray, heard: np.ndarray, users: np.ndarray, W: np.ndarray
) -> None:
    """Set the rows `users` of W to the LMMSE equalizer that sees only the antennas `heard`."""
    _solve_on(H, R, heard, users, np.empty((len(heard) + len(users), len(heard)), np.complex128), W)


@in_place
def _solve_on(
    H: np.ndarray, R: np.ndarray, heard: np.ndarray, users: np.ndarray, M: np.ndarray, W: np.ndarray
) -> None:
    """`restricted_lmmse` in the work space M, which may be larger than it needs."""
    n = len(heard)
    stack(H, R, heard, users, M)
    factor(M, n, n + len(users))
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
    restricted_lmmse(H, R, indices(H.shape[0]), indices(H.shape[1]), W)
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
    heard, users = np.empty(len(R), np.int64), np.empty(len(serving), np.int64)
    M = np.empty((len(R) + len(serving), len(R)), np.complex128)
    for label in range(label_count(clusters)):
        n_heard = n_users = 0
        for site in range(len(clusters)):
            if clusters[site] == label:
                n_heard = _append_site(heard, n_heard, site, antennas)
        for user in range(len(serving)):
            users[n_users] = user
            n_users += clusters[serving[user]] == label
        _solve_on(H, R, heard[:n_heard], users[:n_users], M, W)


@kernel
def refit_links(uplink: Uplink, clusters: np.ndarray, W: np.ndarray) -> None:
    """Replace each site's weights by the LMMSE equalizer on its cluster and the links it uses."""
    H, R, antennas, serving = uplink
    used, heard = used_links(W, antennas, serving), np.empty(len(R), np.int64)
    for site in range(len(clusters)):
        count = links = 0
        for other in range(len(clusters)):
            links += used[site, other] and clusters[other] != clusters[site]
            if used[site, other] or clusters[other] == clusters[site]:
                count = _append_site(heard, count, other, antennas)
        if links:
            restricted_lmmse(H, R, heard[:count], members(serving, site), W)
