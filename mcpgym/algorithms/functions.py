"""The paper's algorithms on NumPy arrays. Numbers in brackets are its equations."""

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
    seeded_generator,
    site_layout,
)
from mcpgym.algorithms.rates import sinr_and_mse
from mcpgym.algorithms.solution import Solution
from mcpgym.algorithms.sparse import native
from mcpgym.algorithms.sparse.equalizer import critical_weights
from mcpgym.backhaul import INTRA_MODELS


def lmmse(H: ArrayLike) -> np.ndarray:
    """The LMMSE equalizer under full cooperation.

    It is W = (Hᴴ H + I)⁻¹ Hᴴ, the paper's equation (3), of shape (N_U, N_A).

    Args:
        H: (N_A, N_U) the channel, antennas by users, in y = H x + n with unit-power symbols and
            noise.
    """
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
    """The equalizer that minimises MSE + λ · cut, for given clusters.

    The MSE is ‖I − W H‖² + ‖W‖². A block of W holds the weights that one site's users put on
    another site's antennas, and a non-zero block is a link. The cut is the sum of the norms of the
    blocks between clusters. This is the paper's problem (14), or (7) without clusters.

    Args:
        H: (N_A, N_U) the channel, antennas by users, in y = H x + n with unit-power symbols and
            noise.
        lam: λ in units of MSE, from 0 to infinity. One number, or (N_B,) with one for each site as
            in the paper's (8).
        antennas: antennas at each site. They are consecutive rows of H.
        serving: (N_U,) each user's site. Default: users in order, equally many a site.
        clusters: (N_B,) each site's label. Default: every site on its own.
        penalty: "cut" (13), or "ratio_cut" (15), which divides a site's λ by its cluster's size.
        solver: "native", "cvxpy" or "admm". It warns if it does not converge.
        refit: keep the links, but replace the weights, which the penalty has shrunk, by the exact
            LMMSE equalizer on those links.
    """
    problem = Problem.checked(H, antennas, serving)
    labels = problem.partition(clusters)
    weights = problem.weights(lam, labels, penalty)
    _checks.flag("refit", refit)
    if _checks.choice("solver", solver, SOLVERS) == "admm":
        from mcpgym.algorithms.decentralized.functions import admm_lmmse

        solution = admm_lmmse(
            H, lam, antennas=antennas, serving=serving, clusters=clusters, penalty=penalty
        )
    else:
        solution = _central_solver(solver).sparse_equalizer(problem, labels, weights)
        _warn_if_unconverged(solution, solver)
    return _refitted(problem, solution) if refit else solution


