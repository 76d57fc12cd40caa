"""What a scheme is given and what it gives back. Steps and sweeps both call `solve_jobs`."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mcpgym._numba import kernel
from mcpgym.algorithms.problem import Problem
from mcpgym.algorithms.solution import Solution
from mcpgym.radio.layout import Layout

# What a solver says of its run, under the names of `Solution`.
REPORT = np.dtype(
    [
        ("iterations", np.int64),
        ("rounds", np.int64),
        ("disagreement", np.float64),
        ("signalling", np.float64),
        ("converged", np.bool_),
    ],
    align=True,
)


class KnownChannels(NamedTuple):
    """The present interval of n envs, as far as the network knows it."""

    H: np.ndarray  # (n, N_A, N_U)
    antennas: int
    serving: np.ndarray  # (n, N_U)
    seed: np.ndarray  # (n,) for random choices; the same throughout an episode
    R: np.ndarray  # (n, N_A, N_A) H Hᴴ + I
    vectors: np.ndarray  # (n, N_B, N_B) the eigenvectors that Table I's first partition rests on

    def problem(self, env: int) -> Problem:
        return Problem(self.H[env], self.antennas, self.serving[env])


class Jobs(NamedTuple):
    """J choices of λ and N_C, each for one env, and room for the results."""

    env: np.ndarray  # (J,)
    lam: np.ndarray  # (J, N_B), or (J, 1) if all sites share one λ
    n_clusters: np.ndarray  # (J,)
    W: np.ndarray  # (J, N_U, N_A)
    clusters: np.ndarray  # (J, N_B)
    reports: np.ndarray  # (J,) of REPORT

    def put(self, job: int, solution: Solution) -> None:
        """Take a solution as the result of a job."""
        self.W[job], self.clusters[job] = solution.W, solution.clusters
        self.reports[job] = tuple(getattr(solution, name) for name in REPORT.names or ())


def new_jobs(channels: KnownChannels, env: np.ndarray, lam: np.ndarray, counts: np.ndarray) -> Jobs:
    """Unsolved jobs for these envs, values of λ and cluster counts."""
    _, n_antennas, n_users = channels.H.shape
    W = np.empty((len(env), n_users, n_antennas), np.complex128)
    clusters = np.empty((len(env), n_antennas // channels.antennas), np.int64)
    return Jobs(env, lam, counts, W, clusters, np.zeros(len(env), REPORT))


@kernel
def lam_by_site(jobs: Jobs, job: int) -> np.ndarray:
    """(N_B,): the job's λ at each site."""
    lam = np.empty(jobs.clusters.shape[1])
    for site in range(len(lam)):
        lam[site] = jobs.lam[job, site % jobs.lam.shape[1]]
    return lam


@dataclass(frozen=True)
class Algorithm:
    """One scheme under one solver. Its fields are the options of `Cooperation` that it obeys.

    A subclass implements `solve`, or else `solve_jobs` to handle a whole batch at once.
    """

    lam_range: ClassVar[tuple[float, float]] = (0.1, 100.0)

    def cold_start(self, layout: Layout) -> Any:
        """What the sites know when an episode on this network begins."""

    def solve(self, problem: Problem, lam: np.ndarray, n_clusters: int, seed: int) -> Solution:
        """The equalizer and clusters for one channel. `lam` is a row of `Jobs.lam`."""
        raise NotImplementedError

    def solve_jobs(
        self, channels: KnownChannels, jobs: Jobs, memories: list[Any], threads: int
    ) -> None:
        """Fill in the jobs' results, and replace each env's memory by what it keeps from them."""
        for job, env in enumerate(jobs.env):
            choice = (jobs.lam[job], int(jobs.n_clusters[job]))
            jobs.put(job, self.solve(channels.problem(env), *choice, int(channels.seed[env])))
