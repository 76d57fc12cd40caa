"""The group-sparse LMMSE equalizer for given clusters, the paper's (14):

    minimise  ‖I − W H‖² + ‖W‖² + Σ_b weights[b] Σ_{b' outside b's cluster} ‖W_bb'‖

It separates by serving site. A cluster's own antennas carry no penalty and are eliminated once for
all of its sites, which leaves each a small group lasso.
"""

import numpy as np

from mcpgym._numba import inlined, kernel, row_product, subtract_row
from mcpgym._numba.arrays import label_count
from mcpgym.algorithms.linear import (
    Cluster,
    Uplink,
    back_substitute,
    factor,
    find_cluster,
    power,
    restricted_lmmse,
    stack,
)
from mcpgym.algorithms.sparse.lasso import group_lasso
from mcpgym.algorithms.sparse.newton import Lasso

# Below this weight the penalty is lost in rounding, and squares of its reciprocal overflow.
_NEGLIGIBLE = 1e-30


@kernel
def _eliminate(uplink: Uplink, cluster: Cluster) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The partial Cholesky factor M, the Schur complement S, and the users' rows C."""
    H, R = uplink.H, uplink.R
    order, inside, users = cluster
    outside = len(order) - inside
    M = np.empty((len(order) + len(users), inside), np.complex128)
    stack(H, R, order, users, M)
    factor(M, inside, len(M))
    schur = np.empty((outside + len(users), outside), np.complex128)
    for i in range(len(schur)):
        row = np.uint64(inside + i)
        for j in range(min(i + 1, outside)):
            column = np.uint64(inside + j)
            antenna = np.uint64(order[column])
            if i < outside:
                total = R[np.uint64(order[row]), antenna]
            else:
                total = H[antenna, users[i - outside]].conjugate()
            total -= row_product(M, row, M, column, 0, inside)
            schur[i, j] = total
            if i < outside:
                schur[j, i] = total.conjugate()
        if i < outside:
            schur[i, i] = max(schur[i, i].real, 1.0)
    return M, schur[:outside], schur[outside:]


@inlined
def _write_row(cluster: Cluster, M: np.ndarray, u: int, x: np.ndarray, W: np.ndarray) -> None:
    """Set the row of the cluster's u-th user: x outside, and the best weights inside for that x."""
    order, inside, users = cluster
    row = len(order) + u
    for j in range(len(x)):
        W[users[u], order[inside + j]] = weight = x[j]
        if weight != 0:
            subtract_row(M, row, weight, M, inside + j, inside)
    back_substitute(M, inside, row)
    for p in range(inside):
        W[users[u], order[p]] = M[row, p]


@kernel
def _solve_sites(
    uplink: Uplink, cluster: Cluster, weights: np.ndarray, warm: bool, W: np.ndarray
) -> tuple[int, bool]:
    """`solve_cluster` by one group lasso for each site."""
    H, R, antennas, serving = uplink
    order, inside, users = cluster
    M, S, C = _eliminate(uplink, cluster)
    X = np.zeros(C.shape, np.complex128)
    most, converged, last = 0, True, 0
    while last < len(users):
        first, site = last, serving[users[last]]
        while last < len(users) and serving[users[last]] == site:
            last += 1
        if weights[site] < _NEGLIGIBLE:
            restricted_lmmse(H, R, order, users[first:last], W)
            continue
        if weights[site] < np.inf:
            if warm:
                for u in range(first, last):
                    for j in range(len(S)):
                        X[u, j] = W[users[u], order[inside + j]]
            lasso = Lasso(S, C[first:last], antennas, weights[site] / 2)
            passes, optimal = group_lasso(lasso, X[first:last])
            most, converged = max(most, passes), converged and optimal
        for u in range(first, last):
            _write_row(cluster, M, u, X[u], W)
    return most, converged


@kernel
def solve_cluster(
    uplink: Uplink, clusters: np.ndarray, label: int, weights: np.ndarray, warm: bool, W: np.ndarray
) -> tuple[int, bool]:
    """Set the rows of W that the cluster `label` decodes, starting from them if `warm`.

    Returns the most passes that a site needed, and whether all reached the optimum.
    """
    H, R, antennas, serving = uplink
    order, inside, users = cluster = find_cluster(antennas, serving, clusters, label)
    all_barred = all_free = True
    for user in users:
        all_barred &= weights[serving[user]] == np.inf
        all_free &= weights[serving[user]] < _NEGLIGIBLE
    if all_barred or all_free or inside == len(order):
        restricted_lmmse(H, R, order[:inside] if all_barred else order, users, W)
        return 0, True
    return _solve_sites(uplink, cluster, weights, warm, W)


@kernel
def critical_weights(uplink: Uplink, clusters: np.ndarray) -> np.ndarray:
    """For each site, the smallest weight at which it uses no link to another cluster.

    That is its largest block gradient at the solution without such links.
    """
    antennas, serving = uplink.antennas, uplink.serving
    critical = np.zeros(len(clusters))
    for label in range(label_count(clusters)):
        cluster = find_cluster(antennas, serving, clusters, label)
        users, C = cluster.users, _eliminate(uplink, cluster)[2]
        for g in range(C.shape[1] // antennas):
            squared_norm = 0.0
            for u in range(len(users)):
                site = serving[users[u]]
                if u == 0 or serving[users[u - 1]] != site:
                    squared_norm = 0.0
                for a in range(g * antennas, (g + 1) * antennas):
                    squared_norm += power(C[u, a])
                critical[site] = max(critical[site], 2 * np.sqrt(squared_norm))
    return critical
