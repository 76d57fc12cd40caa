"""The paper's Table I by neighbour messages, within a budget of ADMM rounds."""

import numpy as np

from mcpgym.algorithms.decentralized.admm import Admm, History, SavedIterates, link_weights
from mcpgym.algorithms.decentralized.admm_paper import PaperAdmm
from mcpgym.algorithms.decentralized.admm_routed import RoutedAdmm
from mcpgym.algorithms.decentralized.eigenvectors import IterationOptions, accelerated_iteration
from mcpgym.algorithms.decentralized.graph import Graph
from mcpgym.algorithms.decentralized.kmeans import consensus_kmeans
from mcpgym.algorithms.decentralized.messages import Messages
from mcpgym.algorithms.linear import covariance, isolate_clusters
from mcpgym.algorithms.links import block_norms
from mcpgym.algorithms.problem import Problem
from mcpgym.algorithms.solution import Solution
from mcpgym.algorithms.sparse.dynamic import MAX_ITERATIONS, MIN_DECREASE
from mcpgym.algorithms.sparse.spectral import TIE_BREAK

DEFAULT_ROUNDS = 2000
STEP_TOLERANCE = 5e-4
# A solve that only serves to draw or compare partitions may stop this much sooner,
_ROUGH = 4.0
# and may take the budget divided by this.
_BUDGET_PARTS = 4
# With fewer rounds than this, a partition's objective says nothing about it.
_FEWEST_ROUNDS = 40

#: What the sites keep for the next interval: the iterates of each solve, under its link weights.
WarmStarts = dict[bytes, SavedIterates]


def set_up(problem: Problem, graph: Graph, rho: float | np.ndarray | None) -> Admm:
    """The sites after the set-up exchange: the default iteration, or Table II for a given ρ."""
    messages = Messages(graph)
    return RoutedAdmm(problem, messages) if rho is None else PaperAdmm(problem, messages, rho)


def _history_arrays(history: History | None) -> dict[str, np.ndarray] | None:
    return None if history is None else {name: np.array(x) for name, x in history.items()}


def finish(
    sites: Admm,
    weights: np.ndarray,
    clusters: np.ndarray,
    converged: bool,
    iterations: int,
    history: History | None,
) -> Solution:
    """Close the last solve and report the equalizer that the sites really hold."""
    disagreement = sites.disagreement()
    return sites.problem.solution(
        sites.close(weights),
        clusters,
        converged=converged,
        iterations=iterations,
        rounds=sites.rounds,
        disagreement=disagreement,
        signalling=sites.messages.scalars,
        history=_history_arrays(history),
    )


def spectral_partition(
    affinity: np.ndarray, n_clusters: int, seed: int, messages: Messages
) -> tuple[np.ndarray, bool]:
    """Lines 4 to 7 of Table I. Site b needs row and column b of `affinity`, the paper's W̃."""
    n_sites = len(affinity)
    degree = affinity.sum(axis=1)
    # Ties are broken as by the central solver. The largest degree takes one all-reduce.
    messages.all_reduced(1)
    scale = degree.max() or 1.0
    L = (np.diag(degree) - (affinity + affinity.T) / 2) / scale
    L += np.diag(TIE_BREAK * np.arange(n_sites) / n_sites)
    options = IterationOptions(np.random.default_rng(seed), iterations=100, tolerance=1e-7)
    found = accelerated_iteration(L, n_clusters, messages, options)
    clusters, settled = consensus_kmeans(found.vectors, n_clusters, seed, messages)
    return clusters, found.converged and settled


