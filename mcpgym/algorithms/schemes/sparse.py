"""The paper's scheme, Table I, under each of its three solvers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcpgym._numba import copy_into, kernel, next_job
from mcpgym._numba.arrays import are_equal
from mcpgym._threads import run_on_threads
from mcpgym.algorithms.linear import Uplink, refit_links
from mcpgym.algorithms.problem import Problem
from mcpgym.algorithms.schemes.interface import Algorithm, Jobs, KnownChannels, lam_by_site
from mcpgym.algorithms.solution import Solution
from mcpgym.algorithms.sparse.dynamic import alternate, ratio_cut_lambda_max
from mcpgym.algorithms.sparse.spectral import kmeans
from mcpgym.radio.layout import Layout


@dataclass(frozen=True)
class NativeSparse(Algorithm):
    """On compiled kernels."""

    refit: bool
    lam_relative: bool

    def solve_jobs(
        self, channels: KnownChannels, jobs: Jobs, memories: list[Any], threads: int
    ) -> None:
        if self.lam_relative:
            run_on_threads(threads, _make_lam_absolute, channels, jobs)
        self.run_table_one(channels, jobs, threads)
        if self.refit:
            run_on_threads(threads, _refit, channels, jobs)

    def run_table_one(self, channels: KnownChannels, jobs: Jobs, threads: int) -> None:
        run_on_threads(threads, _solve_jobs, channels, jobs)


@dataclass(frozen=True)
class ReferenceSparse(NativeSparse):
    """With Table I in cvxpy and scikit-learn."""

    def run_table_one(self, channels: KnownChannels, jobs: Jobs, threads: int) -> None:
        Algorithm.solve_jobs(self, channels, jobs, [], threads)

    def solve(self, problem: Problem, lam: np.ndarray, n_clusters: int, seed: int) -> Solution:
        from mcpgym.algorithms import reference

        lams = np.resize(lam, problem.n_sites)
        return reference.dynamic_clustering(problem, lams, n_clusters, seed)


@dataclass(frozen=True)
class DecentralizedSparse(Algorithm):
    """By messages between neighbours. The sites remember their graph and their last iterates."""

    rounds: int | None
    rho: float | None
    graph: tuple[tuple[int, int], ...] | None
    warm_start: bool

    def cold_start(self, layout: Layout) -> Any:
        from mcpgym.algorithms.decentralized.graph import communication_graph

        coupling = layout.coupling if layout.sites_m is None else None
        return communication_graph(layout.n_sites, layout.sites_m, coupling, self.graph), None

    def solve_jobs(
        self, channels: KnownChannels, jobs: Jobs, memories: list[Any], threads: int
    ) -> None:
        from mcpgym.algorithms.decentralized.interval import solve_interval

        for job, env in enumerate(jobs.env):
            graph, warm = memories[env]
            solution, warm = solve_interval(
                channels.problem(env),
                jobs.lam[job],
                int(jobs.n_clusters[job]),
                int(channels.seed[env]),
                graph,
                rounds=self.rounds,
                rho=self.rho,
                warm=warm,
            )
            jobs.put(job, solution)
            memories[env] = graph, warm if self.warm_start else None


@kernel
def _make_lam_absolute(counter: np.ndarray, channels: KnownChannels, jobs: Jobs) -> None:
    """Multiply each finite λ by λ_max of the job's first partition."""
    while True:
        job = next_job(counter)
        if job >= len(jobs.env):
            return
        env, lam = jobs.env[job], jobs.lam[job]
        first = kmeans(channels.vectors[env], jobs.n_clusters[job], channels.seed[env])
        uplink = Uplink(channels.H[env], channels.R[env], channels.antennas, channels.serving[env])
        largest = ratio_cut_lambda_max(uplink, first)
        for column in range(len(lam)):
            if lam[column] < np.inf:
                lam[column] *= largest


@kernel
def _solve_jobs(counter: np.ndarray, channels: KnownChannels, jobs: Jobs) -> None:
    """Run Table I for each job.

    A sweep has many jobs on one channel. They share the first partition of each N_C, and jobs
    that follow each other with the same λ share the clusters that they have in common.
    """
    n_sites = jobs.clusters.shape[1]
    firsts, drawn_for_env = np.empty((n_sites + 1, n_sites), np.int64), np.full(n_sites + 1, -1)
    work, solved_partition = np.empty(jobs.W.shape[1:], np.complex128), np.full(n_sites, -1)
    previous = 0
    while True:
        job = next_job(counter)
        if job >= len(jobs.env):
            return
        env, n_clusters = jobs.env[job], jobs.n_clusters[job]
        uplink = Uplink(channels.H[env], channels.R[env], channels.antennas, channels.serving[env])
        seed = channels.seed[env]
        if drawn_for_env[n_clusters] != env:
            copy_into(firsts[n_clusters], kmeans(channels.vectors[env], n_clusters, seed))
            drawn_for_env[n_clusters] = env
        if env != jobs.env[previous] or not are_equal(jobs.lam[job], jobs.lam[previous]):
            solved_partition = np.full(n_sites, -1)
        lam, report = lam_by_site(jobs, job), jobs.reports[job]
        W, clusters, report.iterations, report.converged = alternate(
            uplink, lam, firsts[n_clusters], seed, solved_partition, work
        )
        copy_into(jobs.W[job], W)
        copy_into(jobs.clusters[job], clusters)
        previous = job


@kernel
def _refit(counter: np.ndarray, channels: KnownChannels, jobs: Jobs) -> None:
    while True:
        job = next_job(counter)
        if job >= len(jobs.env):
            return
        env = jobs.env[job]
        uplink = Uplink(channels.H[env], channels.R[env], channels.antennas, channels.serving[env])
        refit_links(uplink, jobs.clusters[job], jobs.W[job])
