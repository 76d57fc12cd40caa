"""Short lists of actions worth scoring, out of the L^N_B that L values of λ give.

A candidate is a row of levels: for each site, an index into the rising values of λ. A list starts
with the candidate that has no link.
"""

import numpy as np


def best_for_each_load(utility: np.ndarray, links: np.ndarray) -> np.ndarray:
    """(K + 1, N_B): row k has the most utility of all actions with exactly k links in total.

    Sites do not affect each other, so this is a knapsack problem with one choice for each site,
    which dynamic programming solves exactly. A total that no action has gets a row without links.

    Args:
        utility, links: (L, N_B) of each site at each level. The last level has the fewest links.
    """
    n_levels, n_sites = links.shape
    # Reversed, so that of two equal levels the one with the larger λ wins.
    utility, links = utility[::-1], np.maximum(links - links[-1], 0)[::-1]
    best, choices = np.zeros(1), []
    for site in range(n_sites):
        options = np.full((n_levels, len(best) + links[:, site].max()), -np.inf)
        for level, count in enumerate(links[:, site].tolist()):
            options[level, count : count + len(best)] = best + utility[level, site]
        choices.append(options.argmax(axis=0))
        best = options.max(axis=0)

    levels = np.empty((len(best), n_sites), np.int64)
    left = np.where(np.isfinite(best), np.arange(len(best)), 0)
    for site in reversed(range(n_sites)):
        levels[:, site] = choices[site][left]
        left = left - links[levels[:, site], site]
    return n_levels - 1 - levels


def scaled_levels(offsets: np.ndarray, n_levels: int) -> np.ndarray:
    """(..., C, N_B): every action in which site b is `offsets[b]` levels above a common level.

    As the common level falls, one site after another rounds to its next level down. Each such move
    gives a candidate, from λ = ∞ at all sites to λ = 0.
    """
    n_sites = offsets.shape[-1]
    fall = (offsets[..., None] + np.arange(n_levels - 1)).reshape(*offsets.shape[:-1], -1)
    moving = np.argsort(fall, axis=-1, kind="stable") // (n_levels - 1)
    moves = np.zeros((*moving.shape[:-1], moving.shape[-1] + 1, n_sites), np.int16)
    moves[..., 1:, :] = moving[..., None] == np.arange(n_sites)
    return n_levels - 1 - moves.cumsum(axis=-2, dtype=np.int16)
