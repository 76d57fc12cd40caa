"""Greedy clustering, the scheme that the paper compares itself with."""

import numpy as np
from numpy.typing import ArrayLike

from mcpgym import _checks
from mcpgym.algorithms.forward.clusters import grow_clusters
from mcpgym.algorithms.forward.priced import cluster_equalizer
from mcpgym.algorithms.forward.tableau import NONE, new_tableau, track
from mcpgym.algorithms.problem import Problem, relabel, seeded_generator
from mcpgym.algorithms.solution import Solution


def greedy_clustering(
    H: ArrayLike,
    cluster_size: int,
    *,
    antennas: int = 1,
    serving: ArrayLike | None = None,
    seed: int | np.random.Generator | None = None,
    outside_interference: bool = True,
    net_gain: bool = False,
) -> Solution:
    """Grow clusters one after another, with full cooperation inside and no link between them.

    Each cluster starts at a random free site, and takes in the free site that gives its users the
    largest sum rate until it is full. The last cluster holds what remains. This is the benchmark
    of the paper's Section VI-A.

    Args:
        H, antennas, serving: as in `sparse_lmmse`; H is (N_A, N_U).
        cluster_size: sites in a cluster, from 1 to N_B.
        seed: of the starting sites. Default: different at each call.
        outside_interference: whether the choice of members counts the interference from users of
            other clusters. The equalizer always does: it is the LMMSE on the cluster's antennas.
        net_gain: deduct the rate that a candidate has on its own, so that each choice maximises
            the network's sum rate and not the cluster's. This makes a much stronger scheme.

    Returns:
        A Solution whose `iterations` is the number of clusters.
    """
    problem = Problem.checked(H, antennas, serving)
    size = _checks.integer("cluster_size", cluster_size, 1, problem.n_sites)
    aware = _checks.flag("outside_interference", outside_interference)
    if _checks.flag("net_gain", net_gain) and not aware:
        raise ValueError("net_gain=True needs outside_interference=True; leave out one of them")
    rng = seed if isinstance(seed, np.random.Generator) else seeded_generator(seed)
    starts = rng.permutation(problem.n_sites)

    sizes = np.minimum(size, np.arange(problem.n_sites, 0, -size))
    tableau = new_tableau(problem.H, problem.antennas)
    track(tableau, problem.H, problem.serving, NONE)
    if aware:
        clusters = np.empty(problem.n_sites, np.int64)
        grow_clusters(tableau, sizes, starts, net_gain, clusters)
    else:
        clusters = _grow_in_isolation(problem, sizes, starts)
    W = np.empty(problem.H.shape[::-1], np.complex128)
    cluster_equalizer(tableau, clusters, W)
    return problem.solution(W, relabel(clusters), iterations=len(sizes))


def _grow_in_isolation(problem: Problem, sizes: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Greedy clusters, each judged as if its users were the only ones."""
    n_sites, n_users = problem.n_sites, problem.n_users
    # Silent users fill all sites up to one count, so that the candidates make one batch.
    counts = np.bincount(problem.serving, minlength=n_sites)
    users = np.full((n_sites, counts.max()), n_users)
    users[np.arange(counts.max()) < counts[:, None]] = np.argsort(problem.serving, kind="stable")
    rows = np.arange(len(problem.H)).reshape(n_sites, -1)
    padded = np.pad(problem.H, ((0, 0), (0, 1)))

    clusters = np.full(n_sites, -1)
    for label, size in enumerate(sizes):
        clusters[starts[clusters[starts] < 0][0]] = label
        for _ in range(size - 1):
            free, members = np.flatnonzero(clusters < 0), np.flatnonzero(clusters == label)
            trials = np.column_stack([np.tile(members, (len(free), 1)), free])
            H = padded[
                rows[trials].reshape(len(free), -1, 1), users[trials].reshape(len(free), 1, -1)
            ]
            errors = np.linalg.inv(H.conj().swapaxes(1, 2) @ H + np.eye(H.shape[2]))
            log_mse = np.log(np.abs(errors.diagonal(axis1=1, axis2=2)))
            clusters[free[log_mse.sum(axis=1).argmin()]] = label
    return clusters