def _ratio_cut(lam: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    return link_weights(lam / np.bincount(clusters)[clusters], clusters)


class _Alternation:
    """One run of Table I. `converged` stays true while every part meets its stopping rule."""

    def __init__(
        self, sites: Admm, rounds: int, tolerance: float, warm: WarmStarts, history: History | None
    ) -> None:
        self.sites, self.budget, self.tolerance, self.history = sites, rounds, tolerance, history
        self.warm = warm
        self.kept: WarmStarts = {}
        self.converged = True
        self.partitions = 0

    @property
    def left(self) -> int:
        return self.budget - self.sites.rounds

    def solve(self, weights: np.ndarray, rounds: int, tolerance: float) -> None:
        """Solve from the iterates of the same penalty if there are any, else from the latest."""
        key = weights.tobytes()
        start = self.kept.get(key) or self.warm.get(key)
        if start is None and not self.kept and self.warm:
            start = next(iter(self.warm.values()))
        if start is not None:
            self.sites.restore(start)
        self.converged &= self.sites.solve(weights, rounds, tolerance)
        self.kept[key] = self.sites.state()

    def rough_equalizer(self, weights: np.ndarray, rounds: int) -> np.ndarray:
        self.solve(weights, rounds, _ROUGH * self.tolerance)
        return self.sites.close(weights)

    def partition(self, W: np.ndarray, n_clusters: int, seed: int) -> np.ndarray:
        problem = self.sites.problem
        affinity = block_norms(W, problem.antennas, problem.serving)
        clusters, converged = spectral_partition(affinity, n_clusters, seed, self.sites.messages)
        self.converged &= converged
        self.partitions += 1
        return clusters

    def best_partition(self, lam: np.ndarray, clusters: np.ndarray, seed: int) -> np.ndarray:
        """Alternate from `clusters` until the objective stops falling or the rounds run out."""
        best, lowest = clusters, np.inf
        allowance = max(self.budget // _BUDGET_PARTS, _FEWEST_ROUNDS)
        # The first partition is worth judging only if there will be rounds for a rival.
        needed = 2 * _FEWEST_ROUNDS
        while self.left >= needed and self.partitions <= MAX_ITERATIONS:
            weights = _ratio_cut(lam, clusters)
            W = self.rough_equalizer(weights, min(allowance, self.left))
            objective = self.sites.objective(W, weights)
            if self.history is not None:
                self.history["objective"].append(objective)
                self.history["clusters"].append(clusters)
                self.history["rounds"].append(self.sites.rounds)
            if not objective < lowest * (1 - MIN_DECREASE):
                return best
            best, lowest, needed = clusters, objective, _FEWEST_ROUNDS
            clusters = self.partition(W, int(clusters.max()) + 1, seed)
            if np.array_equal(clusters, best):
                return best
        self.converged = False
        return best


def solve_interval(
    problem: Problem,
    lam: float | np.ndarray,
    n_clusters: int,
    seed: int,
    graph: Graph,
    *,
    rounds: int | None = None,
    rho: float | np.ndarray | None = None,
    warm: WarmStarts | None = None,
    tolerance: float = STEP_TOLERANCE,
    history: bool = False,
) -> tuple[Solution, WarmStarts]:
    """Table I on one channel, from the iterates `warm` (None: zeros), which it leaves unchanged.

    `rounds` bounds the ADMM rounds of all its solves together. The LMMSE start and each partition
    get a share of them, and what remains refines the best partition's equalizer.
    """
    n_sites = problem.n_sites
    lam = np.broadcast_to(lam, n_sites).astype(float)
    curves: History | None = {"objective": [], "clusters": [], "rounds": []} if history else None
    if n_clusters == n_sites and np.isinf(lam).all():
        # Each site decodes alone, with the block of R that it can measure at its own antennas.
        H, clusters, W = problem.H, np.arange(n_sites), np.empty(problem.H.T.shape, complex)
        isolate_clusters(H, covariance(H), problem.antennas, problem.serving, clusters, W)
        alone = problem.solution(W, clusters, iterations=1, history=_history_arrays(curves))
        return alone, warm or {}

    sites = set_up(problem, graph, rho)
    # The action: N_C, and one λ for all or each site's own.
    sites.messages.flooded(1 + (1 if (lam == lam[0]).all() else n_sites))
    run = _Alternation(sites, rounds or DEFAULT_ROUNDS, tolerance, warm or {}, curves)

    clusters = np.arange(n_sites) if n_clusters == n_sites else np.zeros(n_sites, np.int64)
    if 1 < n_clusters < n_sites:
        # Weights on other sites appear in the second round. The last belongs to the penalty.
        allowance = min(max(run.budget // _BUDGET_PARTS, 2), run.budget - 1)
        W = run.rough_equalizer(np.zeros((n_sites, n_sites)), allowance)
        clusters = run.partition(W, n_clusters, seed)
        if lam.any():
            clusters = run.best_partition(lam, clusters, seed)

    weights = _ratio_cut(lam, clusters)
    run.solve(weights, run.left, tolerance)
    return finish(sites, weights, clusters, run.converged, max(run.partitions, 1), curves), run.kept
