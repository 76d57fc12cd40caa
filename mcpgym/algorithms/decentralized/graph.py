"""Which sites can send each other messages, and the routes that follow from that."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mcpgym import _checks

# Without positions, a site talks to this many of the sites that it is most strongly coupled to.
_STRONGEST = 3
# A round reads neighbours in groups of this size.
GROUP = 3


class Tree(NamedTuple):
    """A spanning tree: each site's parent, and the sites from the root outwards."""

    parent: np.ndarray
    order: np.ndarray


class Routes(NamedTuple):
    """All shortest paths to every site. Edges are directed; the last is a blank for padding."""

    tails: np.ndarray  # (edges,)
    heads: np.ndarray  # (edges,)
    reverse: np.ndarray  # (edges,) the edge the other way
    split: np.ndarray  # (edges, N_B) the part of the tail's traffic to a site that takes the edge
    slots: np.ndarray  # (N_B, N_B, slots) the edges at site b that lie on paths to site c
    used: np.ndarray  # (N_B, N_B) how many slots are no padding


@dataclass(frozen=True, eq=False)
class Graph:
    """A connected communication graph, given by the hops (N_B, N_B) between any two sites."""

    hops: np.ndarray

    @property
    def n_sites(self) -> int:
        return len(self.hops)

    @cached_property
    def adjacency(self) -> np.ndarray:
        return self.hops == 1

    @cached_property
    def tree(self) -> Tree:
        """The breadth-first tree of the most central site."""
        depth = self.hops[self.hops.max(axis=1).argmin()]
        parent = (self.adjacency & (depth < depth[:, None])).argmax(axis=1)
        return Tree(parent, np.argsort(depth, kind="stable"))

    @cached_property
    def routes(self) -> Routes:
        tails, heads = (np.append(ends, 0) for ends in np.nonzero(self.adjacency))
        blank = len(tails) - 1
        index = np.full_like(self.hops, blank)
        index[tails, heads] = np.arange(len(tails))
        closer = self.hops[heads] < self.hops[tails]
        choices = np.zeros(self.hops.shape)
        np.add.at(choices, tails, closer)
        on_path = self.hops[heads] != self.hops[tails]
        used = np.zeros_like(self.hops)
        np.add.at(used, tails, on_path)
        slots = np.full((*used.shape, GROUP * (used.max() // GROUP + 1)), blank)
        filled = np.zeros_like(used)
        for edge, tail in enumerate(tails):
            targets = np.flatnonzero(on_path[edge])
            slots[tail, targets, filled[tail, targets]] = edge
            filled[tail, targets] += 1
        split = closer / np.maximum(choices[tails], 1)
        return Routes(tails, heads, index[heads, tails], split, slots, used)

    @cached_property
    def mixing(self) -> np.ndarray:
        """Metropolis weights: one round of consensus averaging multiplies by this matrix."""
        degree = self.adjacency.sum(axis=1)
        weights = self.adjacency / (1 + np.maximum.outer(degree, degree))
        return weights + np.diag(1 - weights.sum(axis=1))


def communication_graph(
    n_sites: int, sites_m: np.ndarray | None, coupling: np.ndarray | None, edges: Any = None
) -> Graph:
    """The user's `edges`, else nearest neighbours by position, else by `coupling` (N_B, N_B)."""
    from scipy.sparse import csgraph

    if edges is not None:
        adjacency = _adjacency_of_edges(n_sites, edges)
    elif sites_m is not None:
        adjacency = _adjacency_by_position(sites_m)
    elif coupling is not None:
        adjacency = _adjacency_by_coupling(coupling)
    else:
        raise ValueError("a communication graph needs edges, site positions or a coupling")
    n_parts, part = csgraph.connected_components(adjacency, directed=False)
    if n_parts > 1:
        parts = ", ".join(str(np.flatnonzero(part == p).tolist()) for p in range(n_parts))
        raise ValueError(
            f"graph is disconnected: its {n_parts} components are the sites {parts}; "
            "add edges that join them"
        )
    hops = csgraph.shortest_path(adjacency, directed=False, unweighted=True)
    return Graph(np.ascontiguousarray(hops, dtype=np.int64))


def _adjacency_of_edges(n_sites: int, edges: Any) -> np.ndarray:
    try:
        pairs = [(first, second) for first, second in edges]
    except (TypeError, ValueError):
        raise ValueError("graph must list pairs of sites, such as [(0, 1), (1, 2)]") from None
    adjacency = np.zeros((n_sites, n_sites), bool)
    for pair in pairs:
        name = f"graph edge ({pair[0]}, {pair[1]}): site"
        first, second = (_checks.integer(name, site, 0, n_sites - 1) for site in pair)
        if first == second:
            raise ValueError(f"graph edge ({first}, {second}) joins a site to itself; leave it out")
        adjacency[first, second] = True
    return adjacency | adjacency.T


def _adjacency_by_position(sites_m: np.ndarray) -> np.ndarray:
    """The Gabriel graph: two sites are joined unless a third is in the disc that they span.

    It is always connected, and on a hexagonal grid it joins the cells that share a side.
    """
    squared = ((sites_m[:, None] - sites_m) ** 2).sum(axis=2)
    adjacency = np.empty(squared.shape, bool)
    for site, reach in enumerate(squared):
        inside = reach + squared <= reach[:, None] * (1 + 1e-9)
        # Another sector of either mast is on the disc's edge, but does not stand between them.
        between = np.maximum(reach, squared) < reach[:, None] * (1 - 1e-9)
        adjacency[site] = ~(inside & between).any(axis=1)
    np.fill_diagonal(adjacency, False)
    return adjacency


def _adjacency_by_coupling(coupling: np.ndarray) -> np.ndarray:
    """Each site's strongest couplings, and the strongest spanning tree to connect them all."""
    from scipy.sparse import csgraph

    # Ranks, because SciPy reads a zero or tiny weight as no edge.
    ranks = 1.0 + np.argsort(np.argsort(-coupling, axis=None, kind="stable")).reshape(
        coupling.shape
    )
    np.fill_diagonal(ranks, np.inf)
    adjacency = csgraph.minimum_spanning_tree(ranks).toarray() > 0
    np.put_along_axis(adjacency, np.argsort(ranks, axis=1)[:, :_STRONGEST], True, axis=1)
    np.fill_diagonal(adjacency, False)
    return adjacency | adjacency.T
