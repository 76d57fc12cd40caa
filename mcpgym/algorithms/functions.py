"""The paper's algorithms on NumPy arrays.

Throughout, `H` is (N_A, N_U) with unit noise and unit-power symbols; each site has `antennas`
consecutive rows; `serving[u]` is user u's site (default: users in order, equally many a site);
`clusters[b]` is site b's label (default: singletons); `lam` is one number or one a site, from 0
to infinity; and `W` is (N_U, N_A).
"""

import dataclasses
import warnings
from collections.abc import Iterable
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from mcpgym import _checks
from mcpgym.algorithms.linear import covariance, full_lmmse, refit_links
from mcpgym.algorithms.links import link_counts
from mcpgym.algorithms.problem import (
    SOLVERS,
    Problem,
    checked_channel,
    checked_partition,
    complex_matrix,
    site_layout,
)
from mcpgym.algorithms.rates import sinr_and_mse
from mcpgym.algorithms.solution import Solution
from mcpgym.algorithms.sparse import native
from mcpgym.algorithms.sparse.equalizer import critical_weights
from mcpgym.backhaul import INTRA_MODELS


def lmmse(H: ArrayLike) -> np.ndarray:
    """The LMMSE equalizer under full cooperation, W = (Hᴴ H + I)⁻¹ Hᴴ."""
    H = checked_channel(H)
    return full_lmmse(H, covariance(H))


def sparse_lmmse(
    H: ArrayLike,
    lam: ArrayLike,
    *,
    antennas: int = 1,
    serving: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    penalty: str = "cut",
    solver: str = "native",
    refit: bool = False,
) -> Solution:
    """Minimise ‖I − W H‖² + ‖W‖² + λ · cut, over W.

    The cut sums the norms of W's blocks between clusters. With `penalty="ratio_cut"` each is
    divided by the size of the receiving site's cluster. `refit` then replaces the weights by the
    exact LMMSE equalizer on the chosen links. Warns if the solver did not converge.
    """
    problem = Problem.checked(H, antennas, serving)
    labels = problem.partition(clusters)
    weights = problem.weights(lam, labels, penalty)
    _checks.flag("refit", refit)
    if _checks.choice("solver", solver, SOLVERS) == "admm":
        from mcpgym.algorithms.decentralized import admm_lmmse

        solution = admm_lmmse(
            H, lam, antennas=antennas, serving=serving, clusters=clusters, penalty=penalty
        )
    else:
        solution = _reported(_central(solver).sparse_equalizer(problem, labels, weights), solver)
    return _refitted(problem, solution) if refit else solution


def lambda_max(
    H: ArrayLike,
    *,
    antennas: int = 1,
    serving: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    penalty: str = "cut",
) -> float:
    """The smallest λ at which `sparse_lmmse` uses no link between clusters, in closed form."""
    problem = Problem.checked(H, antennas, serving)
    return _lambda_max(problem, problem.partition(clusters), penalty)


def regularization_path(
    H: ArrayLike,
    lams: Iterable[float],
    *,
    antennas: int = 1,
    serving: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    penalty: str = "cut",
    refit: bool = False,
) -> list[Solution]:
    """`sparse_lmmse` at each of `lams`, in their order, each started from the next larger λ."""
    problem = Problem.checked(H, antennas, serving)
    labels = problem.partition(clusters)
    unit = problem.weights(1.0, labels, penalty)
    _checks.flag("refit", refit)
    if not np.iterable(lams):
        raise TypeError(f"lams={lams!r} must be a sequence of values of λ")
    values = [_checks.number("an entry of lams", lam, 0, infinite=True) for lam in lams]
    solved, start = {}, None
    for lam in sorted(set(values), reverse=True):
        solution = _reported(native.sparse_equalizer(problem, labels, lam * unit, start), "native")
        solved[lam] = _refitted(problem, solution) if refit else solution
        start = solution.W
    return [solved[lam] for lam in values]


def lambda_for_links(
    H: ArrayLike,
    links: int,
    *,
    antennas: int = 1,
    serving: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    penalty: str = "cut",
) -> float:
    """A λ at which `sparse_lmmse` uses `links` links between clusters, found by bisection.

    Where no λ gives exactly that many, the result gives fewer, never more.
    """
    problem = Problem.checked(H, antennas, serving)
    labels = problem.partition(clusters)
    unit = problem.weights(1.0, labels, penalty)
    links = _checks.integer("links", links, 0)
    if native.sparse_equalizer(problem, labels, 0 * unit).inter_links <= links:
        return 0.0
    low, high = 0.0, _lambda_max(problem, labels, penalty)
    used = 0
    while used < links and low < high * (1 - 1e-9):
        middle = float(np.sqrt(low * high)) if low else high / 10
        count = native.sparse_equalizer(problem, labels, middle * unit).inter_links
        if count <= links:
            high, used = middle, count
        else:
            low = middle
    return high


