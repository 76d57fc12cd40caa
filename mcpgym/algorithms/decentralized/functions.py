"""The decentralized algorithms on a user's arrays, with their arguments checked."""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from mcpgym import _checks
from mcpgym.algorithms.decentralized.admm import History, link_weights
from mcpgym.algorithms.decentralized.eigenvectors import (
    Eigenvectors,
    Settings,
    accelerated_iteration,
    paper_iteration,
)
from mcpgym.algorithms.decentralized.graph import Graph, communication_graph
from mcpgym.algorithms.decentralized.interval import finish, set_up, solve_interval
from mcpgym.algorithms.decentralized.messages import Messages
from mcpgym.algorithms.problem import Problem, seeded_generator
from mcpgym.algorithms.solution import Solution
from mcpgym.radio.coupling import coupling_from_gains

Pairs = Iterable[Sequence[int]]


def admm_lmmse(
    H: ArrayLike,
    lam: ArrayLike,
    *,
    antennas: int = 1,
    serving: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    penalty: str = "cut",
    graph: Pairs | None = None,
    sites_m: ArrayLike | None = None,
    rho: ArrayLike | None = None,
    rounds: int = 20_000,
    tolerance: float = 1e-5,
    history: bool = False,
) -> Solution:
    """`sparse_lmmse` by consensus ADMM, from zeros: the paper's (21) and Table II.

    Args:
        H, lam, antennas, serving, clusters, penalty: as in `sparse_lmmse`; H is (N_A, N_U).
        graph, sites_m: the pairs of sites that talk, or positions (N_B, 2) in metres for nearest
            neighbours. Without either, sites talk to those they are most strongly coupled to.
        rho: None sets a ρ for each antenna on each edge. One number, or one for each antenna,
            runs the paper's Table II as printed.
        rounds: the most rounds to run. Warns if they do not suffice, unless `history` is set.
        tolerance: the residual, relative to each user's error, at which to stop. 0 never stops.
        history: record, for every round, "W" and "objective" (had the run stopped there),
            "local_objective" (summed over the sites' own copies), "disagreement" and "signalling".
    """
    problem = Problem.checked(H, antennas, serving)
    labels = problem.partition(clusters)
    weights = link_weights(problem.weights(lam, labels, penalty), labels)
    rounds, tolerance = _checked_limits("rounds", rounds, tolerance)
    curves: History | None = {} if _checks.flag("history", history) else None
    sites = set_up(problem, _channel_graph(problem, graph, sites_m), _checked_rho(rho, problem))
    converged = sites.solve(weights, rounds, tolerance, curves)
    if not converged and tolerance and not history:
        _warn("ADMM", f"rounds={rounds}")
    return finish(sites, weights, labels, converged, sites.rounds, curves)


def decentralized_eigenvectors(
    L: ArrayLike,
    n_vectors: int,
    *,
    graph: Pairs | None = None,
    sites_m: ArrayLike | None = None,
    method: str = "accelerated",
    consensus_rounds: int | None = None,
    epsilon: float | None = None,
    iterations: int = 20_000,
    tolerance: float = 1e-8,
    seed: int | None = None,
    history: bool = False,
) -> Eigenvectors:
    """Table III: the smallest `values` (n_vectors,) of L, and their `vectors` (N_B, n_vectors).

    Args:
        L: (N_B, N_B) real and symmetric, such as the L̃ of (20). Site b holds row b.
        n_vectors: from 1 to N_B.
        graph, sites_m: as in `admm_lmmse`; the coupling is |L|.
        method: "paper" is Table III as printed. "accelerated" adds exact sums, a Chebyshev filter
            and a Rayleigh-Ritz rotation.
        consensus_rounds: "paper" only: the averaging rounds for each K. None suits the graph.
        epsilon: the shift is |λ₁| + epsilon. None is a tenth of |λ₁|.
        iterations: the most steps of a pass. Warns if they do not suffice, unless `history` is set.
        tolerance: the residual over |λ₁| ("paper": a vector's change in a step) at which to stop.
        seed: of the starting vectors.
        history: record "largest" (site 0's estimate of |λ₁| in the first pass) and the "values"
            and "vectors" of each step of the second.
    """
    L = _real_array("L", L)
    if L.ndim != 2 or not 0 < len(L) == L.shape[1]:
        raise ValueError(f"L has shape {L.shape}; give a square matrix with one row a site")
    if np.abs(L - L.T).max() > 1e-10 * np.abs(L).max():
        raise ValueError("L is not symmetric; give (L + L.T) / 2")
    if not (np.abs(L).max() == 0 or 1e-100 < np.abs(L).max() < 1e100):
        raise ValueError(f"L's largest entry is {np.abs(L).max():.3g}; scale L to about 1")
    k = _checks.integer("n_vectors", n_vectors, 1, len(L))
    iterations, tolerance = _checked_limits("iterations", iterations, tolerance)
    if epsilon is not None:
        epsilon = _checks.number("epsilon", epsilon, 0, strict=True)
    history = _checks.flag("history", history)
    printed = _checks.choice("method", method, ("accelerated", "paper")) == "paper"
    if consensus_rounds is not None:
        if not printed:
            raise ValueError("consensus_rounds needs method='paper'; set that or leave it out")
        consensus_rounds = _checks.integer("consensus_rounds", consensus_rounds, 1)
    messages, rng = Messages(_graph(graph, sites_m, np.abs(L))), seeded_generator(seed)
    settings = Settings(rng, iterations, tolerance, epsilon, history, consensus_rounds)
    result = (paper_iteration if printed else accelerated_iteration)(L, k, messages, settings)
    if not result.converged and tolerance and not history:
        _warn("orthogonal iteration", f"iterations={iterations}")
    return result


