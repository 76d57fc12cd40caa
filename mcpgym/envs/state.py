"""The present channels of a batch of envs, as arrays that kernels can work on."""

from typing import NamedTuple

import numpy as np

from mcpgym.envs.episode import Episode
from mcpgym.scenario import Radio, Scenario


class Measure(NamedTuple):
    """What the equalizers of n envs are measured on and by."""

    H: np.ndarray  # (n, N_A, N_U) the true channel, except in a sweep
    antennas: int
    serving: np.ndarray  # (n, N_U)
    fair: bool  # the utility is proportional fair
    reference_utility: np.ndarray  # (n,) without cooperation
    reference_rates: np.ndarray  # (n, N_U) likewise
    cluster_heads: np.ndarray  # (n,) whether intra_model is "head"
    intra_weight: np.ndarray  # (n,)


class State:
    """One row for each of `n` envs."""

    def __init__(self, scenario: Scenario, n: int) -> None:
        self.scenario, self.n = scenario, n
        self.radio = radio = Radio(scenario.network, scenario.channel)
        self.H = np.zeros((n, radio.n_sites * radio.antennas, radio.n_users), np.complex128)
        self.H_known = np.zeros_like(self.H)
        self.serving = np.zeros((n, radio.n_users), np.int64)
        self.seed = np.zeros(n, np.int64)
        self.measure = Measure(
            self.H,
            radio.antennas,
            self.serving,
            fair=scenario.utility == "proportional_fair",
            reference_utility=np.zeros(n),
            reference_rates=np.zeros((n, radio.n_users)),
            cluster_heads=np.zeros(n, bool),
            intra_weight=np.zeros(n),
        )

    def begin(self, row: int, episode: Episode) -> None:
        """Take what holds throughout the episode."""
        backhaul = episode.setting.scenario.backhaul
        self.seed[row] = episode.scheme_seed
        self.measure.cluster_heads[row] = backhaul.intra_model == "head"
        self.measure.intra_weight[row] = backhaul.intra_weight

    def load(self, row: int, episode: Episode) -> None:
        """Take the episode's present interval."""
        block, offset = episode.block, episode.offset
        self.H[row] = block.H[offset]
        self.H_known[row] = block.H_known[offset]
        self.serving[row] = block.serving[offset]
