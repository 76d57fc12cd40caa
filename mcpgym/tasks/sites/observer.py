"""The observation of MCPSites-v0, which `MCPSitesEnv` specifies entry by entry."""

import numpy as np

from mcpgym._numba import kernel, next_job
from mcpgym._numba.arrays import total
from mcpgym._threads import run_on_threads
from mcpgym.algorithms.linear import members
from mcpgym.algorithms.quantised.kernels import decode, gather_site, link_gains
from mcpgym.algorithms.schemes.interface import KnownChannels
from mcpgym.envs.features import gradient_blocks, largest, lmmse_rate, queue_features
from mcpgym.envs.observations import BOUND, Observer, clip_features, feature_record
from mcpgym.envs.queues import Queues
from mcpgym.envs.scheme_receivers import ReferenceEqualizers, SchemeReceivers

SHOWN_LINKS = 6
SITE = feature_record(
    "capacity",
    "backlog",
    "free_capacity",
    "network_gain",
    "users",
    "rate_alone",
    "rate_full",
    ("gradient", SHOWN_LINKS),
    ("link_gain", SHOWN_LINKS),
)


class SitesObserver(Observer):
    """A row of features for each site."""

    def __init__(self, receivers: SchemeReceivers, queues: Queues) -> None:
        super().__init__(receivers.state, [SITE], receivers.state.radio.n_sites)
        self._receivers, self._queues = receivers, queues

    def update(self, rows: np.ndarray, threads: int) -> None:
        channel = (
            self._receivers.channels,
            self._receivers.references,
            self.state.utility.valuations,
        )
        queue = (self._queues.capacity, self._queues.backlog)
        run_on_threads(threads, _observe, rows, *channel, *queue, self.features)


@kernel
def _observe(
    counter: np.ndarray,
    rows: np.ndarray,
    channels: KnownChannels,
    references: ReferenceEqualizers,
    valuations: np.ndarray,
    capacity: np.ndarray,
    backlog: np.ndarray,
    features: np.ndarray,
) -> None:
    n_sites, n_users = features.shape[1], channels.serving.shape[1]
    while True:
        job = next_job(counter)
        if job >= len(rows):
            return
        env = rows[job]
        alone, full = np.zeros(n_sites), np.zeros(n_sites)
        for user, site in enumerate(channels.serving[env]):
            alone[site] += lmmse_rate(references.alone[env], channels.H[env], user)
            full[site] += lmmse_rate(references.full[env], channels.H[env], user)
        network_gain = np.arcsinh(2 * ((total(full) - total(alone)) / n_users - 3))
        queue = queue_features(capacity[env, 0], backlog[env, 0], n_sites)
        gradients = gradient_blocks(channels, env, references.alone[env])
        for site in range(n_sites):
            x, users = features[env, site].view(SITE)[0], members(channels.serving[env], site)
            x.capacity, x.backlog, x.free_capacity = queue
            x.network_gain = network_gain
            x.users = np.log2(1 + len(users) / channels.antennas) - 1
            x.rate_alone = np.arcsinh(alone[site] / max(len(users), 1) - 3)
            x.rate_full = np.arcsinh(full[site] / max(len(users), 1) - 6)
            sources = largest(gradients[site], SHOWN_LINKS)
            gains = _gains_alone(channels, env, site, sources, users, valuations[env])
            for k in range(SHOWN_LINKS):
                shown = k < len(sources)
                x.gradient[k] = np.log10(gradients[site, sources[k]]) if shown else -BOUND
                x.link_gain[k] = np.arcsinh(2 * gains[k]) if shown else 0.0
            clip_features(features[env, site])


@kernel
def _gains_alone(
    channels: KnownChannels,
    env: int,
    site: int,
    others: np.ndarray,
    users: np.ndarray,
    valuations: np.ndarray,
) -> np.ndarray:
    """The utility that an exact link from each of `others` would add as the site's only link."""
    sources = np.full(len(others) + 1, site)
    for k, other in enumerate(others):
        sources[k + 1] = other
    local = gather_site(channels.H[env], channels.R[env], channels.antennas, sources, users)
    return link_gains(
        local, decode(local, np.full(len(others), np.inf)), np.zeros(len(others)), valuations
    )