def decentralized_clustering(
    H: ArrayLike,
    lam: ArrayLike,
    n_clusters: int,
    *,
    antennas: int = 1,
    serving: ArrayLike | None = None,
    graph: Pairs | None = None,
    sites_m: ArrayLike | None = None,
    rho: ArrayLike | None = None,
    rounds: int = 100_000,
    tolerance: float = 1e-5,
    seed: int | None = None,
    history: bool = False,
) -> Solution:
    """`dynamic_clustering` (Table I) by ADMM, orthogonal iteration and consensus k-means.

    Args:
        H, lam, n_clusters, antennas, serving, seed: as in `dynamic_clustering`; H is (N_A, N_U).
        graph, sites_m, rho, rounds, tolerance: as in `admm_lmmse`. All solves share the `rounds`.
        history: record the "objective", "clusters" and "rounds" so far of each partition compared.
    """
    problem = Problem.checked(H, antennas, serving)
    rounds, tolerance = _checked_limits("rounds", rounds, tolerance)
    solution, _ = solve_interval(
        problem,
        problem.weights(lam, problem.partition(None)),
        _checks.integer("n_clusters", n_clusters, 1, problem.n_sites),
        int(seeded_generator(seed).integers(2**31)),
        _channel_graph(problem, graph, sites_m),
        rounds=rounds,
        rho=_checked_rho(rho, problem),
        tolerance=tolerance,
        history=_checks.flag("history", history),
    )
    if not solution.converged and tolerance and not history:
        _warn("decentralized clustering", f"rounds={rounds}")
    return solution


def _warn(what: str, limit: str) -> None:
    message = f"{what} did not converge within {limit}; the result is its last iterate"
    warnings.warn(message, RuntimeWarning, stacklevel=3)


def _checked_limits(name: str, steps: int, tolerance: float) -> tuple[int, float]:
    return _checks.integer(name, steps, 1, 1e9), _checks.number("tolerance", tolerance, 0, 1)


def _real_array(name: str, value: ArrayLike) -> np.ndarray:
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} has type {array.dtype}; give real numbers")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds {array[~np.isfinite(array)][0]}; give finite values")
    return np.array(array, dtype=np.float64, order="C")


def _checked_rho(rho: ArrayLike | None, problem: Problem) -> np.ndarray | None:
    if rho is None:
        return None
    values = _real_array("rho", rho)
    if values.shape not in ((), (len(problem.H),)):
        raise ValueError(
            f"rho has shape {values.shape}; give one number or one for each of "
            f"the {len(problem.H)} antennas"
        )
    _checks.number("rho", values.min(), 0, strict=True)
    return values


def _graph(edges: Pairs | None, sites_m: ArrayLike | None, coupling: np.ndarray) -> Graph:
    n_sites = len(coupling)
    positions = None if sites_m is None else _real_array("sites_m", sites_m)
    if positions is not None and positions.shape != (n_sites, 2):
        raise ValueError(f"sites_m has shape {positions.shape}; give shape ({n_sites}, 2)")
    return communication_graph(n_sites, positions, coupling, edges)


def _channel_graph(problem: Problem, edges: Pairs | None, sites_m: ArrayLike | None) -> Graph:
    gains = (np.abs(problem.H) ** 2).reshape(problem.n_sites, problem.antennas, -1).sum(axis=1)
    return _graph(edges, sites_m, coupling_from_gains([gains]))
