"""The group-sparse LMMSE equalizer for given clusters:

    minimise  ‖I − W H‖² + ‖W‖² + Σ_b weights[b] Σ_{b' outside b's cluster} ‖W_bb'‖

It separates by serving site. A cluster's own antennas carry no penalty and are eliminated once for
all of its sites, which leaves each a small group lasso.
"""

import numpy as np

from mcpgym._numba import kernel
from mcpgym.algorithms.linear import back_substitute, factor, restricted_lmmse, stack
from mcpgym.algorithms.sparse.lasso import group_lasso

# Below this weight the penalty is lost in rounding, and squares of its reciprocal overflow.
_NEGLIGIBLE = 1e-30


@kernel
def _split(
    antennas: int, serving: np.ndarray, clusters: np.ndarray, label: int
) -> tuple[np.ndarray, int, np.ndarray]:
    """All antennas with the cluster's first, how many are its own, and its users site by site."""
    taps = np.empty(len(clusters) * antennas, np.int64)
    users = np.empty(len(serving), np.int64)
    inside = n_users = 0
    for site in range(len(clusters)):
        inside += antennas * (clusters[site] == label)
    own, other = 0, inside
    for site in range(len(clusters)):
        if clusters[site] == label:
            for a in range(antennas):
                taps[own + a] = site * antennas + a
            own += antennas
            for user in range(len(serving)):
                if serving[user] == site:
                    users[n_users] = user
                    n_users += 1
        else:
            for a in range(antennas):
                taps[other + a] = site * antennas + a
            other += antennas
    return taps, inside, users[:n_users]


@kernel
def _eliminate(
    H: np.ndarray, R: np.ndarray, taps: np.ndarray, inside: int, users: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The partial Cholesky factor, and the Schur complement S with the users' rows C below it."""
    n = len(taps)
    outside = n - inside
    M = np.empty((n + len(users), inside), np.complex128)
    stack(H, R, taps, users, M)
    factor(M, inside, len(M))
    schur = np.empty((outside + len(users), outside), np.complex128)
    for i in range(len(schur)):
        row = np.uint64(inside + i)
        for j in range(min(i + 1, outside)):
            column = np.uint64(inside + j)
            tap = np.uint64(taps[column])
            if i < outside:
                total = R[np.uint64(taps[row]), tap]
            else:
                total = H[tap, users[i - outside]].conjugate()
            for p in range(inside):
                total -= M[row, p] * M[column, p].conjugate()
            schur[i, j] = total
            if i < outside:
                schur[j, i] = total.conjugate()
        if i < outside:
            schur[i, i] = max(schur[i, i].real, 1.0)
    return M, schur


@kernel
def solve_cluster(
    H: np.ndarray,
    R: np.ndarray,
    antennas: int,
    serving: np.ndarray,
    clusters: np.ndarray,
    label: int,
    weights: np.ndarray,
    warm: bool,
    W: np.ndarray,
) -> tuple[int, bool]:
    """Set the rows of W that one cluster decodes, starting from them if `warm`.

    Returns the most passes that a site needed, and whether all reached the optimum.
    """
    taps, inside, users = _split(antennas, serving, clusters, label)
    n = len(taps)
    outside = n - inside
    closed = free = True
    for user in users:
        closed &= weights[serving[user]] == np.inf
        free &= weights[serving[user]] < _NEGLIGIBLE
    if closed or free or outside == 0:
        restricted_lmmse(H, R, taps[: inside if closed else n], users, W)
        return 0, True

    M, schur = _eliminate(H, R, taps, inside, users)
    X = np.zeros((len(users), outside), np.complex128)
    most, converged = 0, True
    first = 0
    while first < len(users):
        site = serving[users[first]]
        last = first + 1
        while last < len(users) and serving[users[last]] == site:
            last += 1
        if weights[site] < _NEGLIGIBLE:
            restricted_lmmse(H, R, taps, users[first:last], W)
            first = last
            continue
        if weights[site] < np.inf:
            if warm:
                for u in range(first, last):
                    for j in range(outside):
                        X[u, j] = W[users[u], taps[inside + j]]
            C = schur[outside + first : outside + last]
            passes, optimal = group_lasso(
                schur[:outside], C, antennas, weights[site] / 2, X[first:last]
            )
            most, converged = max(most, passes), converged and optimal
        for u in range(first, last):
            for j in range(outside):
                W[users[u], taps[inside + j]] = x = X[u, j]
                if x != 0:
                    for p in range(inside):
                        M[n + u, p] -= x * M[inside + j, p]
            back_substitute(M, inside, n + u)
            for p in range(inside):
                W[users[u], taps[p]] = M[n + u, p]
        first = last
    return most, converged


@kernel
def critical_weights(
    H: np.ndarray, R: np.ndarray, antennas: int, serving: np.ndarray, clusters: np.ndarray
) -> np.ndarray:
    """For each site, the smallest weight at which it uses no link to another cluster.

    That is its largest block gradient at the solution without such links.
    """
    critical = np.zeros(len(clusters))
    for label in range(clusters.max() + 1):
        taps, inside, users = _split(antennas, serving, clusters, label)
        outside = len(taps) - inside
        schur = _eliminate(H, R, taps, inside, users)[1]
        for g in range(outside // antennas):
            power = 0.0
            for u in range(len(users)):
                site = serving[users[u]]
                if u == 0 or serving[users[u - 1]] != site:
                    power = 0.0
                for a in range(g * antennas, (g + 1) * antennas):
                    power += schur[outside + u, a].real ** 2 + schur[outside + u, a].imag ** 2
                critical[site] = max(critical[site], 2 * np.sqrt(power))
    return critical
