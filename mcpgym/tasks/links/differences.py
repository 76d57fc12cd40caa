"""The difference rewards of MCPLinks-v0. A silent site asks for no link, but still sends."""

from typing import NamedTuple, cast

import numpy as np

from mcpgym._numba import kernel, next_job
from mcpgym._threads import run_on_threads
from mcpgym.algorithms.linear import members
from mcpgym.algorithms.quantised.kernels import decode, gather_site, measure_site, paid_on
from mcpgym.algorithms.rates import fill_rates
from mcpgym.envs.differences import by_granting_anew, of_independent_sites
from mcpgym.envs.outcome import Outcomes
from mcpgym.envs.sender_queues import distortions_of
from mcpgym.envs.simulator import Simulator
from mcpgym.envs.state import Truth
from mcpgym.tasks.links.beliefs import Beliefs
from mcpgym.tasks.links.receivers import LinksReceivers


class _Reception(NamedTuple):
    """Of J outcomes."""

    env: np.ndarray  # (J,)
    bits: np.ndarray  # (J, N_B, K) as granted
    rates: np.ndarray  # (J, N_U)

    @classmethod
    def of(cls, outcomes: Outcomes) -> "_Reception":
        return cls(outcomes.env, outcomes.arrays["bits"], outcomes.arrays["user_rates"])


def difference_rewards(simulator: Simulator, levels: np.ndarray, outcomes: Outcomes) -> np.ndarray:
    """(n, N_B)."""
    receivers = cast(LinksReceivers, simulator.receivers)
    if not receivers.queues.cuts.any():
        return of_independent_sites(simulator, outcomes)
    beliefs, truth, played = receivers.beliefs, simulator.state.truth, _Reception.of(outcomes)

    def fill(_silent: np.ndarray, without: Outcomes) -> None:
        other = _Reception.of(without)
        run_on_threads(simulator.threads, _decode_changes, beliefs, truth, played, other)

    asked = receivers.asked_bits(levels)
    return by_granting_anew(simulator, outcomes, beliefs.sources, asked, fill)


@kernel
def _decode_changes(
    counter: np.ndarray, beliefs: Beliefs, truth: Truth, played: _Reception, other: _Reception
) -> None:
    """Fill in the `other` rates. Only sites whose bits differ from the `played` are decoded."""
    n_users = truth.serving.shape[1]
    while True:
        job = next_job(counter)
        if job >= len(other.env):
            return
        env, rates = other.env[job], other.rates[job]
        paid = paid_on(beliefs.achievable[env], truth.H[env])
        sinr, mse, changed = np.zeros(n_users), np.zeros(n_users), np.zeros(n_users, np.bool_)
        for site, sources in enumerate(beliefs.sources[env]):
            if _differ(other.bits[job, site], played.bits[env, site]):
                users = members(truth.serving[env], site)
                distortions = distortions_of(other.bits[job, site])
                local = gather_site(beliefs.H[env], beliefs.R[env], truth.antennas, sources, users)
                measure_site(local, decode(local, distortions), distortions, paid, sinr, mse)
                for user in users:
                    changed[user] = True
        fill_rates(sinr, truth.valuations[env], rates)
        for user in range(n_users):
            if not changed[user]:
                rates[user] = played.rates[env, user]


@kernel
def _differ(first: np.ndarray, second: np.ndarray) -> bool:
    differ = False
    for k in range(len(first)):
        differ |= first[k] != second[k]
    return differ
