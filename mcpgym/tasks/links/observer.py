"""The observation of MCPLinks-v0, which `MCPLinksEnv` specifies entry by entry."""

from typing import Any, NamedTuple

import numpy as np

from mcpgym._numba import copy_into, inlined, kernel, next_job
from mcpgym._numba.arrays import total
from mcpgym._threads import run_on_threads
from mcpgym.algorithms.linear import covariance, full_lmmse, members
from mcpgym.algorithms.quantised.kernels import (
    gather_site,
)
from mcpgym.algorithms.utility import rate_of_mse
from mcpgym.envs.features import largest, queue_features
from mcpgym.envs.link_features import (
    GLOBAL,
    gain_feature,
    observe_links,
    show_network,
    with_network,
)
from mcpgym.envs.observations import BOUND, Observer, clip_features, feature_record
from mcpgym.envs.state import Truth
from mcpgym.tasks.links.beliefs import Beliefs
from mcpgym.tasks.links.expectations import expected_links
from mcpgym.tasks.links.receivers import LinksReceivers

INTERFERERS = 4
LOCAL = feature_record(
    "users",
    "rate_alone",
    "noise_share",
    ("interferer_share", INTERFERERS),
    "site_last_load",
    "hears_user",
    ("hears_interferer", INTERFERERS),
    "candidate_power",
    "overlap",
    "capacity",
    "backlog",
    "free_capacity",
    "sender_last_load",
    "sender_pressure",
    "last_load",
    "freshness",
    "worth",
    "exact_worth",
    "predictable_bits",
    "expected_gain",
    "expected_predictable_bits",
    "expected_gain_then",
    "expected_predictable_bits_then",
)
_N_LOCAL = LOCAL.itemsize // 4


class QueuesAndLinks(NamedTuple):
    """What the sites of n envs know of the backhaul and of their earlier links."""

    capacity: np.ndarray  # (n, N_B) by sender
    backlog: np.ndarray  # (n, N_B)
    sender_load: np.ndarray  # (n, N_B) in the last interval
    sender_pressure: np.ndarray  # (n, N_B)
    links: np.ndarray  # (n, N_B, K) of LINK


class Alone(NamedTuple):
    """How a site fares on its own antennas. Shares are means over its users."""

    rate: float  # the mean over its users
    noise_share: float  # of noise in the disturbance: interference plus noise
    interferer_shares: np.ndarray  # (N_U,) of each other user in the disturbance
    error_shares: np.ndarray  # (N_U,) of each user's symbol in the MSE
    mse: np.ndarray  # (N_U,) with which the site could estimate any user's symbol


class LinksObserver(Observer):
    """A row of features for each site and candidate."""

    def __init__(self, receivers: LinksReceivers) -> None:
        state, shape = receivers.state, receivers.links.shape[1:]
        self._global = state.scenario.observation_mode != "local"
        super().__init__(state, (LOCAL, GLOBAL) if self._global else (LOCAL,), *shape)
        self._receivers = receivers
        self.space = with_network(self.space, state, shape)

    def update(self, rows: np.ndarray, threads: int) -> None:
        receivers, queues = self._receivers, self._receivers.queues
        capacity, backlog = queues.by_sender(queues.capacity), queues.by_sender(queues.backlog)
        loads = (receivers.sender_load, receivers.sender_pressure)
        known = QueuesAndLinks(capacity, backlog, *loads, receivers.links)
        inputs = (rows, receivers.beliefs, self.state.truth)
        run_on_threads(threads, _observe_locally, *inputs, known, self.features)
        if self._global:
            run_on_threads(threads, _observe_globally, *inputs, receivers.links, self.features)

    def observation(self, rows: int | slice) -> Any:
        observation, beliefs = super().observation(rows), self._receivers.beliefs
        return show_network(
            observation, beliefs.gains[rows], beliefs.sources[rows], self.state.serving[rows]
        )


@kernel
def _observe_locally(
    counter: np.ndarray,
    rows: np.ndarray,
    beliefs: Beliefs,
    truth: Truth,
    known: QueuesAndLinks,
    features: np.ndarray,
) -> None:
    """Of `truth`, only the sizes and the association are used: it holds the true channel."""
    while True:
        job = next_job(counter)
        if job >= len(rows):
            return
        env = rows[job]
        senders = _sender_features(beliefs.powers[env], known, env)
        expected = expected_links(beliefs, env, truth.serving[env], _distortions(known.links[env]))
        for site, sources in enumerate(beliefs.sources[env]):
            users, links = members(truth.serving[env], site), known.links[env, site]
            own = slice(site * truth.antennas, (site + 1) * truth.antennas)
            alone = _alone(beliefs.H[env, own], _site_error(beliefs, env, site), users)
            interferers = largest(alone.interferer_shares, INTERFERERS)
            n_users = np.log2(1 + len(users) / truth.antennas) - 1
            rate, last_load = np.arcsinh(alone.rate - 3), np.arcsinh(_total_load(links) / 2)
            for k, link in enumerate(links):
                row, sender = features[env, site, k, :_N_LOCAL], senders[sources[k + 1]]
                x = row.view(LOCAL)[0]
                x.users, x.rate_alone, x.site_last_load = n_users, rate, last_load
                x.noise_share = alone.noise_share
                _hearing(x, beliefs.gains[env, sources[k + 1]], users, interferers, alone)
                x.capacity, x.backlog = sender.capacity, sender.backlog
                x.free_capacity, x.candidate_power = sender.free_capacity, sender.candidate_power
                x.sender_last_load = sender.sender_last_load
                x.sender_pressure = sender.sender_pressure
                x.last_load, x.freshness = link.load, 1 / link.age
                x.worth, x.exact_worth = gain_feature(link.worth), gain_feature(link.exact_worth)
                x.predictable_bits = link.predictable_bits / 4
                _keep_expectation(x, link.age)
                x.expected_gain = gain_feature(expected.gain[site, k])
                x.expected_predictable_bits = expected.predictable_bits[site, k] / 4
                clip_features(row)


