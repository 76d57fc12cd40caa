"""Each site's part in the reward, for the tasks in which sites decide."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mcpgym._numba import kernel
from mcpgym.algorithms.utility import user_utility
from mcpgym.backhaul import compiled_queue_interval
from mcpgym.envs.outcome import Outcomes, RatesAndLoads
from mcpgym.envs.queues import Queues
from mcpgym.envs.state import Truth
from mcpgym.envs.task import Agents


class SiteArrays(NamedTuple):
    """The arrays (J, N_B) that `info` has under these names."""

    site_rate: np.ndarray  # the sum rate of the site's users
    site_utility: np.ndarray  # their utility
    site_reference_utility: np.ndarray  # and that without cooperation
    site_links: np.ndarray  # the links that the site receives
    site_load: np.ndarray  # their load
    site_added_cost: np.ndarray  # the cost, less what it would be without the site's links
    site_added_backlog: np.ndarray  # the same for the backlog


def _own_rewards(info: Mapping[str, Any]) -> np.ndarray:
    return info["site_utility"] - info["site_added_cost"]


SITES = Agents("site", ("sites",), ("site_", "sender_", "bits"), _own_rewards)


class SiteOutcomes(Outcomes):
    """Outcomes that know, in `site_queue_load` (J, N_B, queues), which site loads which queue."""

    def __init__(self, env: np.ndarray, W: np.ndarray, clusters: np.ndarray, queues: int) -> None:
        super().__init__(env, W, clusters, queues)
        arrays = SiteArrays(*np.zeros((len(SiteArrays._fields), *clusters.shape)))
        self.sites = arrays._replace(site_links=np.zeros_like(clusters))
        self.arrays |= self.sites._asdict()
        self.site_queue_load = np.zeros((*clusters.shape, queues))


class SiteQueues(Queues):
    """Queues that also tell what each site's links added to cost and backlog."""

    def charge(self, outcomes: Outcomes) -> Outcomes:
        assert isinstance(outcomes, SiteOutcomes)
        super().charge(outcomes)
        present = (self.terms, self.capacity, self.backlog)
        _attribute(*present, outcomes.rates_and_loads, outcomes.site_queue_load, outcomes.sites)
        for job, row in enumerate(outcomes.env.tolist() if self.own_costs else ()):
            if row in self.own_costs:
                sites, queues = np.nonzero(outcomes.site_queue_load[job])
                load, record = outcomes.queue_load[job, queues], outcomes.records[job]
                without = np.maximum(load - outcomes.site_queue_load[job, sites, queues], 0)
                added = self.own_cost(row, queues, load, record)
                added = added - self.own_cost(row, queues, without, record)
                outcomes.sites.site_added_cost[job] = np.bincount(sites, added, self.n_sites)
        return outcomes


@kernel
def sum_users(truth: Truth, results: RatesAndLoads, sites: SiteArrays) -> None:
    """Fill in the rates and utilities by site."""
    for job, env in enumerate(results.env):
        for user, site in enumerate(truth.serving[env]):
            rate, alone = results.user_rates[job, user], truth.reference_rates[env, user]
            valuation = truth.valuations[env, user]
            sites.site_rate[job, site] += rate
            sites.site_utility[job, site] += user_utility(rate, valuation)
            sites.site_reference_utility[job, site] += user_utility(alone, valuation)


@kernel
def _attribute(
    terms: np.ndarray,
    capacity: np.ndarray,
    backlog: np.ndarray,
    results: RatesAndLoads,
    site_queue_load: np.ndarray,
    sites: SiteArrays,
) -> None:
    """Fill in each site's load, and what it added to the cost and the backlog."""
    for job, env in enumerate(results.env):
        for site in range(site_queue_load.shape[1]):
            for queue, own_load in enumerate(site_queue_load[job, site]):
                if own_load > 0:
                    load = results.queue_load[job, queue]
                    rest = (backlog[env, queue], capacity[env, queue], 0, 0.0)
                    left, _, cost = compiled_queue_interval(terms[env], load, *rest)
                    less, _, cheaper = compiled_queue_interval(terms[env], load - own_load, *rest)
                    sites.site_load[job, site] += own_load
                    sites.site_added_cost[job, site] += cost - cheaper
                    sites.site_added_backlog[job, site] += left - less
