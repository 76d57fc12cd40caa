"""The observation of MCPLinks-v0, which `MCPLinksEnv` specifies entry by entry."""

from typing import Any, NamedTuple

import numpy as np

from mcpgym._numba import in_place, inlined, kernel, next_job
from mcpgym._numba.arrays import indices
from mcpgym._threads import run_on_threads
from mcpgym.algorithms.linear import members
from mcpgym.algorithms.quantised.kernels import (
    gather_site,
)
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
from mcpgym.tasks.links.alone import Alone, decode_alone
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
    sender_demand: np.ndarray  # (n, N_B) the load asked for in the last interval
    sender_pressure: np.ndarray  # (n, N_B)
    links: np.ndarray  # (n, N_B, K) of LINK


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
        loads = (receivers.sender_demand, receivers.sender_pressure)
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
    everyone = indices(truth.serving.shape[1])
    while True:
        job = next_job(counter)
        if job >= len(rows):
            return
        env = rows[job]
        senders = _sender_features(beliefs.powers[env], known, env)
        expected = expected_links(beliefs, env, truth.serving[env], _distortions(known.links[env]))
        for site, sources in enumerate(beliefs.sources[env]):
            users, links = members(truth.serving[env], site), known.links[env, site]
            alone = decode_alone(beliefs, env, site, users, everyone)
            interferers, rows_of_site = (
                largest(alone.interferer_shares, INTERFERERS),
                features[env, site],
            )
            _describe_site(rows_of_site, len(users) / truth.antennas, alone, interferers, links)
            _describe_hearing(
                rows_of_site,
                beliefs.gains[env],
                beliefs.powers[env],
                sources,
                users,
                interferers,
                alone,
            )
            _describe_senders(rows_of_site, senders, sources)
            _describe_links(
                rows_of_site, links, expected.gain[site], expected.predictable_bits[site]
            )
        clip_features(features[env].reshape(-1))


@inlined
def _local(rows: np.ndarray, k: int) -> Any:
    """The LOCAL features in a site's row for its candidate k."""
    return rows[k, :_N_LOCAL].view(LOCAL)[0]


@in_place
def _describe_site(
    rows: np.ndarray,
    users_per_antenna: float,
    alone: Alone,
    interferers: np.ndarray,
    links: np.ndarray,
) -> None:
    load = 0.0
    for link in links:
        load += link.load
    users, rate = np.log2(1 + users_per_antenna) - 1, np.arcsinh(alone.rate - 3)
    last_load = np.arcsinh(load / 2)
    for k in range(len(rows)):
        x = _local(rows, k)
        x.users, x.rate_alone, x.site_last_load = users, rate, last_load
        x.noise_share = alone.noise_share
        for i in range(INTERFERERS):
            present = i < len(interferers)
            x.interferer_share[i] = alone.interferer_shares[interferers[i]] if present else 0.0


@in_place
def _describe_hearing(
    rows: np.ndarray,
    all_gains: np.ndarray,
    powers: np.ndarray,
    sources: np.ndarray,
    users: np.ndarray,
    interferers: np.ndarray,
    alone: Alone,
) -> None:
    """How well each candidate hears the site's users and interferers, by its long-term gains."""
    for k in range(len(rows)):
        x, gains, power = _local(rows, k), all_gains[sources[k + 1]], powers[sources[k + 1]]
        innovation, overlap, own = 1.0, 0.0, 0.0
        for user in range(len(gains)):
            innovation += gains[user] * alone.mse[user]
            overlap += gains[user] * alone.error_shares[user]
        x.overlap = overlap / innovation
        for user in users:
            own += gains[user] / len(users)
        x.hears_user = _half_log_sinr(own, power)
        for i in range(INTERFERERS):
            present = i < len(interferers)
            x.hears_interferer[i] = (
                _half_log_sinr(gains[interferers[i]], power) if present else -BOUND
            )


@inlined
def _half_log_sinr(gain: float, power: float) -> float:
    """In the features' single precision, whose logarithm is quicker."""
    return np.log(np.float32(gain / max(power - gain, 1.0))) * (0.5 / np.log(10.0))


@in_place
def _describe_senders(rows: np.ndarray, senders: np.ndarray, sources: np.ndarray) -> None:
    for k in range(len(rows)):
        x, sender = _local(rows, k), senders[sources[k + 1]]
        x.capacity, x.backlog = sender.capacity, sender.backlog
        x.free_capacity, x.candidate_power = sender.free_capacity, sender.candidate_power
        x.sender_last_load, x.sender_pressure = sender.sender_last_load, sender.sender_pressure


@in_place
def _describe_links(
    rows: np.ndarray, links: np.ndarray, expected_gain: np.ndarray, expected_bits: np.ndarray
) -> None:
    for k, link in enumerate(links):
        x = _local(rows, k)
        x.last_load, x.freshness = link.load, 1 / link.age
        x.worth, x.exact_worth = gain_feature(link.worth), gain_feature(link.exact_worth)
        x.predictable_bits = link.predictable_bits / 4
        _keep_expectation(x, link.age)
        x.expected_gain = gain_feature(expected_gain[k])
        x.expected_predictable_bits = expected_bits[k] / 4


@inlined
def _keep_expectation(x: Any, age: float) -> None:
    """Note what the site expected when it last had the link. `x` is still the last interval's."""
    if age == 1:
        x.expected_gain_then = x.expected_gain
        x.expected_predictable_bits_then = x.expected_predictable_bits
    elif age == np.inf:
        x.expected_gain_then = x.expected_predictable_bits_then = 0.0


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
        x.sender_last_load = np.arcsinh(known.sender_demand[env, site] / 2)
        x.candidate_power = np.log10(powers[site]) - 2
        x.sender_pressure = 6 * known.sender_pressure[env, site]
    return rows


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
