"""The present interval of a batch of envs, as arrays that kernels can work on."""

from typing import Any

import numpy as np

from mcpgym.envs.episode import Episode
from mcpgym.scenario import Radio, Scenario
from mcpgym.scenario.channel import imperfectly_known


class State:
    """One row an env. `R` and `vectors` are work of the observation that the step uses again."""

    def __init__(self, scenario: Scenario, radio: Radio, n: int) -> None:
        self.scenario, self.radio = scenario, radio
        n_sites, n_users = radio.n_sites, radio.n_users
        n_antennas = n_sites * radio.antennas
        self.shape = (n_sites, n_antennas, n_users)
        self.rules = (
            radio.antennas,
            scenario.utility == "proportional_fair",
            scenario.backhaul.intra_model == "head",
            scenario.backhaul.intra_weight,
        )
        self.H = np.zeros((n, n_antennas, n_users), np.complex128)
        self.H_known = np.zeros_like(self.H) if imperfectly_known(scenario.channel) else self.H
        self.serving = np.zeros((n, n_users), np.int64)
        self.capacity = np.zeros(n)
        self.seed = np.zeros(n, np.int64)
        self.backlog = np.zeros(n)
        self.clusters = np.zeros((n, n_sites), np.int64)
        self.warm: list[Any] = [None] * n
        self.R = np.zeros((n, n_antennas, n_antennas), np.complex128)
        self.vectors = np.zeros((n, n_sites, n_sites))
        self.reference_utility = np.zeros(n)

    def load(self, row: int, episode: Episode) -> None:
        """Take the episode's present interval."""
        block, offset = episode.block, episode.offset
        self.H[row] = block.H[offset]
        if self.H_known is not self.H:
            self.H_known[row] = block.H_known[offset]
        self.serving[row] = block.serving[offset]
        self.capacity[row] = episode.capacities[episode.elapsed]

    def begin(self, row: int, episode: Episode) -> None:
        """Forget the last episode: an empty queue, no clusters, no warm start."""
        self.seed[row] = episode.kmeans_seed
        self.backlog[row] = 0.0
        self.clusters[row] = np.arange(self.radio.n_sites)
        self.warm[row] = None
