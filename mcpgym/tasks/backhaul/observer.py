"""The observation of MCPBackhaul-v0, which `MCPBackhaulEnv` specifies entry by entry.

The constants centre and scale each entry on the default scenario. Off it, asinh keeps the entries
small without making different values look alike.
"""

import numpy as np

from mcpgym._numba import kernel, next_job
from mcpgym._numba.arrays import label_count, label_sizes
from mcpgym._threads import run_on_threads
from mcpgym.algorithms.linear import isolate_clusters
from mcpgym.algorithms.schemes.interface import KnownChannels
from mcpgym.algorithms.sparse.spectral import kmeans
from mcpgym.envs.features import gradient_blocks, lmmse_rate, queue_features
from mcpgym.envs.observations import Observer, clip_features, feature_record
from mcpgym.envs.queues import Queues
from mcpgym.envs.scheme_receivers import ReferenceEqualizers, SchemeReceivers

SUMMARY = feature_record(
    "capacity",
    "backlog",
    "free_capacity",
    "rate_alone",
    "full_cooperation_gain",
    "wanted_links",
    "strongly_wanted_links",
    "large_clusters_links",
    "large_clusters_gain",
    "small_clusters_links",
    "small_clusters_gain",
    "last_n_clusters",
)


class SummaryObserver(Observer):
    """Twelve numbers for the whole network."""

    def __init__(self, receivers: SchemeReceivers, queues: Queues) -> None:
        super().__init__(receivers.state, [SUMMARY])
        self._receivers, self._queues = receivers, queues

    def update(self, rows: np.ndarray, threads: int) -> None:
        receivers, queues = self._receivers, self._queues
        channel = (receivers.channels, receivers.references, receivers.clusters)
        run_on_threads(
            threads, _summarise, rows, *channel, queues.capacity, queues.backlog, self.features
        )


@kernel
def _summarise(
    counter: np.ndarray,
    rows: np.ndarray,
    channels: KnownChannels,
    references: ReferenceEqualizers,
    last_clusters: np.ndarray,
    capacities: np.ndarray,
    backlogs: np.ndarray,
    features: np.ndarray,
) -> None:
    n_sites = last_clusters.shape[1]
    while True:
        job = next_job(counter)
        if job >= len(rows):
            return
        env = rows[job]
        H, x = channels.H[env], features[env].view(SUMMARY)[0]
        queue = queue_features(capacities[env, 0], backlogs[env, 0], n_sites)
        x.capacity, x.backlog, x.free_capacity = queue

        alone, full = _mean_rate(references.alone[env], H), _mean_rate(references.full[env], H)
        x.rate_alone = np.arcsinh(alone - 3)
        x.full_cooperation_gain = np.arcsinh(2 * (full - alone - 3))
        wanted = strongly_wanted = 0
        for norm in gradient_blocks(channels, env, references.alone[env]).flat:
            wanted += norm > 3
            strongly_wanted += norm > 10
        x.wanted_links = np.arcsinh(wanted / n_sites - 3.3)
        x.strongly_wanted_links = np.arcsinh(2 * (strongly_wanted / n_sites - 0.85))

        joined, rate = _try_partition(channels, env, (n_sites + 3) // 4)
        x.large_clusters_links = np.arcsinh(10 * (joined - 0.6))
        x.large_clusters_gain = np.arcsinh(2 * (rate - alone - 1.4))
        joined, rate = _try_partition(channels, env, (n_sites + 1) // 2)
        x.small_clusters_links = np.arcsinh(10 * (joined - 0.25))
        x.small_clusters_gain = np.arcsinh(2 * (rate - alone - 0.5))
        x.last_n_clusters = 2 * (label_count(last_clusters[env]) - 0.5) / n_sites - 1
        clip_features(features[env])


@kernel
def _mean_rate(W: np.ndarray, H: np.ndarray) -> float:
    total = 0.0
    for user in range(len(W)):
        total += lmmse_rate(W, H, user)
    return total / len(W)


@kernel
def _try_partition(channels: KnownChannels, env: int, n_clusters: int) -> tuple[float, float]:
    """Of Table I's first partition: the share of site pairs that it joins, and the mean rate."""
    H, serving, antennas = channels.H[env], channels.serving[env], channels.antennas
    clusters = kmeans(channels.vectors[env], n_clusters, channels.seed[env])
    W = np.empty((H.shape[1], H.shape[0]), np.complex128)
    isolate_clusters(H, channels.R[env], antennas, serving, clusters, W)
    mesh_links = 0
    for size in label_sizes(clusters):
        mesh_links += size * (size - 1)
    return mesh_links / max(len(clusters) * (len(clusters) - 1), 1), _mean_rate(W, H)
