"""The difference rewards of MCPSites-v0. A silent site has λ = ∞."""

import numpy as np

from mcpgym.envs.differences import of_independent_sites
from mcpgym.envs.outcome import Outcomes
from mcpgym.envs.scheme_receivers import Choices
from mcpgym.envs.simulator import Simulator


def difference_rewards(simulator: Simulator, choices: Choices, outcomes: Outcomes) -> np.ndarray:
    """(n, N_B)."""
    options = simulator.state.scenario.cooperation
    if options.solver == "native" and not callable(options.scheme):
        return of_independent_sites(simulator, outcomes)
    # Other solvers stop for all sites at once, and a user's scheme may tie sites together at will.
    rewards = np.empty(choices.lam.shape)
    for site in range(simulator.state.radio.n_sites):
        lam = choices.lam.copy()
        lam[:, site] = np.inf
        without = simulator.receivers.receive(choices._replace(lam=lam), simulator.threads)
        rewards[:, site] = simulator.settle(without).rewards
    return outcomes.rewards[:, None] - rewards
