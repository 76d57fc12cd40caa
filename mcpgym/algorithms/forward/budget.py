"""Forward selection under one budget of links for all sites.

Taking the network's best link each time overlooks links that pay only together, as when a site has
two interferers to cancel. So each site finds its best sources for 0, 1, 2, ... links, and dynamic
programming divides the budget.
"""

from collections.abc import Sequence

import numpy as np

from mcpgym._numba import kernel
from mcpgym.algorithms.forward.clusters import MOVES_PER_SITE, SIGNIFICANT
from mcpgym.algorithms.forward.priced import best_addition, best_removals, load_site
from mcpgym.algorithms.forward.tableau import NONE, Tableau, add, track, write_weights
from mcpgym.algorithms.problem import Problem

# How many links beyond those allotted to it each site must have looked.
LOOKAHEAD = 3


@kernel
def best_sources(
    t: Tableau, clusters: np.ndarray, site: int, rates: np.ndarray, sources: np.ndarray
) -> tuple[int, int, bool]:
    """Fill `sources[k]` with the best k links found for `site`, and `rates[k]` with its sum rate.

    It adds the best link, swaps while that helps, and steps back whenever a drop beats the set it
    had found with one link less. The tableau must track the site. Returns the entries filled (fewer
    than asked if no link gains), the number of changes, and whether the search ended by itself.
    """
    n_sites = len(clusters)
    present = np.empty(n_sites, np.bool_)
    for source in range(n_sites):
        present[source] = clusters[source] == clusters[site]
    load_site(t, site, present)
    k = filled = 0
    for changes in range(MOVES_PER_SITE * n_sites * len(rates)):
        rates[k], filled = 0.0, max(filled, k + 1)
        for u in range(t.first[-1]):
            rates[k] -= np.log2(t.mse[u])
        for source in range(n_sites):
            sources[k, source] = present[source]
        drop, dropped, swap, old, new = best_removals(t, clusters, clusters[site])
        if swap < SIGNIFICANT:
            present[old], present[new] = False, True
        elif k > 0 and rates[k] - np.log2(drop / SIGNIFICANT) > rates[k - 1]:
            present[dropped] = False
            k -= 1
        else:
            factor, new, _alone = best_addition(t, NONE)
            k += 1
            if k < filled and rates[k] >= rates[k - 1] - np.log2(factor):
                for source in range(n_sites):
                    present[source] = sources[k, source]
            elif k < len(rates) and factor < SIGNIFICANT:
                present[new] = True
                add(t, new)
                continue
            else:
                return filled, changes, True
        load_site(t, site, present)
    return filled, MOVES_PER_SITE * n_sites * len(rates), False


def allot_links(values: Sequence[np.ndarray], links: int) -> tuple[np.ndarray, list[int]]:
    """Maximise Σ_b values[b][k_b] with Σ_b k_b ≤ `links`.

    Returns the maximum for each budget from 0 to `links`, and the k_b for the last.
    """
    totals, choices = np.zeros(links + 1), []
    for site_values in values:
        options = np.full((min(len(site_values), links + 1), links + 1), -np.inf)
        for k, option in enumerate(options):
            option[k:] = totals[: links + 1 - k] + site_values[k]
        totals = options.max(axis=0)
        choices.append(options.argmax(axis=0).astype(np.int16))
    allotted = []
    for choice in reversed(choices):
        allotted.append(int(choice[links]))
        links -= allotted[-1]
    return totals, allotted[::-1]


def budgeted_links(
    t: Tableau, problem: Problem, clusters: np.ndarray, links: int, price: float, W: np.ndarray
) -> tuple[int, bool]:
    """Write into W a local optimum of sum rate − price × links, within the budget `links`.

    Returns the number of changes tried, and whether all searches ended by themselves.
    """
    n_sites = problem.n_sites
    # Most sites need few links, so only those that get near the end of their list extend it.
    depths = np.full(n_sites, 2 * (links // n_sites + LOOKAHEAD))
    values, sources = [np.empty(0)] * n_sites, [np.empty(0)] * n_sites
    pending = np.arange(n_sites)
    changes, converged = 0, True
    while len(pending):
        for site in pending.tolist():
            length = min(depths[site], links, n_sites) + 1
            rates, sources[site] = np.empty(length), np.empty((length, n_sites), np.bool_)
            track(t, problem.H, problem.serving, site)
            filled, tried, ended = best_sources(t, clusters, site, rates, sources[site])
            values[site] = rates[:filled] - price * np.arange(filled)
            changes, converged = changes + tried, converged and ended
        allotted = allot_links(values, links)[1]
        pending = np.flatnonzero(depths - allotted < LOOKAHEAD)
        depths[pending] *= 2
    for site, count in enumerate(allotted):
        track(t, problem.H, problem.serving, site)
        load_site(t, site, sources[site][count])
        write_weights(t, W)
    return changes, converged
