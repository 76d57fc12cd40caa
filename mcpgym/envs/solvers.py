"""From λ and N_C to a measured equalizer, by the scenario's scheme and solver. Changes no state."""

import dataclasses
import math

import numpy as np

from mcpgym import _checks
from mcpgym._threads import share
from mcpgym.algorithms.linear import refit_links
from mcpgym.algorithms.problem import Problem, checked_partition, complex_matrix
from mcpgym.algorithms.solution import Solution
from mcpgym.algorithms.sparse.dynamic import ratio_cut_lambda_max
from mcpgym.envs.outcome import RECORD, Outcomes, measure, score
from mcpgym.envs.sparse_step import sparse_batch, sparse_sweep
from mcpgym.envs.state import State


class Solvers:
    """Runs the algorithms on the present interval of `state`."""

    def __init__(self, state: State) -> None:
        self.state, self.options = state, state.scenario.cooperation
        if self.options.solver == "admm":
            from mcpgym.algorithms.decentralized.graph import communication_graph

            radio = state.radio
            coupling = radio.coupling if radio.sites_m is None else None
            self.graph = communication_graph(
                radio.n_sites, radio.sites_m, coupling, self.options.graph
            )

    def solve(self, choices: list[tuple[float, int]], threads: int) -> Outcomes:
        """The outcome of one (λ, N_C) an env."""
        s, options = self.state, self.options
        out = Outcomes(len(choices), *s.shape)
        out.records["lam"], out.records["n_clusters"] = zip(*choices, strict=True)
        if options.solver != "native":
            for row, (lam, n_clusters) in enumerate(choices):
                run = self._admm if options.solver == "admm" else self._cvxpy
                problem = Problem(s.H_known[row], s.radio.antennas, s.serving[row])
                self._measure(out, row, run(out, row, problem, lam, n_clusters))
            return out
        shared = (s.H, s.H_known, s.serving, s.seed, s.clusters, s.rules)
        results = (out.W, out.clusters, out.user_rates, out.records)
        if options.scheme == "forward":
            from mcpgym.envs.forward_step import forward_batch

            share(threads, forward_batch, *shared, *results)
        else:
            own = (s.R, s.vectors, options.lam_relative, options.refit)
            share(threads, sparse_batch, *shared, *results, *own)
        return out

    def _cvxpy(
        self, out: Outcomes, row: int, problem: Problem, lam: float, n_clusters: int
    ) -> Solution:
        from mcpgym.algorithms import reference

        seed = int(self.state.seed[row])
        channel = (problem.H, self.state.R[row], problem.antennas, problem.serving)
        if self.options.lam_relative and lam < math.inf:
            first = reference.first_partition(problem, n_clusters, seed)
            out.records["lam"][row] = lam = lam * ratio_cut_lambda_max(*channel, first)
        lams = np.full(problem.n_sites, lam)
        solution = reference.dynamic_clustering(problem, lams, n_clusters, seed)
        if self.options.refit:
            refit_links(*channel, solution.clusters, solution.W)
        return solution

    def _admm(
        self, out: Outcomes, row: int, problem: Problem, lam: float, n_clusters: int
    ) -> Solution:
        from mcpgym.algorithms.decentralized.interval import solve_interval

        solution, out.warm[row] = solve_interval(
            problem,
            lam,
            n_clusters,
            int(self.state.seed[row]),
            self.graph,
            rounds=self.options.rounds,
            rho=self.options.rho,
            warm=self.state.warm[row] if self.options.warm_start else None,
        )
        return solution

    def adopt(self, solution: Solution) -> Outcomes:
        """The outcome of a user's own equalizer, in a batch of one."""
        n_sites, n_antennas, n_users = self.state.shape
        W = complex_matrix("W", solution.W, f"({n_users}, {n_antennas})")
        if W.shape != (n_users, n_antennas):
            raise ValueError(f"W has shape {W.shape}; this env needs ({n_users}, {n_antennas})")
        _checks.number("the largest entry of W", np.abs(W).max(), 0, 1e100)
        _checks.number("signalling", solution.signalling, 0)
        clusters = checked_partition(solution.clusters, n_sites)
        out = Outcomes(1, *self.state.shape)
        out.records["lam"] = math.nan
        self._measure(out, 0, dataclasses.replace(solution, W=W, clusters=clusters))
        return out

    def _measure(self, out: Outcomes, row: int, solution: Solution) -> None:
        s = self.state
        out.put(row, solution)
        channel = (s.H[row], s.serving[row], s.clusters[row], s.rules)
        measure(out.W[row], out.clusters[row], *channel, out.user_rates[row], out.records, row)

    def sweep(
        self, lams: np.ndarray, counts: np.ndarray, truth: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Records and clusters of all pairs (λ, N_C) in env 0, as far as its channel is known.

        With `truth`, the third array holds the utilities on the true channel.
        """
        s, options = self.state, self.options
        records = np.zeros(len(lams) * len(counts), RECORD)
        records["lam"], records["n_clusters"] = lams.repeat(len(counts)), np.tile(counts, len(lams))
        clusters = np.empty((len(records), s.radio.n_sites), np.int64)
        true_utility = np.empty(len(records) * truth)
        H, known, serving, seed, before = (
            s.H[0],
            s.H_known[0],
            s.serving[0],
            s.seed[0],
            s.clusters[0],
        )
        if options.scheme == "sparse":
            shared = (H, known, serving, seed, before, s.rules, clusters, records, true_utility)
            sparse_sweep(*shared, s.R[0], s.vectors[0], options.lam_relative, options.refit)
            return records, clusters, true_utility

        from mcpgym.algorithms.forward.priced import forward_interval

        W, rates = np.empty(H.T.shape, np.complex128), np.empty(len(serving))
        for i, (price, count) in enumerate(records[["lam", "n_clusters"]].tolist()):
            forward_interval(known, s.radio.antennas, serving, price, count, seed, W, clusters[i])
            measure(W, clusters[i], known, serving, before, s.rules, rates, records, i)
            if truth:
                true_utility[i] = score(W, H, s.rules[1], rates)[0]
        return records, clusters, true_utility
