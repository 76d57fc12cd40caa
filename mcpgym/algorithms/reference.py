"""The paper's algorithms in cvxpy and scikit-learn, to read beside it and to test against."""

import warnings

import cvxpy as cp
import numpy as np
from sklearn.cluster import KMeans

from mcpgym.algorithms.problem import Problem, relabel
from mcpgym.algorithms.solution import Solution
from mcpgym.algorithms.sparse.dynamic import MAX_ITERATIONS, MIN_DECREASE
from mcpgym.algorithms.sparse.spectral import KMEANS_STARTS, TIE_BREAK

# Telling zero blocks from small ones takes all the accuracy there is. Where Clarabel stalls short
# of it, "almost solved" still means its usual 1e-8.
_ACCURACIES = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
_CLARABEL = dict.fromkeys(_ACCURACIES, 1e-11) | {f"reduced_{name}": 1e-8 for name in _ACCURACIES}


def affinity(problem: Problem, W: np.ndarray) -> np.ndarray:
    """W̃: the norm of each block of W (users of site b, antennas of site b'), zero for b = b'."""
    serves = problem.serving == np.arange(problem.n_sites)[:, None]
    power = (serves @ np.abs(W) ** 2).reshape(problem.n_sites, problem.n_sites, -1).sum(axis=2)
    return np.sqrt(power) * (1 - np.eye(problem.n_sites))


def objective(problem: Problem, W: np.ndarray, clusters: np.ndarray, weights: np.ndarray) -> float:
    """‖I − W H‖² + ‖W‖² + the weighted cut."""
    mse = np.sum(np.abs(np.eye(len(W)) - W @ problem.H) ** 2) + np.sum(np.abs(W) ** 2)
    cut = (affinity(problem, W) * (clusters[:, None] != clusters)).sum(axis=1)
    return float(mse + weights[cut > 0] @ cut[cut > 0])


def sparse_equalizer(problem: Problem, clusters: np.ndarray, weights: np.ndarray) -> Solution:
    """Minimise `objective` over W."""
    H, antennas, serving = problem.H, problem.antennas, problem.serving
    outside = clusters[serving, None] != np.repeat(clusters, antennas)
    free = ~outside | (weights[serving, None] == 0)
    penalised = ~free & np.isfinite(weights[serving, None])
    if not penalised.any():
        return problem.solution(_complete(H, np.zeros_like(H.T), free), clusters)

    # Antennas' powers span over 100 dB, so the variable is W in units of each antenna's amplitude.
    amplitude = np.sqrt(1 + np.sum(np.abs(H) ** 2, axis=1))
    W = cp.multiply(cp.Variable(H.T.shape, complex=True), (free | penalised) / amplitude)
    cost = cp.sum_squares(np.eye(len(serving)) - W @ H) + cp.sum_squares(W)
    for site in np.unique(serving[penalised.any(axis=1)]):
        users = np.flatnonzero(serving == site)
        links = W[users][:, np.flatnonzero(outside[users[0]])]
        blocks = cp.reshape(links, (len(users) * antennas, -1), order="F")
        cost += weights[site] * cp.sum(
            cp.norm(cp.vstack([cp.real(blocks), cp.imag(blocks)]), axis=0)
        )
    program = cp.Problem(cp.Minimize(cost))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            program.solve(solver=cp.CLARABEL, **_CLARABEL)
        except cp.SolverError:  # it can break down on the way past its usual accuracy
            program.solve(solver=cp.CLARABEL, **dict.fromkeys(_ACCURACIES, 1e-8))

    interior = _complete(H, W.value, free)
    sparse = interior * (penalised & _support(problem, interior, weights))
    return problem.solution(
        _complete(H, sparse, free),
        clusters,
        converged=program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE),
        iterations=program.solver_stats.num_iters,
    )


def _complete(H: np.ndarray, W: np.ndarray, free: np.ndarray) -> np.ndarray:
    """W with its `free` entries set to minimise the MSE: least squares on H̄ = [H I]."""
    stacked = np.hstack([H, np.eye(len(H))])
    W = np.where(free, 0, W)
    for user, target in enumerate(np.eye(len(W), stacked.shape[1]) - W @ stacked):
        W[user, free[user]] = np.linalg.lstsq(stacked[free[user]].T, target)[0]
    return W


def _support(problem: Problem, W: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The entries of W that are not zero at the optimum, which an interior point only nears.

    The optimum is a fixed point of the proximal gradient step, of any length. So a block is zero
    exactly if that step, with the block's curvature for its length, would make it zero.
    """
    H, antennas = problem.H, problem.antennas
    R = H @ H.conj().T + np.eye(len(H))
    curvature = np.repeat(R.diagonal().real.reshape(-1, antennas).mean(axis=1), antennas)
    pull = affinity(problem, 2 * (W * curvature - (W @ R - H.conj().T)))
    return np.repeat(pull > weights[:, None], antennas, axis=1)[problem.serving]


def spectral_clusters(affinities: np.ndarray, n_clusters: int, seed: int) -> np.ndarray:
    """Lines 4 to 7 of Table I."""
    n = len(affinities)
    if n_clusters in (1, n):
        return np.arange(n) % n_clusters
    L = np.diag(affinities.sum(axis=1)) - affinities
    symmetric = (L + L.T) / 2 / max(L.max(), 1e-300) + np.diag(TIE_BREAK * np.arange(n) / n)
    points = np.linalg.eigh(symmetric)[1][:, :n_clusters]
    distances = np.sum((points[:, None] - points) ** 2, axis=2)
    fits = []
    for start in range(KMEANS_STARTS):
        centres = [(seed + start * n // KMEANS_STARTS) % n]
        while len(centres) < n_clusters:
            nearest = distances[centres].min(axis=0)
            centres.append(int(np.argmax(nearest >= nearest.max() - TIE_BREAK)))
        fits.append(KMeans(n_clusters, init=points[centres], n_init=1, tol=0).fit(points))
    lowest = min(fit.inertia_ for fit in fits)
    best = next(fit for fit in fits if fit.inertia_ <= lowest + TIE_BREAK)
    return relabel(best.labels_.astype(np.int64))


def first_partition(problem: Problem, n_clusters: int, seed: int) -> np.ndarray:
    """The clusters that Table I draws from its start, the LMMSE equalizer."""
    H = problem.H
    W = np.linalg.solve(H.conj().T @ H + np.eye(problem.n_users), H.conj().T)
    return spectral_clusters(affinity(problem, W), n_clusters, seed)


def dynamic_clustering(problem: Problem, lam: np.ndarray, n_clusters: int, seed: int) -> Solution:
    """Table I, with one λ a site. Returns its best iterate."""
    clusters = first_partition(problem, n_clusters, seed)
    best_W, best_clusters, lowest = problem.H.T, clusters, np.inf
    iterations, converged = 1, True
    while iterations <= MAX_ITERATIONS:
        weights = lam / np.bincount(clusters)[clusters]
        solved = sparse_equalizer(problem, clusters, weights)
        converged &= solved.converged
        value = objective(problem, solved.W, clusters, weights)
        if not value < lowest * (1 - MIN_DECREASE):
            break
        best_W, best_clusters, lowest = solved.W, clusters, value
        if n_clusters in (1, problem.n_sites):
            break
        clusters = spectral_clusters(affinity(problem, solved.W), n_clusters, seed)
        iterations += 1
        if np.array_equal(clusters, best_clusters):
            break
    return problem.solution(
        best_W,
        best_clusters,
        converged=converged and iterations <= MAX_ITERATIONS,
        iterations=min(iterations, MAX_ITERATIONS),
    )
