"""The present channels of a batch of envs, as arrays that kernels can work on."""

from typing import NamedTuple

import numpy as np

from mcpgym.algorithms.utilities import make_utility
from mcpgym.envs.episode import Episode
from mcpgym.scenario import Radio, Scenario


class Truth(NamedTuple):
    """What the equalizers of n envs are measured on and by."""

    H: np.ndarray  # (n, N_A, N_U) the true channel, except in a sweep
    antennas: int
    serving: np.ndarray  # (n, N_U)
    valuations: np.ndarray  # (n, N_U) those of the utility
    reference_rates: np.ndarray  # (n, N_U) without cooperation


class State:
    """One row for each of `n` envs.

    Attributes:
        achievable: (n,) whether an env pays the rate that its estimate achieves when the error
            counts as noise. The others pay the rate on the true channel.
        site_errors: (n, N_B, A, A) in such envs, the error covariances summed over the users.
    """

    def __init__(self, scenario: Scenario, n: int) -> None:
        self.scenario, self.n = scenario, n
        self.radio = radio = Radio(scenario.network, scenario.channel)
        self.utility = make_utility(scenario.utility, n, radio.n_users)
        self.H = np.zeros((n, radio.n_sites * radio.antennas, radio.n_users), np.complex128)
        self.H_known = np.zeros_like(self.H)
        self.serving = np.zeros((n, radio.n_users), np.int64)
        self.seed = np.zeros(n, np.int64)
        self.achievable = np.zeros(n, bool)
        self.site_errors = np.zeros((n, radio.n_sites, radio.antennas, radio.antennas), complex)
        valuations, rates = self.utility.valuations, np.zeros((n, radio.n_users))
        self.truth = Truth(self.H, radio.antennas, self.serving, valuations, rates)

    def begin(self, row: int, episode: Episode) -> None:
        """Take what holds throughout the episode."""
        self.seed[row] = episode.scheme_seed
        self.achievable[row] = episode.error_covariance is not None
        self.utility.valuations["data_share"][row] = episode.data_share
        self.utility.begin(row)

    def load(self, row: int, episode: Episode) -> None:
        """Take the episode's present interval."""
        block, offset = episode.block, episode.offset
        self.H[row] = block.H[offset]
        self.H_known[row] = block.H_known[offset]
        self.serving[row] = block.serving[offset]
        if (errors := episode.error_covariance) is not None:
            errors.sum(axis=1, out=self.site_errors[row])
