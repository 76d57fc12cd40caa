"""The utility of each link of MCPLinks-v0 at each resolution, beside its site's other links."""

import math
from typing import NamedTuple

import numpy as np

from mcpgym._numba import kernel, next_job
from mcpgym._threads import run_on_threads
from mcpgym.algorithms.linear import members
from mcpgym.algorithms.quantised.kernels import Site, decode, gather_site, link_gains
from mcpgym.algorithms.utility import user_utility
from mcpgym.envs.state import Measure
from mcpgym.envs.tasks.links_beliefs import Beliefs
from mcpgym.envs.tasks.links_truth import on_true_channel, received_power, sample_noise


class _Table(NamedTuple):
    """For n envs with L levels."""

    chosen: np.ndarray  # (n, N_B, K) levels
    distortions: np.ndarray  # (n, L)
    utility: np.ndarray  # (n, N_B, K, L)


def level_utilities(
    beliefs: Beliefs, measure: Measure, chosen: np.ndarray, distortions: np.ndarray, threads: int
) -> np.ndarray:
    """(n, N_B, K, L): what a link adds on the true channel at each of the L `distortions`."""
    table = _Table(chosen, distortions, np.zeros((*chosen.shape, distortions.shape[1])))
    is_exact = (measure.H == beliefs.H).all() and not beliefs.error_power.any()
    run_on_threads(threads, _fill_table, beliefs, measure, is_exact, table)
    return table.utility


@kernel
def _fill_table(
    counter: np.ndarray, beliefs: Beliefs, measure: Measure, is_exact: bool, table: _Table
) -> None:
    while True:
        env = next_job(counter)
        if env >= len(table.chosen):
            return
        H, levels = measure.H[env], table.distortions[env]
        power = received_power(H)
        for site, sources in enumerate(beliefs.sources[env]):
            users, utility = members(measure.serving[env], site), table.utility[env, site]
            local = gather_site(beliefs.H[env], beliefs.R[env], measure.antennas, sources, users)
            distortions = np.empty(len(utility))
            for k in range(len(utility)):
                distortions[k] = levels[table.chosen[env, site, k]]
            if is_exact:
                _from_one_decoding(local, distortions, levels, measure.fair, utility)
                continue
            for k in range(len(utility)):
                for level in range(len(levels)):
                    distortions[k] = levels[level]
                    utility[k, level] = _paid(H, power, local, users, distortions, measure.fair)
                distortions[k] = levels[table.chosen[env, site, k]]


@kernel
def _from_one_decoding(
    local: Site, distortions: np.ndarray, levels: np.ndarray, fair: bool, utility: np.ndarray
) -> None:
    """Under perfect knowledge the equalizer's own view of its links is the truth."""
    found = decode(local, distortions)
    for level in range(1, len(levels)):
        gains = link_gains(local, found, np.full(len(distortions), levels[level]), fair)
        for k in range(len(gains)):
            utility[k, level] = gains[k]


@kernel
def _paid(
    H: np.ndarray,
    power: np.ndarray,
    local: Site,
    users: np.ndarray,
    distortions: np.ndarray,
    fair: bool,
) -> float:
    """The utility of a site's users on the true channel `H`."""
    sinr, mse, utility = np.zeros(H.shape[1]), np.zeros(H.shape[1]), 0.0
    noise = sample_noise(local, power, distortions)
    on_true_channel(H, local, users, decode(local, distortions).W, noise, sinr, mse)
    for user in users:
        utility += user_utility(math.log1p(sinr[user]) / math.log(2.0), fair)
    return utility
