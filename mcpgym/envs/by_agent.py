"""Each agent's part in the reward, for the tasks with many agents."""

import functools
from typing import NamedTuple

import numpy as np

from mcpgym._numba import kernel
from mcpgym.algorithms.utility import user_utility
from mcpgym.backhaul import compiled_queue_interval
from mcpgym.envs.outcome import Outcomes, RatesAndLoads
from mcpgym.envs.queues import Queues
from mcpgym.envs.state import State, Truth
from mcpgym.envs.task import Agents


class AgentArrays(NamedTuple):
    """(J, agents) each. In `info` their names begin with what an agent is, as in "site_rate"."""

    rate: np.ndarray  # the sum rate of the agent's users
    utility: np.ndarray  # their utility
    reference_utility: np.ndarray  # and that without cooperation
    links: np.ndarray  # the links that the agent receives
    load: np.ndarray  # their load
    added_cost: np.ndarray  # the cost, less what it would be without the agent's links
    added_backlog: np.ndarray  # the same for the backlog


def sites_as_agents(axes: tuple[str, ...], difference_rewards: str) -> Agents:
    """The record of agents that are sites, and act for the users that they serve."""
    return Agents("site", axes, ("site_", "sender_", "bits"), _serving, difference_rewards)


def _serving(state: State) -> np.ndarray:
    return state.serving


_KINDS = [np.int64 if name == "links" else np.float64 for name in AgentArrays._fields]


@functools.cache
def _info_keys(noun: str) -> list[str]:
    return [f"{noun}_{name}" for name in AgentArrays._fields]


class AgentOutcomes(Outcomes):
    """Outcomes that know, in `agent_queue_load` (J, agents, queues), who loads which queue."""

    def __init__(
        self,
        env: np.ndarray,
        W: np.ndarray,
        clusters: np.ndarray,
        queues: int,
        noun: str,
        count: int,
    ) -> None:
        super().__init__(env, W, clusters, queues)
        shape = (len(env), count)
        self.agents = AgentArrays(*[np.zeros(shape, kind) for kind in _KINDS])
        self.arrays.update(zip(_info_keys(noun), self.agents, strict=True))
        self.agent_queue_load = np.zeros((len(env), count, queues))


class AgentQueues(Queues):
    """Queues that also tell what each agent's links added to cost and backlog."""

    def charge(self, outcomes: Outcomes) -> Outcomes:
        assert isinstance(outcomes, AgentOutcomes)
        super().charge(outcomes)
        present = (self.terms, self.capacity, self.backlog)
        _attribute(*present, outcomes.rates_and_loads, outcomes.agent_queue_load, outcomes.agents)
        for job, row in enumerate(outcomes.env.tolist() if self.own_costs else ()):
            if row in self.own_costs:
                agents, queues = np.nonzero(outcomes.agent_queue_load[job])
                load, record = outcomes.queue_load[job, queues], outcomes.records[job]
                without = np.maximum(load - outcomes.agent_queue_load[job, agents, queues], 0)
                added = self.own_cost(row, queues, load, record)
                added = added - self.own_cost(row, queues, without, record)
                outcomes.agents.added_cost[job] = np.bincount(
                    agents, added, len(outcomes.agent_queue_load[job])
                )
        return outcomes


@kernel
def sum_users(
    truth: Truth, owners: np.ndarray, results: RatesAndLoads, agents: AgentArrays
) -> None:
    """Fill in the rates and utilities by agent. `owners` (n, N_U) is each user's agent."""
    for job, env in enumerate(results.env):
        for user, agent in enumerate(owners[env]):
            rate, alone = results.user_rates[job, user], truth.reference_rates[env, user]
            valuation = truth.valuations[env, user]
            agents.rate[job, agent] += rate
            agents.utility[job, agent] += user_utility(rate, valuation)
            agents.reference_utility[job, agent] += user_utility(alone, valuation)


@kernel
def _attribute(
    terms: np.ndarray,
    capacity: np.ndarray,
    backlog: np.ndarray,
    results: RatesAndLoads,
    agent_queue_load: np.ndarray,
    agents: AgentArrays,
) -> None:
    """Fill in each agent's load, and what it added to the cost and the backlog."""
    for job, env in enumerate(results.env):
        for agent in range(agent_queue_load.shape[1]):
            for queue, own_load in enumerate(agent_queue_load[job, agent]):
                if own_load > 0:
                    load = results.queue_load[job, queue]
                    rest = (backlog[env, queue], capacity[env, queue], 0, 0.0)
                    left, _, cost = compiled_queue_interval(terms[env], load, *rest)
                    less, _, cheaper = compiled_queue_interval(terms[env], load - own_load, *rest)
                    agents.load[job, agent] += own_load
                    agents.added_cost[job, agent] += cost - cheaper
                    agents.added_backlog[job, agent] += left - less
