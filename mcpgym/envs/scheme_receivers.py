"""Receivers that run a scheme on λ and N_C, and pay for the links that its equalizer uses."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mcpgym._numba import copy_into, kernel, next_job
from mcpgym._numba.arrays import indices, label_count, total
from mcpgym._threads import run_on_threads
from mcpgym.algorithms.linear import covariance, full_lmmse, isolate_clusters
from mcpgym.algorithms.links import block_norms, link_counts
from mcpgym.algorithms.rates import fill_rates, sinr_and_mse
from mcpgym.algorithms.schemes import solvers_of
from mcpgym.algorithms.schemes.interface import Algorithm, Jobs, KnownChannels, new_jobs
from mcpgym.algorithms.schemes.own import checked_solution
from mcpgym.algorithms.solution import Solution
from mcpgym.algorithms.sparse.spectral import embedding
from mcpgym.backhaul import regrouped_pairs
from mcpgym.envs.episode import Episode
from mcpgym.envs.outcome import Outcomes, RatesAndLoads
from mcpgym.envs.receivers import Receivers
from mcpgym.envs.state import State, Truth
from mcpgym.envs.whitening import Whitening
from mcpgym.radio.layout import Layout
from mcpgym.scenario.cooperation import Cooperation

# A sweep solves as many actions at once as have their equalizers in this many bytes.
_SWEEP_BYTES = 2**27


class Choices(NamedTuple):
    """Decoded actions, one an env."""

    lam: np.ndarray  # (n, N_B), or (n, 1) if all sites share one λ
    n_clusters: np.ndarray  # (n,)


class ReferenceEqualizers(NamedTuple):
    """The LMMSE equalizers (n, N_U, N_A) for the known channels of n envs."""

    alone: np.ndarray  # without cooperation
    full: np.ndarray  # under full cooperation


class ClusterTerms(NamedTuple):
    """What the load and the regrouping of clusters are counted by, in n envs."""

    last: np.ndarray  # (n, N_B) the clusters of the last interval
    heads: np.ndarray  # (n,) whether intra_model is "head"
    intra_weight: np.ndarray  # (n,)


class SchemeReceivers(Receivers):
    """`channels` and `references` describe the present intervals, `clusters` the last ones.

    Where the error counts as noise, they put the whitened estimate in place of both of the state's
    channels. The equalizers that go in and out are always those for the raw samples.
    """

    clustering = True  # whether actions ask for clusters, which need the eigenvectors

    def __init__(self, state: State) -> None:
        super().__init__(state)
        options = state.scenario.cooperation
        self._algorithm = _algorithm(options, options.solver)
        self._sweep_algorithm = _algorithm(options, "native")
        (n, n_antennas, n_users), n_sites = state.H.shape, state.radio.n_sites
        self.channels = KnownChannels(
            state.H_known,
            state.radio.antennas,
            state.serving,
            state.seed,
            R=np.zeros((n, n_antennas, n_antennas), np.complex128),
            vectors=np.zeros((n, n_sites, n_sites)),
        )
        self.references = ReferenceEqualizers(*np.zeros((2, n, n_users, n_antennas), np.complex128))
        self.clusters = np.zeros((n, n_sites), np.int64)
        self._terms = ClusterTerms(self.clusters, np.zeros(n, bool), np.zeros(n))
        self._memories: list[Any] = [None] * n
        self._cold_starts = list(self._memories)
        self._whitenings: dict[int, Whitening] = {}

    def neighbours(self, layout: Layout) -> Any:
        return self._algorithm.cold_start(layout)

    def begin(self, row: int, episode: Episode) -> None:
        backhaul = episode.options.scenario.backhaul
        self._terms.heads[row] = backhaul.intra_model == "head"
        self._terms.intra_weight[row] = backhaul.intra_weight
        self.clusters[row] = np.arange(self.state.radio.n_sites)
        self._memories[row] = self._cold_starts[row] = episode.neighbours
        self._whitenings.pop(row, None)

    def prepare(self, rows: np.ndarray, threads: int) -> None:
        state = self.state
        for row in rows.tolist():
            if state.achievable[row]:
                whitening = self._whitenings[row] = Whitening(state.site_errors[row])
                state.H[row] = state.H_known[row] = whitening.channel(state.H_known[row])
        inputs = (rows, state.truth, self.clustering)
        run_on_threads(threads, _analyse, *inputs, self.channels, self.references)

    def receive(self, decisions: Choices, threads: int) -> Outcomes:
        jobs, memories = new_jobs(self.channels, self.all_envs, *decisions), list(self._memories)
        self._algorithm.solve_jobs(self.channels, jobs, memories, threads)
        outcomes = self.measured(jobs, self.state.truth, threads)
        outcomes.memories = memories
        for row, whitening in self._whitenings.items():
            outcomes.W[row] = whitening.for_raw_samples(outcomes.W[row])
        return outcomes

    def adopt(self, solution: Solution) -> Outcomes:
        jobs = new_jobs(
            self.channels, self.all_envs, np.full((1, 1), np.nan), np.zeros(1, np.int64)
        )
        jobs.put(0, solution := checked_solution(solution, self.channels.problem(0)))
        if self._whitenings:
            jobs.W[0] = self._whitenings[0].for_whitened_samples(solution.W)
        outcomes = self.measured(jobs, self.state.truth, 1)
        outcomes.W[0], outcomes.memories = solution.W, self._cold_starts
        return outcomes

    def for_raw_samples(self, solution: Solution) -> Solution:
        """The action for a solution that was found on `channels` in env 0."""
        if not self._whitenings:
            return solution
        return dataclasses.replace(solution, W=self._whitenings[0].for_raw_samples(solution.W))

    def remember(self, outcomes: Outcomes) -> None:
        self.clusters[:] = outcomes.arrays["clusters"]
        self._memories = list(outcomes.memories)

    def sweep(self, choices: Choices, on_truth: bool) -> Iterator[tuple[Outcomes, Outcomes | None]]:
        """The outcomes of many choices in env 0, in parts: on the known and the true channel."""
        truth = self.state.truth
        for jobs in self.solved_natively(np.zeros(len(choices.lam), np.int64), choices, 1):
            known = self.measured(jobs, truth._replace(H=self.state.H_known), 1)
            yield known, self.measured(jobs, truth, 1) if on_truth else None

    def solved_natively(self, envs: np.ndarray, choices: Choices, threads: int) -> Iterator[Jobs]:
        """Each choice, solved in its env by the central solver. They come in parts."""
        size = max(_SWEEP_BYTES // self.state.H[0].nbytes, 1)
        for first in range(0, max(len(envs), 1), size):
            part = (column[first : first + size].copy() for column in (envs, *choices))
            jobs = new_jobs(self.channels, *part)
            self._sweep_algorithm.solve_jobs(self.channels, jobs, [None] * self.state.n, threads)
            yield jobs

    def blank(self) -> Outcomes:
        W, clusters = np.zeros(self.references.full.shape, complex), np.zeros_like(self.clusters)
        return self.new_outcomes(self.all_envs, W, clusters)

    def new_outcomes(self, env: np.ndarray, W: np.ndarray, clusters: np.ndarray) -> Outcomes:
        return Outcomes(env, W, clusters, queues=1)

    def measured(self, jobs: Jobs, truth: Truth, threads: int) -> Outcomes:
        """The rates, links and load of solved jobs."""
        outcomes = self.new_outcomes(jobs.env, jobs.W, jobs.clusters)
        run_on_threads(threads, _measure, jobs, truth, self._terms, outcomes.rates_and_loads)
        return outcomes


def _algorithm(options: Cooperation, solver: str) -> Algorithm:
    kind = solvers_of(options.scheme)[solver]
    return kind(**{field.name: getattr(options, field.name) for field in dataclasses.fields(kind)})


@kernel
def _analyse(
    counter: np.ndarray,
    rows: np.ndarray,
    truth: Truth,
    clustering: bool,
    channels: KnownChannels,
    references: ReferenceEqualizers,
) -> None:
    """For the envs `rows`, fill in R, the eigenvectors, the reference equalizers and rates."""
    antennas, singletons = channels.antennas, indices(channels.vectors.shape[1])
    while True:
        job = next_job(counter)
        if job >= len(rows):
            return
        env = rows[job]
        H, serving = channels.H[env], channels.serving[env]
        R = covariance(H)
        W = full_lmmse(H, R)
        copy_into(channels.R[env], R)
        copy_into(references.full[env], W)
        if clustering:
            copy_into(channels.vectors[env], embedding(block_norms(W, antennas, serving)))
        isolate_clusters(H, R, antennas, serving, singletons, references.alone[env])
        sinr = sinr_and_mse(references.alone[env], truth.H[env])[0]
        fill_rates(sinr, truth.valuations[env], truth.reference_rates[env])


@kernel
def _measure(
    counter: np.ndarray, jobs: Jobs, truth: Truth, terms: ClusterTerms, results: RatesAndLoads
) -> None:
    """Rates, links and load of solved jobs. Every scheme is measured here."""
    while True:
        job = next_job(counter)
        if job >= len(jobs.env):
            return
        env, W, clusters = jobs.env[job], jobs.W[job], jobs.clusters[job]
        record, report = results.records[job], jobs.reports[job]
        sinr, mse = sinr_and_mse(W, truth.H[env])
        fill_rates(sinr, truth.valuations[env], results.user_rates[job])
        record.sum_rate, record.mse = total(results.user_rates[job]), total(mse)

        record.inter_links, record.intra_links = link_counts(
            W, truth.antennas, truth.serving[env], clusters, terms.heads[env]
        )
        record.load = record.inter_links + terms.intra_weight[env] * record.intra_links
        results.queue_load[job, 0] = record.load
        record.lam, record.n_clusters = jobs.lam[job, 0], label_count(clusters)
        record.regrouped = regrouped_pairs(terms.last[env], clusters)

        record.converged, record.iterations = report.converged, report.iterations
        record.rounds, record.signalling = report.rounds, report.signalling
        record.disagreement = report.disagreement
