"""The receivers of MCPSites-v0."""

from typing import cast

import numpy as np

from mcpgym._numba import kernel
from mcpgym.algorithms.links import used_links
from mcpgym.algorithms.schemes.interface import Jobs
from mcpgym.envs.by_agent import AgentOutcomes, sum_users
from mcpgym.envs.outcome import Outcomes
from mcpgym.envs.receivers import LevelEffects
from mcpgym.envs.scheme_receivers import Choices, SchemeReceivers
from mcpgym.envs.state import Truth


class SitesReceivers(SchemeReceivers):
    """A scheme without clusters, whose outcomes are also counted by site."""

    clustering = False

    def new_outcomes(self, env: np.ndarray, W: np.ndarray, clusters: np.ndarray) -> AgentOutcomes:
        outcomes = AgentOutcomes(env, W, clusters, 1, "site", clusters.shape[1])
        outcomes.arrays["site_lam"] = np.zeros(clusters.shape)
        return outcomes

    def measured(self, jobs: Jobs, truth: Truth, threads: int) -> Outcomes:
        outcomes = cast(AgentOutcomes, super().measured(jobs, truth, threads))
        if outcomes.records["intra_links"].any():
            raise ValueError(
                "the Solution joins sites into clusters, which MCPSites-v0 does not have; "
                "make it without `clusters`, so that every link is counted"
            )
        sum_users(truth, truth.serving, outcomes.rates_and_loads, outcomes.agents)
        _count_links(jobs, truth, outcomes.agents.links)
        outcomes.agent_queue_load[..., 0] = outcomes.agents.links
        outcomes.arrays["site_lam"][:] = jobs.lam
        outcomes.records["lam"] = np.sort(jobs.lam)[:, jobs.lam.shape[1] // 2]
        return outcomes

    def level_effects(self, levels: np.ndarray, threads: int) -> LevelEffects:
        """What each site achieves at each λ. That does not depend on the others' `levels`."""
        (n, n_sites), grid = levels.shape, self.state.scenario.cooperation.lam_grid
        envs, lam = np.arange(n).repeat(len(grid)), np.tile(grid, n)[:, None].repeat(n_sites, 1)
        choices = Choices(lam, np.full(len(lam), n_sites))
        parts = [
            self.measured(jobs, self.state.truth, threads).arrays
            for jobs in self.solved_natively(envs, choices, threads)
        ]
        utility, links = (
            np.concatenate([part[name] for part in parts]).reshape(n, -1, n_sites).swapaxes(1, 2)
            for name in ("site_utility", "site_links")
        )
        return LevelEffects(utility, links.astype(float), np.zeros_like(levels))


@kernel
def _count_links(jobs: Jobs, truth: Truth, site_links: np.ndarray) -> None:
    for job, env in enumerate(jobs.env):
        used = used_links(jobs.W[job], truth.antennas, truth.serving[env])
        for site in range(len(used)):
            for other in range(len(used)):
                site_links[job, site] += used[site, other] and other != site
