"""The features of the mode "local", which `MCPCellFreeEnv` specifies one by one."""

from typing import Any, NamedTuple

import numpy as np

from mcpgym._numba import copy_into, inlined, kernel, next_job
from mcpgym.algorithms.linear import back_substitute, factor
from mcpgym.algorithms.linear import power as squared
from mcpgym.envs.link_features import gain_feature
from mcpgym.envs.observations import BOUND, clip_features, feature_record
from mcpgym.envs.sender_queues import load_of
from mcpgym.tasks.cell_free.actions import POWER_LEVELS
from mcpgym.tasks.cell_free.beliefs import Beliefs
from mcpgym.tasks.cell_free.receivers import Notes

OWN = feature_record(
    "average_rate",
    "weight",
    "master_gain",
    "summed_gain",
    "sinr_alone",
    "interferer_share",
    "last_power",
    "last_rate",
    "last_sinr",
    "last_load",
    "harm",
    "best_power",
)
CANDIDATE = feature_record(
    "candidate_gain",
    "candidate_sinr",
    "estimate_error",
    "dcc",
    "overlap",
    "hears_interferer",
    "capacity",
    "room",
    "rivals",
    "claim",
    "others_last_demand",
    "last_asked",
    "last_bits",
    "worth",
    "exact_worth",
    "next_bit_worth",
    "predictable_bits",
)
_N_OWN = OWN.itemsize // 4
N_LOCAL = _N_OWN + CANDIDATE.itemsize // 4
LEAST_POWER = float(POWER_LEVELS[1])
TINY = 1e-300  # keeps 0 / 0 out of the ratios of a user whom no site hears


class Situation(NamedTuple):
    """What the users of n envs know beside the channel."""

    averages: np.ndarray  # (n, N_U)
    weights: np.ndarray  # (n, N_U)
    valuations: np.ndarray  # (n, N_U)
    capacity: np.ndarray  # (n, N_B) by sender
    room: np.ndarray  # (n, N_B)
    last_demand: np.ndarray  # (n, N_B)


class Senders(NamedTuple):
    """(N_B,) each, in one env."""

    received: np.ndarray  # the long-term power at an antenna, with noise, under the last powers
    rivals: np.ndarray  # the users whose candidate it is
    claims: np.ndarray  # the sum of their weights times their gains there


class Alone(NamedTuple):
    """How a user would fare at full power on its master's antennas, beside the last powers."""

    sinr: float
    shares: np.ndarray  # (N_U,) of each other user in the interference plus noise
    interferer: int  # the one with the largest share


@kernel
def observe_locally(
    counter: np.ndarray,
    rows: np.ndarray,
    beliefs: Beliefs,
    known: Situation,
    last: Notes,
    features: np.ndarray,
) -> None:
    """Of the present estimate, only the rows of each user's master are read for that user."""
    n_users, n_links = features.shape[1:3]
    own_row = np.empty(_N_OWN, np.float32)
    while True:
        job = next_job(counter)
        if job >= len(rows):
            return
        env = rows[job]
        gains, power = beliefs.gains[env], last_powers(last.users[env], 0.0)
        senders, summed_gains = _senders(beliefs, env, known.weights[env], power)
        for user in range(n_users):
            sources, links = beliefs.sources[env, user], last.links[env, user]
            alone, own = _alone(beliefs, env, user, power), own_row.view(OWN)[0]
            own.average_rate = np.log2(known.averages[env, user]) - 1.5
            own.weight = np.log2(max(known.weights[env, user], TINY))
            own.master_gain = np.log10(gains[sources[0], user]) - 2.5
            own.summed_gain = np.log10(summed_gains[user]) - 2.5
            own.sinr_alone, own.interferer_share = (
                np.log10(alone.sinr),
                alone.shares[alone.interferer],
            )
            worth = known.weights[env, user] * known.valuations[env, user].data_share
            _last_step(own, last.users[env, user], links, worth, alone.sinr)
            for k in range(n_links):
                row, site = features[env, user, k, :N_LOCAL], sources[k + 1]
                copy_into(row[:_N_OWN], own_row)
                x = row[_N_OWN:].view(CANDIDATE)[0]
                _hearing(x, beliefs, env, site, user, power, senders.received[site], alone)
                x.capacity = np.log(known.capacity[env, site])
                x.room = np.log(known.room[env, site])
                x.rivals = np.log2(senders.rivals[site]) - 1.5
                x.claim = (
                    known.weights[env, user] * gains[site, user] / (senders.claims[site] + TINY)
                )
                others = max(known.last_demand[env, site] - load_of(links[k].asked), 0.0)
                x.others_last_demand = np.log1p(others / (known.room[env, site] + TINY))
                _last_link(x, links[k])
                clip_features(row)


@kernel
def last_powers(users: np.ndarray, least: float) -> np.ndarray:
    power = np.empty(len(users))
    for user in range(len(users)):
        power[user] = max(users[user].power, least)
    return power


