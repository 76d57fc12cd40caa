"""The pairs of λ and N_C that searches try."""

import numpy as np
from numpy.typing import ArrayLike

from mcpgym.baselines.replay import Table, pair_bits
from mcpgym.tasks.backhaul.env import MCPBackhaulEnv

_ALL_COUNTS_UP_TO = 24
_COARSE_COUNTS = 12


def cluster_counts(n_sites: int) -> list[int]:
    """The values of N_C that searches try: all, or an even dozen on a large network."""
    count = n_sites if n_sites <= _ALL_COUNTS_UP_TO else _COARSE_COUNTS
    return [round(value) for value in np.linspace(1, n_sites, count)]


def sweep_grid(env: MCPBackhaulEnv, *, truth: bool) -> Table:
    """Every grid action on the present channel. Without `truth`, both utilities are estimates."""
    found = env.sweep(None, cluster_counts(env.n_sites), true_utility=truth)
    true_utility = found["true_utility" if truth else "utility"]
    pairs = pair_bits(found["clusters"].reshape(-1, env.n_sites), env.scenario.backhaul)
    return Table(found["utility"].ravel(), true_utility.ravel(), found["load"].ravel(), pairs)


def grid_actions(lams: ArrayLike, n_sites: int) -> tuple[np.ndarray, np.ndarray]:
    """λ and N_C of each candidate, in the order of a flattened sweep."""
    lam, n_clusters = np.meshgrid(lams, cluster_counts(n_sites), indexing="ij")
    return lam.ravel(), n_clusters.ravel()
