"""The difference rewards of MCPCellFree-v0. A silent user sends nothing, and asks for no link.

Its silence changes what every site receives, so all other users are decoded anew. That is N_U²
decodings a step. Each starts from the covariance of the step itself, less the silent user's part.
"""

from typing import NamedTuple, cast

import numpy as np

from mcpgym._numba import inlined, kernel, next_job, row_product
from mcpgym._threads import run_on_threads
from mcpgym.algorithms.linear import back_substitute, factor
from mcpgym.algorithms.quantised.kernels import PaidOn, Site, paid_on
from mcpgym.algorithms.rates import fill_rates, measure_users
from mcpgym.algorithms.utility import LEAST_MSE
from mcpgym.envs.differences import by_granting_anew
from mcpgym.envs.outcome import Outcomes
from mcpgym.envs.sender_queues import distortion_of
from mcpgym.envs.simulator import Simulator
from mcpgym.envs.state import Truth
from mcpgym.tasks.cell_free.actions import Decisions
from mcpgym.tasks.cell_free.beliefs import Beliefs
from mcpgym.tasks.cell_free.decoding import air_of, at_power, gather_user
from mcpgym.tasks.cell_free.receivers import CellFreeReceivers


class _Silences(NamedTuple):
    """In each of n envs, S users are silent in turn."""

    power: np.ndarray  # (n, N_U) of the step itself
    silent: np.ndarray  # (S,)
    bits: np.ndarray  # (n · S, N_U, K) granted to the others
    rates: np.ndarray  # (n · S, N_U) to be filled in


class _Work(NamedTuple):
    """Room for one user's decoding, from at most m antennas."""

    M: np.ndarray  # (m + 1, m) the covariance of the samples that it has, then its own channel
    places: np.ndarray  # (m,) of those samples among the user's antennas
    rows: np.ndarray  # (m,) and in the network's H
    distortions: np.ndarray  # (m,) of those samples


def difference_rewards(
    simulator: Simulator, decisions: Decisions, outcomes: Outcomes
) -> np.ndarray:
    """(n, N_U)."""
    receivers = cast(CellFreeReceivers, simulator.receivers)
    beliefs, truth = receivers.beliefs, simulator.state.truth
    power, asked = receivers.completed(decisions)

    def fill(silent: np.ndarray, without: Outcomes) -> None:
        silences = _Silences(power, silent, without.arrays["bits"], without.arrays["user_rates"])
        run_on_threads(simulator.threads, _decode_others, beliefs, truth, silences)

    differences = by_granting_anew(simulator, outcomes, beliefs.sources, asked, fill)
    return np.where(power > 0, differences, 0.0)  # and not the rounding of two ways to decode


@kernel
def _decode_others(counter: np.ndarray, beliefs: Beliefs, truth: Truth, cases: _Silences) -> None:
    n_users, m = cases.power.shape[1], beliefs.sources.shape[2] * truth.antennas
    M = np.empty((m + 1, m), np.complex128)
    work = _Work(M, np.empty(m, np.int64), np.empty(m, np.int64), np.empty(m))
    while True:
        env = next_job(counter)
        if env >= len(cases.power):
            return
        power, errors = cases.power[env], beliefs.errors[env]
        air, on_estimate = air_of(beliefs, env, power), beliefs.pays_estimate[env]
        sites = [gather_user(air, beliefs.sources[env, user], user) for user in range(n_users)]
        paid = paid_on(on_estimate, air.H)
        for case, silent in enumerate(cases.silent):
            job, sinr = env * len(cases.silent) + case, np.zeros(n_users)
            others = power.copy()
            others[silent] = 0.0
            if not on_estimate:
                paid = paid_on(on_estimate, at_power(truth.H[env], others))
            for user, site in enumerate(sites):
                if others[user] == 0:
                    continue
                heard = _list_samples(site, cases.bits[job, user], work)
                _stack_without(site, air.H, errors, silent, power[silent], heard, work)
                factor(M, heard, heard + 1)
                if on_estimate:
                    mse = 1 - row_product(M, heard, M, heard, 0, heard).real
                    sinr[user] = 1 / max(mse, LEAST_MSE) - 1
                else:
                    _measure_on_truth(site, paid, heard, work, sinr)
            fill_rates(sinr, truth.valuations[env], cases.rates[job])


@inlined
def _list_samples(site: Site, bits: np.ndarray, work: _Work) -> int:
    """List the samples of the master and of the links that have bits. Returns their number."""
    heard = 0
    for source in range(len(bits) + 1):
        distortion = distortion_of(bits[source - 1]) if source else 0.0
        if distortion < np.inf:
            for place in range(source * site.antennas, (source + 1) * site.antennas):
                work.places[heard], work.rows[heard] = place, site.rows[place]
                work.distortions[heard] = distortion
                heard += 1
    return heard


@inlined
def _stack_without(
    site: Site,
    H: np.ndarray,
    errors: np.ndarray,
    silent: int,
    power: float,
    heard: int,
    work: _Work,
) -> None:
    """Fill in `work.M` without the user `silent`, who sent with `power` in the channel `H`."""
    M, places, rows, antennas = work.M, work.places, work.rows, site.antennas
    for i in range(heard):
        for j in range(i + 1):
            sent = H[rows[i], silent] * H[rows[j], silent].conjugate()
            M[i, j] = site.R[places[i], places[j]] - sent
    for first in range(0, heard, antennas):
        sender = rows[first] // antennas
        for a in range(antennas):
            for b in range(a + 1):
                M[first + a, first + b] -= power * errors[sender, silent, a, b]
    for i in range(heard):
        M[i, i] = M[i, i].real * (1 + work.distortions[i])
        M[heard, i] = site.H[places[i], 0].conjugate()


@kernel
def _measure_on_truth(site: Site, paid: PaidOn, heard: int, work: _Work, sinr: np.ndarray) -> None:
    """Set the user's entry of `sinr`, for the combiner of the factored `work.M`."""
    back_substitute(work.M, heard, heard)
    noise = np.empty(heard)
    for i in range(heard):
        noise[i] = 1 + paid.power[work.rows[i]] * work.distortions[i]
    W, mse = work.M[heard : heard + 1], np.empty(len(sinr))
    measure_users(W, paid.H, site.users, work.rows[:heard], noise, sinr, mse)