@inlined
def _keep_expectation(x: Any, age: float) -> None:
    """Note what the site expected when it last had the link. `x` is still the last interval's."""
    if age == 1:
        x.expected_gain_then = x.expected_gain
        x.expected_predictable_bits_then = x.expected_predictable_bits
    elif age == np.inf:
        x.expected_gain_then = x.expected_predictable_bits_then = 0.0


@kernel
def _total_load(links: np.ndarray) -> float:
    load = 0.0
    for link in links:
        load += link.load
    return load


@kernel
def _distortions(links: np.ndarray) -> np.ndarray:
    distortions = np.empty(links.shape)
    for site in range(len(links)):
        for k in range(links.shape[1]):
            distortions[site, k] = links[site, k].distortion
    return distortions


@kernel
def _sender_features(powers: np.ndarray, known: QueuesAndLinks, env: int) -> np.ndarray:
    """(N_B,) of LOCAL: rows in which only the features of each sender are set."""
    rows = np.empty(len(powers), LOCAL)
    for site, x in enumerate(rows):
        queue = queue_features(known.capacity[env, site], known.backlog[env, site], 1)
        x.capacity, x.backlog, x.free_capacity = queue
        x.sender_last_load = np.arcsinh(known.sender_load[env, site] / 2)
        x.candidate_power = np.log10(powers[site]) - 2
        x.sender_pressure = 6 * known.sender_pressure[env, site]
    return rows


@kernel
def _site_error(beliefs: Beliefs, env: int, site: int) -> np.ndarray:
    """(A, A): the covariance of all that the estimate misses at a site."""
    antennas = beliefs.site_errors.shape[2]
    error = np.zeros((antennas, antennas), np.complex128)
    if beliefs.achievable[env]:
        copy_into(error, beliefs.site_errors[env, site])
    for a in range(antennas):
        error[a, a] = beliefs.error_power[env, site * antennas + a]
    return error


@kernel
def _alone(H: np.ndarray, error: np.ndarray, users: np.ndarray) -> Alone:
    """From the rows of H at the site's own antennas, and the error's covariance there."""
    antennas, n_users = H.shape
    R = covariance(H)
    for a in range(antennas):
        for b in range(antennas):
            R[a, b] += error[a, b]
    W = full_lmmse(H, R)
    mse, interferer_shares, error_shares = np.ones(n_users), np.zeros(n_users), np.zeros(n_users)
    for user in range(n_users):
        for a in range(antennas):
            mse[user] -= (W[user, a] * H[a, user]).real
        mse[user] = min(max(mse[user], 1e-16), 1.0)
    rate, noise_share, leaks = 0.0, 0.0, np.empty(n_users)
    for user in users:
        noise = 1e-300  # a user that the site does not hear has no weights
        for a in range(antennas):
            for b in range(antennas):
                noise += (W[user, a] * ((a == b) + error[a, b]) * W[user, b].conjugate()).real
        for other in range(n_users):
            response = 0j
            for a in range(antennas):
                response += W[user, a] * H[a, other]
            leaks[other] = 0.0 if other == user else response.real**2 + response.imag**2
        disturbance = noise + total(leaks)
        for other in range(n_users):
            interferer_shares[other] += leaks[other] / (disturbance * len(users))
            error_shares[other] += leaks[other] / (mse[user] * len(users))
        error_shares[user] += mse[user] / len(users)
        rate += rate_of_mse(float(mse[user])) / len(users)
        noise_share += noise / (disturbance * len(users))
    return Alone(rate, noise_share, interferer_shares, error_shares, mse)


@inlined
def _hearing(
    x: Any, gains: np.ndarray, users: np.ndarray, interferers: np.ndarray, alone: Alone
) -> None:
    """Set the features that tell how well a candidate with these long-term `gains` hears."""
    power = innovation = 1.0
    overlap = own = 0.0
    for user in range(len(gains)):
        power += gains[user]
        innovation += gains[user] * alone.mse[user]
        overlap += gains[user] * alone.error_shares[user]
    x.overlap = overlap / innovation
    for user in users:
        own += gains[user] / len(users)
    x.hears_user = _half_log_sinr(own, power)
    for i in range(INTERFERERS):
        present = i < len(interferers)
        x.interferer_share[i] = alone.interferer_shares[interferers[i]] if present else 0.0
        x.hears_interferer[i] = _half_log_sinr(gains[interferers[i]], power) if present else -BOUND


@kernel
def _half_log_sinr(gain: float, power: float) -> float:
    return np.log(gain / max(power - gain, 1.0)) / (2 * np.log(10.0))


@kernel
def _observe_globally(
    counter: np.ndarray,
    rows: np.ndarray,
    beliefs: Beliefs,
    truth: Truth,
    links: np.ndarray,
    features: np.ndarray,
) -> None:
    while True:
        job = next_job(counter)
        if job >= len(rows):
            return
        env = rows[job]
        last = _distortions(links[env])
        for site, sources in enumerate(beliefs.sources[env]):
            users = members(truth.serving[env], site)
            local = gather_site(beliefs.H[env], beliefs.R[env], truth.antennas, sources, users)
            observe_links(local, last[site], truth.valuations[env], features[env, site], _N_LOCAL)
