"""The utility of each link of MCPLinks-v0 at each resolution, beside its site's other links."""

import math
from typing import NamedTuple

import numpy as np

from mcpgym._numba import kernel, next_job
from mcpgym._threads import run_on_threads
from mcpgym.algorithms.linear import members
from mcpgym.algorithms.quantised.kernels import Site, decode, gather_site, link_gains
from mcpgym.algorithms.rates import measure_users
from mcpgym.algorithms.utility import user_utility
from mcpgym.envs.state import Truth
from mcpgym.tasks.links.beliefs import Beliefs
from mcpgym.tasks.links.truth import received_power, sample_noise


class _Table(NamedTuple):
    """For n envs with L levels."""

    chosen: np.ndarray  # (n, N_B, K) levels
    distortions: np.ndarray  # (n, L)
    utility: np.ndarray  # (n, N_B, K, L)


def level_utilities(
    beliefs: Beliefs, truth: Truth, chosen: np.ndarray, distortions: np.ndarray, threads: int
) -> np.ndarray:
    """(n, N_B, K, L): what a link adds on the true channel at each of the L `distortions`."""
    table = _Table(chosen, distortions, np.zeros((*chosen.shape, distortions.shape[1])))
    is_exact = (truth.H == beliefs.H).all() and not beliefs.error_power.any()
    run_on_threads(threads, _fill_table, beliefs, truth, is_exact, table)
    return table.utility


@kernel
def _fill_table(
    counter: np.ndarray, beliefs: Beliefs, truth: Truth, is_exact: bool, table: _Table
) -> None:
    while True:
        env = next_job(counter)
        if env >= len(table.chosen):
            return
        H, levels, valuations = truth.H[env], table.distortions[env], truth.valuations[env]
        power = received_power(H)
        for site, sources in enumerate(beliefs.sources[env]):
            users, utility = members(truth.serving[env], site), table.utility[env, site]
            local = gather_site(beliefs.H[env], beliefs.R[env], truth.antennas, sources, users)
            distortions = np.empty(len(utility))
            for k in range(len(utility)):
                distortions[k] = levels[table.chosen[env, site, k]]
            if is_exact:
                _from_one_decoding(local, distortions, levels, valuations, utility)
                continue
            for k in range(len(utility)):
                for level in range(len(levels)):
                    distortions[k] = levels[level]
                    utility[k, level] = _true_site_utility(H, power, local, distortions, valuations)
                distortions[k] = levels[table.chosen[env, site, k]]


@kernel
def _from_one_decoding(
    local: Site,
    distortions: np.ndarray,
    levels: np.ndarray,
    valuations: np.ndarray,
    utility: np.ndarray,
) -> None:
    """Under perfect knowledge the equalizer's own view of its links is the truth."""
    found = decode(local, distortions)
    for level in range(1, len(levels)):
        gains = link_gains(local, found, np.full(len(distortions), levels[level]), valuations)
        for k in range(len(gains)):
            utility[k, level] = gains[k]


@kernel
def _true_site_utility(
    H: np.ndarray, power: np.ndarray, local: Site, distortions: np.ndarray, valuations: np.ndarray
) -> float:
    """The utility of a site's users on the true channel `H`."""
    sinr, mse, utility = np.zeros(H.shape[1]), np.zeros(H.shape[1]), 0.0
    noise = sample_noise(local, power, distortions)
    measure_users(decode(local, distortions).W, H, local.users, local.rows, noise, sinr, mse)
    for user in local.users:
        utility += user_utility(math.log1p(sinr[user]) / math.log(2.0), valuations[user])
    return utility
