"""The best links that forward selection finds for each number of links, around given clusters."""

import math
from collections.abc import Iterator

import numpy as np

from mcpgym.algorithms.forward.budget import LOOKAHEAD, allot_links, best_sources
from mcpgym.algorithms.forward.clusters import balance_clusters
from mcpgym.algorithms.forward.priced import load_site
from mcpgym.algorithms.forward.tableau import NONE, new_tableau, track, write_weights
from mcpgym.algorithms.problem import Problem, relabel
from mcpgym.algorithms.solution import Solution
from mcpgym.algorithms.utility import utility_of_mse
from mcpgym.backhaul import Backhaul

# The most sites in a cluster, for each partition tried. Sizes between these add little.
_CLUSTER_SIZES = (2, 4, 7, 12, 20, 35, 60, 100)


class LinkChoices:
    """One candidate for each number of links between `clusters`, from 0 to `most_links`.

    Attributes:
        utility: (most_links + 1,) the best utility found with at most that many links.
    """

    def __init__(
        self, problem: Problem, clusters: np.ndarray, most_links: int, valuations: np.ndarray
    ) -> None:
        self.clusters, self._problem = clusters, problem
        self._tableau = new_tableau(problem.H, problem.antennas)
        n_sites = problem.n_sites
        most_links = min(most_links, n_sites**2 - int((np.bincount(clusters) ** 2).sum()))
        # A site may take twice its even share of the links, and a few more.
        depth = min(2 * (most_links // n_sites + LOOKAHEAD), most_links, n_sites)
        found = [self._search_site(site, depth, valuations) for site in range(n_sites)]
        self._site_utility, self._sources, ended = zip(*found, strict=True)
        self._converged = all(ended)
        self.utility = allot_links(self._site_utility, most_links)[0]

    def solution(self, links: int) -> Solution:
        """The equalizer that has the utility ``utility[links]``."""
        problem, tableau = self._problem, self._tableau
        W = np.empty(problem.H.shape[::-1], np.complex128)
        for site, count in enumerate(allot_links(self._site_utility, links)[1]):
            track(tableau, problem.H, problem.serving, site)
            load_site(tableau, site, self._sources[site][count])
            write_weights(tableau, W)
        return problem.solution(W, self.clusters, converged=self._converged)

    def _search_site(
        self, site: int, depth: int, valuations: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, bool]:
        """The site's utility and sources with 0 to `depth` links, and whether its search ended."""
        problem, tableau = self._problem, self._tableau
        utility, sources = np.empty(depth + 1), np.empty((depth + 1, problem.n_sites), np.bool_)
        track(tableau, problem.H, problem.serving, site)
        filled, _, ended = best_sources(tableau, self.clusters, site, utility, sources)
        own = valuations[problem.serving == site].view(np.recarray)
        if own.logarithmic.any() or (own.weight * own.data_share != 1).any():  # it left sum rates
            for count in range(filled):
                load_site(tableau, site, sources[count])
                errors = tableau.mse[: tableau.first[-1]]
                utility[count] = sum(map(utility_of_mse, errors, own))
        return utility[:filled], sources, ended


def balanced_partitions(
    problem: Problem, backhaul: Backhaul, most_load: float, seed: int
) -> Iterator[np.ndarray]:
    """Partitions into ever larger clusters of even size, while their links fit into `most_load`."""
    n_sites, tableau = problem.n_sites, new_tableau(problem.H, problem.antennas)
    counts = {math.ceil(n_sites / size) for size in (*_CLUSTER_SIZES, n_sites)} - {n_sites}
    for count in sorted(counts, reverse=True):
        clusters = np.arange(n_sites) % count
        if cluster_load(clusters, backhaul) > most_load:
            return
        track(tableau, problem.H, problem.serving, NONE)
        balance_clusters(tableau, count, seed, clusters)
        yield relabel(clusters)


def cluster_load(clusters: np.ndarray, backhaul: Backhaul) -> float:
    """The load of the links inside the clusters."""
    sizes = np.bincount(clusters)
    links = sizes * (sizes - 1) if backhaul.intra_model == "mesh" else sizes - 1
    return backhaul.intra_weight * int(links.sum())