def dynamic_clustering(
    H: ArrayLike,
    lam: ArrayLike,
    n_clusters: int,
    *,
    antennas: int = 1,
    serving: ArrayLike | None = None,
    solver: str = "native",
    seed: int | None = None,
    refit: bool = False,
) -> Solution:
    """The paper's Table I: alternate spectral clustering and the ratio-cut `sparse_lmmse`.

    Starts from the LMMSE equalizer, stops when the objective no longer falls, and returns the best
    iterate. `seed` picks where k-means starts. Warns if the solver did not converge.
    """
    problem = Problem.checked(H, antennas, serving)
    lams = problem.weights(lam, problem.partition(None))
    n_clusters = _checks.integer("n_clusters", n_clusters, 1, problem.n_sites)
    _checks.flag("refit", refit)
    if seed is not None:
        _checks.integer("seed", seed, 0)
    if _checks.choice("solver", solver, SOLVERS) == "admm":
        from mcpgym.algorithms.decentralized import decentralized_clustering

        solution = decentralized_clustering(
            H, lam, n_clusters, antennas=antennas, serving=serving, seed=seed
        )
    else:
        start = int(np.random.default_rng(seed).integers(2**31))
        solution = _central(solver).dynamic_clustering(problem, lams, n_clusters, start)
        solution = _reported(solution, solver)
    return _refitted(problem, solution) if refit else solution


def make_solution(
    W: ArrayLike,
    *,
    antennas: int = 1,
    serving: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
) -> Solution:
    """Your own equalizer as a Solution with its links counted, ready for `env.step`."""
    W, antennas, sites, labels = _checked_equalizer(W, antennas, serving, clusters)
    return Solution(W, labels, *link_counts(W, antennas, sites, labels, False), True, 0)


def count_links(
    W: ArrayLike,
    *,
    antennas: int = 1,
    serving: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    intra_model: str = "mesh",
) -> tuple[int, int]:
    """The non-zero blocks of W between clusters, and the links inside clusters.

    The latter are Σ|B_c|(|B_c| − 1) under `intra_model="mesh"` and Σ(|B_c| − 1) under "head".
    """
    heads = _checks.choice("intra_model", intra_model, INTRA_MODELS) == "head"
    return link_counts(*_checked_equalizer(W, antennas, serving, clusters), heads)


def user_sinr(W: ArrayLike, H: ArrayLike) -> np.ndarray:
    """Each user's SINR (linear) under W, with every other user as interference."""
    return sinr_and_mse(*_checked_pair(W, H))[0]


def user_rates(W: ArrayLike, H: ArrayLike) -> np.ndarray:
    """Each user's rate log2(1 + SINR) under W, in bit/s/Hz."""
    return np.log1p(user_sinr(W, H)) / np.log(2)


def user_mse(W: ArrayLike, H: ArrayLike) -> np.ndarray:
    """Each user's mean squared error E|x̂_u − x_u|² under W. The paper's MSE is their sum."""
    return sinr_and_mse(*_checked_pair(W, H))[1]


def _checked_pair(W: ArrayLike, H: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    W, H = complex_matrix("W", W, "(users, antennas of all sites)"), checked_channel(H)
    if W.shape != H.T.shape:
        raise ValueError(f"W has shape {W.shape}; H of shape {H.shape} needs {H.T.shape}")
    return W, H


def _checked_equalizer(
    W: ArrayLike, antennas: int, serving: ArrayLike | None, clusters: ArrayLike | None
) -> tuple[np.ndarray, int, np.ndarray, np.ndarray]:
    W = complex_matrix("W", W, "(users, antennas of all sites)")
    antennas, sites = site_layout(W.shape[1], W.shape[0], antennas, serving)
    return W, antennas, sites, checked_partition(clusters, W.shape[1] // antennas)


def _central(solver: str) -> ModuleType:
    if solver == "native":
        return native
    from mcpgym.algorithms import reference

    return reference


def _lambda_max(problem: Problem, clusters: np.ndarray, penalty: str) -> float:
    unit = problem.weights(1.0, clusters, penalty)
    H = problem.H
    critical = critical_weights(H, covariance(H), problem.antennas, problem.serving, clusters)
    return float(np.max(critical / unit))


def _reported(solution: Solution, solver: str) -> Solution:
    if not solution.converged:
        warnings.warn(
            f"solver {solver!r} did not converge; the result is its last iterate",
            RuntimeWarning,
            stacklevel=3,
        )
    return solution


def _refitted(problem: Problem, solution: Solution) -> Solution:
    W, H = solution.W.copy(), problem.H
    refit_links(H, covariance(H), problem.antennas, problem.serving, solution.clusters, W)
    return dataclasses.replace(solution, W=W)
