"""What the tasks' difference rewards share.

An agent's *difference reward* is the team's reward, less what it would have been had that agent
alone stayed silent. All functions here take the settled outcomes of a step that has yet to happen.
"""

from collections.abc import Callable
from typing import cast

import numpy as np

from mcpgym.envs.by_agent import AgentOutcomes
from mcpgym.envs.outcome import Outcomes
from mcpgym.envs.sender_queues import SenderQueues
from mcpgym.envs.simulator import Simulator

# So many agents are silenced at once as have their outcomes in about this many bytes.
_SILENCED_BYTES = 2**25


def of_independent_sites(simulator: Simulator, outcomes: Outcomes) -> np.ndarray:
    """(n, N_B), where a silent site leaves the rates and the links of all others as they are."""
    state, added_cost = simulator.state, cast(AgentOutcomes, outcomes).agents.added_cost
    n, n_sites = added_cost.shape
    is_own = state.serving[:, None] == np.arange(n_sites)[:, None]
    alone, played = state.truth.reference_rates, outcomes.arrays["user_rates"]
    rates = np.where(is_own, alone[:, None], played[:, None]).reshape(n * n_sites, -1)
    utility = state.utility.pay(outcomes.env.repeat(n_sites), rates).reshape(n, n_sites)
    return outcomes.records["utility"][:, None] - utility - added_cost


def by_granting_anew(
    simulator: Simulator,
    outcomes: Outcomes,
    sources: np.ndarray,
    asked: np.ndarray,
    fill_rates: Callable[[np.ndarray, Outcomes], None],
) -> np.ndarray:
    """(n, agents), where the room that a silent agent leaves may go to the others' links.

    Args:
        sources, asked: what the step gave `SenderQueues.grant`.
        fill_rates: (S silent agents, outcomes with their granted bits) -> None. It sets the user
            rates of those n · S outcomes, which go env by env and within an env agent by agent.
    """
    queues, (n, n_agents, _) = cast(SenderQueues, simulator.queues), asked.shape
    size = max(_SILENCED_BYTES // outcomes.W.nbytes, 1)
    rewards = np.empty((n, n_agents))
    for first in range(0, n_agents, size):
        silent = np.arange(first, min(first + size, n_agents))
        others_asked = asked.repeat(len(silent), axis=0)
        others_asked[np.arange(len(others_asked)), np.tile(silent, n)] = 0.0
        without = queues.grant(outcomes.env.repeat(len(silent)), sources, others_asked)
        fill_rates(silent, without)
        rewards[:, silent] = simulator.settle(without).rewards.reshape(n, -1)
    return outcomes.rewards[:, None] - rewards
