"""The decentralized algorithms on a user's arrays, with their arguments checked."""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from mcpgym import _checks
from mcpgym.algorithms.decentralized.admm import History, link_weights
from mcpgym.algorithms.decentralized.eigenvectors import (
    Eigenvectors,
    IterationOptions,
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
    """Solve the problem of `sparse_lmmse` by messages between neighbouring sites.

    This is the paper's (21) and Table II, by consensus ADMM. The sites start from W = 0.

    Args:
        H: The channel, (N_A, N_U), for unit transmit and noise power.
        lam: The sparsity weight λ, as in `sparse_lmmse`.
        antennas: Antennas at each site. They are consecutive rows of H.
        serving: Each user's site, as in `sparse_lmmse`.
        clusters: Each site's cluster, (N_B,). Default: each site is a cluster of its own.
        penalty: How weights between clusters are penalised, as in `sparse_lmmse`.
        graph: The pairs of sites that exchange messages. They must connect all sites.
        sites_m: Positions in metres, (N_B, 2). Without `graph`, nearest neighbours exchange
            messages. Without either, the sites that are most strongly coupled in H do.
        rho: ADMM's penalty on disagreement. By default each antenna gets its own ρ on each edge.
            One number, or one for each antenna, runs Table II as printed.
        rounds: The most rounds of messages to run.
        tolerance: The run stops when the residual, relative to each user's own error, is below
            this. With 0 it runs all the `rounds`.
        history: Record curves with one entry a round in the result's `history`. "W" and
            "objective" are the result had the run stopped there, and "local_objective" sums the
            sites' costs at their own copies of W. "disagreement" and "signalling" are as in
            `Solution`.

    Returns:
        The equalizer that the sites hold at the end, with the rounds and messages that it took.

    Warns:
        RuntimeWarning: The run did not converge, unless `history` is set or `tolerance` is 0.
    """
    problem = Problem.checked(H, antennas, serving)
    labels = problem.partition(clusters)
    weights = link_weights(problem.weights(lam, labels, penalty), labels)
    rounds, tolerance = _checked_limits("rounds", rounds, tolerance)
    curves: History | None = {} if _checks.flag("history", history) else None
    sites = set_up(problem, _channel_graph(problem, graph, sites_m), _checked_rho(rho, problem))
    converged = sites.solve(weights, rounds, tolerance, curves)
    if not converged and tolerance and not history:
        _warn_of_no_convergence("ADMM", f"rounds={rounds}")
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
    """Find the smallest eigenvalues of L and their eigenvectors, by messages between sites.

    This is the paper's Table III. A first pass finds the largest eigenvalue magnitude |λ₁|. A
    second runs orthogonal iteration on (|λ₁| + ε)I − L.

    Args:
        L: A real symmetric matrix, (N_B, N_B), such as the paper's L̃ in (20). Site b holds row b.
        n_vectors: The number of eigenvectors wanted, from 1 to N_B.
        graph: The pairs of sites that exchange messages. They must connect all sites.
        sites_m: Positions in metres, (N_B, 2). Without `graph`, nearest neighbours exchange
            messages. Without either, the sites that are most strongly coupled in |L| do.
        method: "paper" is Table III as printed. "accelerated" adds exact sums, a Chebyshev filter
            and a Rayleigh-Ritz rotation.
        consensus_rounds: With "paper", the rounds of averaging for each sum over the sites.
            Default: as many as the graph needs.
        epsilon: The ε of the shift. Default: a tenth of |λ₁|.
        iterations: The most steps of a pass.
        tolerance: The run stops when the residual over |λ₁| is below this, or with "paper" the
            change of a vector in one step.
        seed: The seed of the starting vectors.
        history: Record curves in the result's `history`. "largest" is site 0's estimate of |λ₁| in
            each step of the first pass. "values" and "vectors" follow each step of the second.

    Returns:
        An object with `values` (n_vectors,) in rising order, `vectors` (N_B, n_vectors) as columns,
        the `shift` |λ₁| + ε, `converged`, the `iterations` of the second pass, the real numbers
        sent as `signalling`, and `history`.

    Warns:
        RuntimeWarning: The run did not converge, unless `history` is set or `tolerance` is 0.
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
    options = IterationOptions(rng, iterations, tolerance, epsilon, history, consensus_rounds)
    result = (paper_iteration if printed else accelerated_iteration)(L, k, messages, options)
    if not result.converged and tolerance and not history:
        _warn_of_no_convergence("orthogonal iteration", f"iterations={iterations}")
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
    """Run `dynamic_clustering`, the paper's Table I, by messages between neighbouring sites.

    The sites find each equalizer by ADMM, and each partition by orthogonal iteration and k-means.

    Args:
        H: The channel, (N_A, N_U), for unit transmit and noise power.
        lam: The sparsity weight λ, as in `dynamic_clustering`.
        n_clusters: The number of clusters N_C, from 1 to N_B.
        antennas: Antennas at each site. They are consecutive rows of H.
        serving: Each user's site, as in `sparse_lmmse`.
        graph: The pairs of sites that exchange messages. They must connect all sites.
        sites_m: Positions in metres, (N_B, 2). Without `graph`, nearest neighbours exchange
            messages. Without either, the sites that are most strongly coupled in H do.
        rho: ADMM's penalty on disagreement, as in `admm_lmmse`.
        rounds: The most ADMM rounds of all solves together.
        tolerance: The residual at which the last solve stops, as in `admm_lmmse`. Solves that only
            serve to draw or compare partitions stop at four times this.
        seed: The seed of k-means and of the starting vectors.
        history: For each partition compared, record in the result's `history` its "clusters", its
            "objective" and the "rounds" used so far.

    Returns:
        The best partition and its equalizer, with the rounds and messages that they took.

    Warns:
        RuntimeWarning: The run did not converge, unless `history` is set or `tolerance` is 0.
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
        _warn_of_no_convergence("decentralized clustering", f"rounds={rounds}")
    return solution


def _warn_of_no_convergence(what: str, limit: str) -> None:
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