def lambda_max(
    H: ArrayLike,
    *,
    antennas: int = 1,
    serving: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    penalty: str = "cut",
) -> float:
    """The smallest λ at which `sparse_lmmse` has no link between clusters.

    It is computed in closed form. The arguments are those of `sparse_lmmse`.
    """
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
    """The result of `sparse_lmmse` for each λ in `lams`, in their order.

    Each solve starts from the solution at the next larger λ. The other arguments are those of
    `sparse_lmmse`.
    """
    problem = Problem.checked(H, antennas, serving)
    labels = problem.partition(clusters)
    unit = problem.weights(1.0, labels, penalty)
    _checks.flag("refit", refit)
    if not np.iterable(lams):
        raise TypeError(f"lams={lams!r} must be a sequence of values of λ")
    values = [_checks.number("an entry of lams", lam, 0, infinite=True) for lam in lams]
    solved, start = {}, None
    for lam in sorted(set(values), reverse=True):
        solution = native.sparse_equalizer(problem, labels, lam * unit, start)
        _warn_if_unconverged(solution, "native")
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
    """A λ at which `sparse_lmmse` has `links` links between clusters.

    It is found by bisection. Where no λ gives exactly that many links, the result gives fewer,
    never more. The other arguments are those of `sparse_lmmse`.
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
    """Choose clusters and their sparse equalizer together, by the paper's Table I.

    It seeks the least MSE + λ · ratio cut, the paper's problem (16). From the LMMSE equalizer, it
    alternates spectral clustering (20) and `sparse_lmmse` until the objective no longer falls, and
    returns the best iterate.

    Args:
        H, lam, antennas, serving, solver, refit: as in `sparse_lmmse`.
        n_clusters: N_C, from 1 to the number of sites.
        seed: picks where k-means starts. Default: different at each call.
    """
    problem = Problem.checked(H, antennas, serving)
    lams = problem.weights(lam, problem.partition(None))
    n_clusters = _checks.integer("n_clusters", n_clusters, 1, problem.n_sites)
    _checks.flag("refit", refit)
    if _checks.choice("solver", solver, SOLVERS) == "admm":
        from mcpgym.algorithms.decentralized.functions import decentralized_clustering

        solution = decentralized_clustering(
            H, lam, n_clusters, antennas=antennas, serving=serving, seed=seed
        )
    else:
        start = int(seeded_generator(seed).integers(2**31))
        solution = _central_solver(solver).dynamic_clustering(problem, lams, n_clusters, start)
        _warn_if_unconverged(solution, solver)
    return _refitted(problem, solution) if refit else solution


def make_solution(
    W: ArrayLike,
    *,
    antennas: int = 1,
    serving: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
) -> Solution:
    """Your own equalizer as a `Solution` with its links counted, ready for an env's `step`.

    Args:
        W: (N_U, N_A) the equalizer, in x̂ = W y.
        antennas, serving, clusters: as in `sparse_lmmse`.
    """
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
    """The links that an equalizer needs, as `(inter_links, intra_links)`.

    The first counts the non-zero blocks of W between clusters (the paper's equation (10)), and the
    second the links inside clusters.

    Args:
        W: (N_U, N_A) the equalizer, in x̂ = W y.
        antennas, serving, clusters: as in `sparse_lmmse`.
        intra_model: a cluster of n sites has n (n − 1) links as a "mesh", and n − 1 with a "head".
    """
    heads = _checks.choice("intra_model", intra_model, INTRA_MODELS) == "head"
    return link_counts(*_checked_equalizer(W, antennas, serving, clusters), heads)


def user_sinr(W: ArrayLike, H: ArrayLike) -> np.ndarray:
    """Each user's SINR (N_U,), not in dB, with every other user as interference.

    Args:
        W: (N_U, N_A) the equalizer, in x̂ = W y.
        H: (N_A, N_U) the channel, in y = H x + n with unit-power symbols and noise.
    """
    return sinr_and_mse(*_checked_pair(W, H))[0]


def user_rates(W: ArrayLike, H: ArrayLike) -> np.ndarray:
    """Each user's rate (N_U,) in bit/s/Hz: log2(1 + `user_sinr(W, H)`)."""
    return np.log1p(user_sinr(W, H)) / np.log(2)


def user_mse(W: ArrayLike, H: ArrayLike) -> np.ndarray:
    """Each user's mean squared error E|x̂_u − x_u|² (N_U,), for W and H as in `user_sinr`.

    Their sum is the paper's MSE, the first two terms of its problem (6).
    """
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


def _central_solver(solver: str) -> ModuleType:
    if solver == "native":
        return native
    from mcpgym.algorithms import reference

    return reference


def _lambda_max(problem: Problem, clusters: np.ndarray, penalty: str) -> float:
    unit = problem.weights(1.0, clusters, penalty)
    return float(np.max(critical_weights(native.as_uplink(problem), clusters) / unit))


def _warn_if_unconverged(solution: Solution, solver: str) -> None:
    if not solution.converged:
        message = f"solver {solver!r} did not converge; the result is its last iterate"
        warnings.warn(message, RuntimeWarning, stacklevel=3)


def _refitted(problem: Problem, solution: Solution) -> Solution:
    W = solution.W.copy()
    refit_links(native.as_uplink(problem), solution.clusters, W)
    return dataclasses.replace(solution, W=W)