@kernel
def _senders(
    beliefs: Beliefs, env: int, weights: np.ndarray, power: np.ndarray
) -> tuple[Senders, np.ndarray]:
    """The senders, and each user's long-term gain summed over all sites."""
    gains = beliefs.gains[env]
    n_sites, n_users = gains.shape
    senders, summed = (
        Senders(np.ones(n_sites), np.zeros(n_sites), np.zeros(n_sites)),
        np.zeros(n_users),
    )
    for site in range(n_sites):
        for user in range(n_users):
            senders.received[site] += power[user] * gains[site, user]
            summed[user] += gains[site, user]
    for user in range(n_users):
        for k in range(1, beliefs.sources.shape[2]):
            site = beliefs.sources[env, user, k]
            senders.rivals[site] += 1
            senders.claims[site] += abs(weights[user]) * gains[site, user]
    return senders, summed


@kernel
def _alone(beliefs: Beliefs, env: int, user: int, power: np.ndarray) -> Alone:
    master, antennas = beliefs.sources[env, user, 0], beliefs.errors.shape[3]
    H, errors = (
        beliefs.H[env, master * antennas : (master + 1) * antennas],
        beliefs.errors[env, master],
    )
    # The covariance of all but the user's estimated signal, then the row of that signal.
    M = np.empty((antennas + 1, antennas), np.complex128)
    for a in range(antennas):
        M[antennas, a] = H[a, user].conjugate()
        for b in range(a + 1):
            entry = errors[user, a, b] + (a == b)
            for other in range(len(power)):
                if other != user:
                    entry += power[other] * (
                        H[a, other] * H[b, other].conjugate() + errors[other, a, b]
                    )
            M[a, b] = entry
    factor(M, antennas, antennas + 1)
    sinr = 0.0
    for a in range(antennas):
        sinr += squared(M[antennas, a])
    back_substitute(M, antennas, antennas)
    shares, interferer = np.zeros(len(power)), user
    for other in range(len(power)):
        if other != user:
            response = 0j
            for a in range(antennas):
                response += M[antennas, a] * H[a, other]
            # With these weights the whole disturbance equals the SINR.
            shares[other] = power[other] * squared(response) / (sinr + TINY)
            if shares[other] > shares[interferer]:
                interferer = other
    return Alone(sinr, shares, interferer)


@inlined
def _power_feature(power: float) -> float:
    """1 at full power and −1 at −30 dB. Off is one level lower."""
    return 1 + np.log10(power) / 1.5 if power > 0 else -4 / 3


@inlined
def harm_feature(harm: float, worth: float) -> float:
    """A user's own utility may give negative weights, and so a negative harm or worth."""
    return np.log10(max(harm, 0.0) / (abs(worth) + TINY) + 0.01)


@inlined
def best_power_feature(sinr_at_full_power: float, harm: float, worth: float) -> float:
    """Of the power p with the most worth · log2(1 + p · SINR at full power) − p · harm."""
    best = worth / (np.log(2.0) * max(harm, 1e-100)) - 1 / (sinr_at_full_power + TINY)
    return _power_feature(min(max(best, LEAST_POWER), 1.0))


@inlined
def _last_step(own: Any, last: Any, links: np.ndarray, worth: float, sinr_alone: float) -> None:
    sinr = last.sinr_at_full_power if last.sinr_at_full_power > 0 else sinr_alone
    load = 0.0
    for k in range(len(links)):
        load += load_of(links[k].bits)
    own.last_power, own.last_rate = _power_feature(last.power), last.rate / 2 - 1.5
    own.last_sinr, own.last_load = np.log10(sinr) - 1, load / 2
    own.harm = harm_feature(last.harm, worth)
    own.best_power = best_power_feature(sinr, last.harm, worth)


@inlined
def _hearing(
    x: Any,
    beliefs: Beliefs,
    env: int,
    site: int,
    user: int,
    power: np.ndarray,
    received: float,
    alone: Alone,
) -> None:
    """Set the features that tell how well the candidate `site` hears, in the long run."""
    gains, antennas = beliefs.gains[env, site], beliefs.errors.shape[3]
    error = overlap = 0.0
    for a in range(antennas):
        error += beliefs.errors[env, site, user, a, a].real / antennas
    error = min(error, gains[user])
    for other in range(len(power)):
        overlap += alone.shares[other] * power[other] * gains[other]
    others = max(received - power[user] * gains[user], 1.0)
    master = beliefs.sources[env, user, 0]
    x.candidate_gain = 1 + np.log10(gains[user] / (beliefs.gains[env, master, user] + TINY))
    x.candidate_sinr = 1 + np.log10((gains[user] - error) / (others + error))
    x.estimate_error, x.dcc = error / (gains[user] + TINY), beliefs.dcc[env, site, user]
    x.overlap, x.hears_interferer = 2 * np.sqrt(overlap / received), -BOUND
    if alone.interferer != user:
        heard = power[alone.interferer] * gains[alone.interferer]
        x.hears_interferer = np.log10(heard / max(received - heard, 1.0)) / 2


@inlined
def _last_link(x: Any, link: Any) -> None:
    x.last_asked, x.last_bits = load_of(link.asked), load_of(link.bits)
    x.worth, x.exact_worth = gain_feature(link.worth), gain_feature(link.exact_worth)
    x.next_bit_worth = 2 * gain_feature(link.next_bit_worth)
    x.predictable_bits = link.predictable_bits / 4
