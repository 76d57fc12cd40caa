"""The utility of each link of MCPLinks-v0 at each resolution, beside its site's other links."""

from typing import NamedTuple

import numpy as np

from mcpgym._numba import kernel, next_job
from mcpgym._threads import run_on_threads
from mcpgym.algorithms.linear import members
from mcpgym.algorithms.quantised.kernels import (
    PaidOn,
    Site,
    decode,
    gather_site,
    link_gains,
    measure_site,
    paid_on,
)
from mcpgym.algorithms.rates import fill_rates
from mcpgym.algorithms.utility import user_utility
from mcpgym.envs.state import Truth
from mcpgym.tasks.links.beliefs import Beliefs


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
        levels, valuations = table.distortions[env], truth.valuations[env]
        paid = paid_on(beliefs.achievable[env], truth.H[env])
        for site, sources in enumerate(beliefs.sources[env]):
            users, utility = members(truth.serving[env], site), table.utility[env, site]
            local = gather_site(beliefs.H[env], beliefs.R[env], truth.antennas, sources, users)
            distortions = np.empty(len(utility))
            for k in range(len(utility)):
                distortions[k] = levels[table.chosen[env, site, k]]
            if is_exact or paid.estimate:
                _from_one_decoding(local, distortions, levels, valuations, utility)
                continue
            for k in range(len(utility)):
                for level in range(len(levels)):
                    distortions[k] = levels[level]
                    utility[k, level] = _true_site_utility(paid, local, distortions, valuations)
                distortions[k] = levels[table.chosen[env, site, k]]


@kernel
def _from_one_decoding(
    local: Site,
    distortions: np.ndarray,
    levels: np.ndarray,
    valuations: np.ndarray,
    utility: np.ndarray,
) -> None:
    """Where the equalizer's own view of its links is what is paid."""
    found = decode(local, distortions)
    for level in range(1, len(levels)):
        gains = link_gains(local, found, np.full(len(distortions), levels[level]), valuations)
        for k in range(len(gains)):
            utility[k, level] = gains[k]


@kernel
def _true_site_utility(
    paid: PaidOn, local: Site, distortions: np.ndarray, valuations: np.ndarray
) -> float:
    """The utility of a site's users on the true channel."""
    n_users, utility = paid.H.shape[1], 0.0
    sinr, mse, rates = np.zeros(n_users), np.zeros(n_users), np.empty(n_users)
    measure_site(local, decode(local, distortions), distortions, paid, sinr, mse)
    fill_rates(sinr, valuations, rates)
    for user in local.users:
        utility += user_utility(float(rates[user]), valuations[user])
    return utility
