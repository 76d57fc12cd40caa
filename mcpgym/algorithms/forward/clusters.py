"""Clusters chosen for their sum rate: greedy growth, and local search among balanced partitions.

Each cluster decodes its users with the LMMSE equalizer on its own antennas, and all other users
interfere. The tableau passed in must track every user.
"""

import numpy as np

from mcpgym._numba import in_place, kernel
from mcpgym.algorithms.forward.tableau import NONE, Tableau, add, adopt, restart, try_sites

# A change is a gain if it lowers a product of MSEs by this factor, about 1e-7 bit/s/Hz.
SIGNIFICANT = 1.0 - 1e-7
MOVES_PER_SITE = 10


@in_place
def load_cluster(t: Tableau, clusters: np.ndarray, label: int) -> None:
    """Make S the cluster `label`, with its users at home."""
    restart(t)
    for site in range(len(clusters)):
        if clusters[site] == label:
            adopt(t, site)
    for site in range(len(clusters)):
        if clusters[site] == label:
            add(t, site)


@kernel
def grow_clusters(
    t: Tableau, sizes: np.ndarray, starts: np.ndarray, net_gain: bool, clusters: np.ndarray
) -> np.ndarray:
    """Fill `clusters` one after another, each from the first free site in `starts`.

    The next member is the free site that gives the cluster the largest sum rate. With `net_gain`,
    the rate which that site had on its own is deducted. Returns the tracked users' MSE.
    """
    n_sites = len(clusters)
    mse, own_rate, ratio = np.empty(len(t.mse)), np.zeros(n_sites), t.ratio
    for site in range(n_sites):
        clusters[site] = NONE
        restart(t)
        add(t, site)
        for u in range(t.first[site], t.first[site + 1]):
            mse[u] = t.mse[u]
            own_rate[site] -= np.log(mse[u])
    cursor = 0
    for label in range(len(sizes)):
        while clusters[starts[cursor]] != NONE:
            cursor += 1
        newcomer = starts[cursor]
        restart(t)
        for size in range(sizes[label]):
            if size:
                try_sites(t, NONE, mse, ratio)
                newcomer, best = NONE, 0.0
                for site in range(n_sites):
                    if clusters[site] == NONE:
                        loss = ratio[site] if net_gain else np.log(ratio[site]) - own_rate[site]
                        if newcomer == NONE or loss < best:
                            newcomer, best = site, loss
            clusters[newcomer] = label
            adopt(t, newcomer)
            add(t, newcomer)
            for u in range(t.first[-1]):
                if clusters[t.owner[u]] == label:
                    mse[u] = t.mse[u]
    return mse


@kernel
def balance_clusters(
    t: Tableau, n_clusters: int, seed: int, clusters: np.ndarray
) -> tuple[int, bool]:
    """Fill `clusters` with a partition whose sizes differ by at most one.

    From greedy clusters (`seed` picks the first site), take the best exchange of two sites, or
    move of one to a smaller cluster, until none raises the sum rate. Returns the number of
    changes, and whether the search ended by itself.
    """
    n_sites = len(clusters)
    if n_clusters == 1 or n_clusters == n_sites:
        for site in range(n_sites):
            clusters[site] = site % n_clusters
        return 0, True
    sizes, starts = np.empty(n_clusters, np.int64), np.empty(n_sites, np.int64)
    for label in range(n_clusters):
        sizes[label] = (n_sites + n_clusters - 1 - label) // n_clusters
    for k in range(n_sites):
        starts[k] = (seed % n_sites + k) % n_sites
    reference = grow_clusters(t, sizes, starts, True, clusters)

    # Each cluster's product of MSE / reference: as it is, with a site more, less, or exchanged.
    present, joined = np.empty(n_clusters), np.empty((n_clusters, n_sites))
    left, exchanged = np.empty(n_sites), np.empty((n_sites, n_sites))
    source = target = NONE
    for changes in range(MOVES_PER_SITE * n_sites):
        for label in range(n_clusters):
            if changes == 0 or label in (source, target):
                load_cluster(t, clusters, label)
                present[label] = try_sites(t, NONE, reference, joined[label])
                for site in range(n_sites):
                    if clusters[site] == label:
                        left[site] = try_sites(t, site, reference, exchanged[site])
        best, mover, partner = SIGNIFICANT, NONE, NONE
        for i in range(n_sites):
            for j in range(n_sites):
                here, there = clusters[i], clusters[j]
                before = present[here] * present[there]
                if here < there and exchanged[i, j] * exchanged[j, i] < best * before:
                    best = exchanged[i, j] * exchanged[j, i] / before
                    mover, partner, target = i, j, there
                if sizes[here] > sizes[there] and left[i] * joined[there, i] < best * before:
                    best = left[i] * joined[there, i] / before
                    mover, partner, target = i, NONE, there
        if mover == NONE:
            return changes, True
        source = clusters[mover]
        clusters[mover] = target
        if partner == NONE:
            sizes[source] -= 1
            sizes[target] += 1
        else:
            clusters[partner] = source
    return MOVES_PER_SITE * n_sites, False
