"""The forward scheme: balanced clusters, then the links that gain more than the price λ."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcpgym._numba import copy_into, kernel, next_job
from mcpgym._threads import run_on_threads
from mcpgym.algorithms.forward.clusters import balance_clusters
from mcpgym.algorithms.forward.priced import priced_links
from mcpgym.algorithms.forward.tableau import NONE, new_tableau, track
from mcpgym.algorithms.problem import relabel
from mcpgym.algorithms.schemes.interface import Algorithm, Jobs, KnownChannels, lam_by_site


@dataclass(frozen=True)
class Forward(Algorithm):
    """On compiled kernels. λ is in bit/s/Hz a link."""

    lam_range = (0.02, 2.0)

    def solve_jobs(
        self, channels: KnownChannels, jobs: Jobs, memories: list[Any], threads: int
    ) -> None:
        run_on_threads(threads, _solve_jobs, channels, jobs)


@kernel
def _solve_jobs(counter: np.ndarray, channels: KnownChannels, jobs: Jobs) -> None:
    """Clusters do not depend on the price, so a sweep's jobs share those of each N_C."""
    n_sites = jobs.clusters.shape[1]
    clustered_in_job = np.full(n_sites + 1, -1)
    moves, settled = np.empty(n_sites + 1, np.int64), np.empty(n_sites + 1, np.bool_)
    while True:
        job = next_job(counter)
        if job >= len(jobs.env):
            return
        env, count, clusters = jobs.env[job], jobs.n_clusters[job], jobs.clusters[job]
        H, serving = channels.H[env], channels.serving[env]
        tableau = new_tableau(H, channels.antennas)
        earlier = clustered_in_job[count]
        if earlier >= 0 and jobs.env[earlier] == env:
            copy_into(clusters, jobs.clusters[earlier])
        else:
            track(tableau, H, serving, NONE)
            moves[count], settled[count] = balance_clusters(
                tableau, count, channels.seed[env], clusters
            )
            copy_into(clusters, relabel(clusters))
            clustered_in_job[count] = job
        # One cluster has no link to choose, and all its users share one factorization.
        prices = np.full(n_sites, np.inf) if count == 1 else lam_by_site(jobs, job)
        changes, converged = priced_links(tableau, H, serving, clusters, prices, jobs.W[job])
        jobs.reports[job].iterations = moves[count] + changes
        jobs.reports[job].converged = settled[count] and converged
