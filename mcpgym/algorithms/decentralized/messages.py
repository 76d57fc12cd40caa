"""The ways in which sites agree on something, and the count of what they send.

An all-reduce passes partial results up a spanning tree and the root's result back down. It is a
consensus that ends exactly, with the same bits at every site, so one copy is simulated. The
count is of real scalars, once for each edge that they cross.
"""

import numpy as np

from mcpgym._numba import kernel
from mcpgym.algorithms.decentralized.graph import Graph, Tree


@kernel
def tree_sum(terms: np.ndarray, tree: Tree) -> np.ndarray:
    """The sum over sites of `terms` (N_B, n), which is used up as the sites' partial sums."""
    for place in range(len(tree.order) - 1, 0, -1):
        site = tree.order[place]
        parent = tree.parent[site]
        for i in range(terms.shape[1]):
            terms[parent, i] += terms[site, i]
    return terms[tree.order[0]]


@kernel
def tree_max(values: np.ndarray, tree: Tree) -> float:
    """The largest of `values` (N_B,), which is used up likewise."""
    for place in range(len(tree.order) - 1, 0, -1):
        site = tree.order[place]
        values[tree.parent[site]] = max(values[tree.parent[site]], values[site])
    return values[tree.order[0]]


class Messages:
    """The traffic of one run over a graph; `scalars` is the count so far."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.scalars = 0.0

    def flooded(self, scalars: float) -> None:
        """Count values that go from the sites that hold them to all others."""
        self.scalars += float(scalars) * (self.graph.n_sites - 1)

    def all_reduced(self, scalars: float) -> None:
        """Count values that went up the tree and down again."""
        self.flooded(2 * scalars)

    def relay_cost(self, needs: np.ndarray) -> float:
        """The edges that one scalar from each site b crosses to reach all c with `needs[b, c]`.

        A site sends it along shortest paths, or floods it if that is cheaper.
        """
        along_paths = (self.graph.hops * needs).sum(axis=1)
        return float(np.minimum(along_paths, self.graph.n_sites - 1).sum())

    def total(self, terms: np.ndarray) -> np.ndarray:
        """The exact sum of real `terms` (N_B, ...) over the sites, by one all-reduce."""
        self.all_reduced(terms[0].size)
        partial = np.array(terms, dtype=np.float64, order="C").reshape(len(terms), -1)
        return tree_sum(partial, self.graph.tree).reshape(terms.shape[1:])

    def averaged(self, terms: np.ndarray, rounds: int) -> np.ndarray:
        """Each site's own estimate (N_B, n) of the sum, after `rounds` of consensus averaging."""
        self.scalars += float(rounds * self.graph.adjacency.sum() * terms.shape[1])
        for _ in range(rounds):
            terms = self.graph.mixing @ terms
        return terms * self.graph.n_sites
