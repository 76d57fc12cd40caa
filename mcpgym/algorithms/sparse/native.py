"""The compiled solver, behind the same two functions as `reference`."""

import numpy as np

from mcpgym.algorithms.linear import Uplink, covariance, full_lmmse
from mcpgym.algorithms.links import block_norms
from mcpgym.algorithms.problem import Problem
from mcpgym.algorithms.solution import Solution
from mcpgym.algorithms.sparse.dynamic import alternate
from mcpgym.algorithms.sparse.equalizer import solve_cluster
from mcpgym.algorithms.sparse.spectral import embedding, kmeans


def as_uplink(problem: Problem) -> Uplink:
    return Uplink(problem.H, covariance(problem.H), problem.antennas, problem.serving)


def sparse_equalizer(
    problem: Problem, clusters: np.ndarray, weights: np.ndarray, start: np.ndarray | None = None
) -> Solution:
    """The group-sparse LMMSE equalizer, searched from the equalizer `start` if there is one."""
    uplink = as_uplink(problem)
    W = np.empty(problem.H.T.shape, np.complex128) if start is None else start.copy()
    results = [
        solve_cluster(uplink, clusters, label, weights, start is not None, W)
        for label in range(clusters.max() + 1)
    ]
    passes, optimal = zip(*results, strict=True)
    return problem.solution(W, clusters, converged=all(optimal), iterations=max(passes))


def dynamic_clustering(problem: Problem, lam: np.ndarray, n_clusters: int, seed: int) -> Solution:
    """Table I, with one λ a site. Returns its best iterate."""
    H, R, antennas, serving = uplink = as_uplink(problem)
    W = full_lmmse(H, R)
    first = kmeans(embedding(block_norms(W, antennas, serving)), n_clusters, seed)
    solved_for = np.full(problem.n_sites, -1)
    W, clusters, iterations, converged = alternate(uplink, lam, first, seed, solved_for, W)
    return problem.solution(W, clusters, converged=converged, iterations=iterations)
