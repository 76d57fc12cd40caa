"""Links chosen by their gain in sum rate, and the env's `scheme="forward"`.

A link brings one site's samples to another, and changes only the rates of the receiver's users.
At a fixed price the sites therefore choose independently.
"""

import numpy as np

from mcpgym._numba import in_place, inlined, kernel
from mcpgym.algorithms.forward.clusters import MOVES_PER_SITE, SIGNIFICANT, load_cluster
from mcpgym.algorithms.forward.tableau import (
    NONE,
    Tableau,
    add,
    adopt,
    restart,
    track,
    try_sites,
    write_weights,
)


@in_place
def load_site(t: Tableau, site: int, sources: np.ndarray) -> None:
    """Make S the sites marked in `sources`, with the users of `site` at home.

    Starting afresh after a drop or swap keeps rounding errors from piling up.
    """
    restart(t)
    adopt(t, site)
    for source in range(len(sources)):
        if sources[source]:
            add(t, source)


@inlined
def best_addition(t: Tableau, leaving: int) -> tuple[float, int, float]:
    """The best site to add after dropping `leaving` (or NONE).

    Returns the factor by which the product of MSEs changes, the site, and the drop's own factor.
    """
    alone = try_sites(t, leaving, t.mse, t.ratio)
    best, newcomer = np.inf, NONE
    for site in range(len(t.ratio)):
        if t.ratio[site] < best:
            best, newcomer = t.ratio[site], site
    return best, newcomer, alone


@in_place
def best_removals(
    t: Tableau, clusters: np.ndarray, label: int
) -> tuple[float, int, float, int, int]:
    """Among links from outside the cluster `label`, the cheapest drop and the best swap.

    Returns (factor, source) of the drop, then (factor, old source, new source) of the swap.
    """
    drop = swap = np.inf
    dropped = old = new = NONE
    for source in range(len(clusters)):
        if t.chosen[source] and clusters[source] != label:
            factor, newcomer, alone = best_addition(t, source)
            if alone < drop:
                drop, dropped = alone, source
            if factor < swap:
                swap, old, new = factor, source, newcomer
    return drop, dropped, swap, old, new


@kernel
def cluster_equalizer(t: Tableau, clusters: np.ndarray, W: np.ndarray) -> None:
    """Write each cluster's own LMMSE equalizer into W. The tableau must track every user."""
    for label in range(clusters.max() + 1):
        load_cluster(t, clusters, label)
        write_weights(t, W)


@inlined
def _search_links(
    t: Tableau, clusters: np.ndarray, site: int, price: float, sources: np.ndarray
) -> tuple[int, bool]:
    """Leave in S the sources of `site`, which the tableau must track. `sources` is scratch.

    The site adds its best link while that gains more than the price, then makes its best drop or
    swap and tries adding again. Returns the number of changes, and whether it ended by itself.
    """
    for source in range(len(clusters)):
        sources[source] = price == 0.0 or clusters[source] == clusters[site]
    load_site(t, site, sources)
    if price == 0.0:
        return 0, True
    break_even = np.exp2(-price)
    for changes in range(MOVES_PER_SITE * len(clusters)):
        factor, new, _alone = best_addition(t, NONE)
        if factor < break_even * SIGNIFICANT:
            sources[new] = True
            add(t, new)
            continue
        drop, dropped, swap, old, new = best_removals(t, clusters, clusters[site])
        if drop * break_even < min(swap, SIGNIFICANT):
            sources[dropped] = False
        elif swap < SIGNIFICANT:
            sources[old], sources[new] = False, True
        else:
            return changes, True
        load_site(t, site, sources)
    return MOVES_PER_SITE * len(clusters), False


@kernel
def priced_links(
    t: Tableau,
    H: np.ndarray,
    serving: np.ndarray,
    clusters: np.ndarray,
    prices: np.ndarray,
    W: np.ndarray,
) -> tuple[int, bool]:
    """Write into W a local optimum of sum rate − Σ_b prices[b] × b's links from other clusters.

    `prices` (N_B,) is in bit/s/Hz a link, from 0 to infinity. Returns the number of changes, and
    whether all searches ended by themselves.
    """
    n_sites = len(clusters)
    all_free = all_barred = True
    for price in prices:
        all_free &= price == 0.0
        all_barred &= price == np.inf
    if all_free or all_barred:  # nothing to choose, and a cluster's users share one factorization
        track(t, H, serving, NONE)
        cluster_equalizer(t, np.zeros(n_sites, np.int64) if all_free else clusters, W)
        return 0, True
    sources = np.empty(n_sites, np.bool_)
    changes, converged = 0, True
    for site in range(n_sites):
        track(t, H, serving, site)
        if t.first[-1] > 0:
            made, ended = _search_links(t, clusters, site, prices[site], sources)
            changes, converged = changes + made, converged and ended
            write_weights(t, W)
    return changes, converged
