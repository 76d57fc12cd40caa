"""A step's `signalling` against a count of its messages, edge by edge.

The kernels run as plain Python, and each sum or product that reads other sites' values is replaced
by one that passes messages. Floods compute nothing, so they are counted from their contents.
"""

from collections import Counter

import numpy as np
import pytest
from channels import cellular_channel

from mcpgym.algorithms.decentralized import (
    admm,
    admm_paper,
    admm_routed,
    anderson,
    eigen_kernels,
    eigenvectors,
    interval,
    kmeans,
    messages,
)
from mcpgym.algorithms.decentralized.graph import communication_graph
from mcpgym.algorithms.problem import Problem

# A ring of five with a tail, so that some edges lie on no shortest path to some sites.
EDGES = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (4, 5), (5, 6)]
DIRECTED = EDGES + [edge[::-1] for edge in EDGES]
SITES = range(7)
GRAPH = communication_graph(len(SITES), None, None, EDGES)
HOPS = GRAPH.hops


class Wiretap:
    """By part of the step: the scalars seen on the edges (`sent`) and the solver's (`billed`)."""

    def __init__(self, monkeypatch, problem):
        self.patch, self.problem = monkeypatch.setattr, problem
        self.sent, self.billed = Counter(), Counter()
        self.messages, self.part, self.L = messages.Messages(GRAPH), "action", None
        self.patch(interval, "Messages", lambda graph: self.messages)
        for module in admm, anderson, eigen_kernels, eigenvectors, kmeans, messages:
            for name, value in list(vars(module).items()):
                if hasattr(value, "py_func") and value.__module__.startswith(admm.__package__):
                    self.patch(module, name, value.py_func)
            for name, combine in ("tree_sum", np.add), ("tree_max", max):
                if hasattr(module, name):
                    self.patch(module, name, self.all_reduce(combine))
        self.patch(eigen_kernels, "_product", self.product)
        self.watch("set-up", interval, "set_up", self.set_up)
        self.watch("stopping tests", admm.Admm, "solve")
        self.watch("rounds", admm_routed.RoutedAdmm, "advance", self.routed_rounds)
        self.watch("rounds", admm_paper.PaperAdmm, "advance", self.printed_rounds)
        self.watch("acceleration", anderson.Anderson, "extrapolate")
        self.watch("closing flood", admm.Admm, "close", self.closing_flood)
        self.watch("objective", admm.Admm, "objective")
        self.watch("largest degree", interval, "spectral_partition", self.largest_degree)
        self.watch("eigenvectors", interval, "accelerated_iteration")
        self.watch("k-means", interval, "consensus_kmeans", lambda *_: self.flood(len(SITES)))
        self.watch("k-means", kmeans, "_seed_labels", self.seed_points)

    def watch(self, part, owner, name, count=lambda *_: None):
        """Book what happens inside a function to `part`. `count` gets its result and arguments."""
        function = getattr(owner, name)

        def watched(*arguments):
            outer = self.enter(part)
            if part == "eigenvectors":
                self.L = arguments[0]
            result = function(*arguments)
            count(result, *arguments)
            self.enter(outer)
            return result

        self.patch(owner, name, watched)

    def enter(self, part):
        outer, self.part = self.part, part
        self.billed[outer] += self.messages.scalars - self.billed.total()
        return outer

    def send(self, tail, head, scalars):
        assert (tail, head) in DIRECTED
        self.sent[self.part] += scalars

    def flood(self, scalars):
        """From any source, each other site receives the values once."""
        self.sent[self.part] += scalars * (len(SITES) - 1)

    def all_reduce(self, combine):
        def run(terms, tree):
            partial = list(terms)
            for site in tree.order[:0:-1]:
                parent = tree.parent[site]
                self.send(site, parent, np.size(partial[site]))
                partial[parent] = combine(partial[parent], partial[site])
            for site in tree.order[1:]:
                self.send(tree.parent[site], site, np.size(partial[tree.parent[site]]))
                partial[site] = partial[tree.parent[site]]
            return partial[-1]

        return run

    def product(self, left, right):
        if left is self.L:
            for source in SITES:
                along_paths = sum(HOPS[source, site] for site in SITES if left[site, source])
                self.sent[self.part] += right[source].size * min(along_paths, len(SITES) - 1)
        return left @ right

    def set_up(self, _sites, problem, _graph, rho):
        self.flood(problem.n_users)  # each user's serving site
        if rho is None:  # the demand for each antenna, towards that antenna's site
            for tail, head in DIRECTED:
                self.send(tail, head, problem.antennas * (HOPS[head] < HOPS[tail]).sum())

    def routed_rounds(self, _residuals, _sites, _weights, rounds):
        for tail, head in DIRECTED:
            columns = self.problem.antennas * (HOPS[head] != HOPS[tail]).sum()
            self.send(tail, head, rounds * columns * 2 * self.problem.n_users)

    def printed_rounds(self, _residuals, _sites, _weights, rounds):
        for tail, head in DIRECTED:
            self.send(tail, head, rounds * 2 * self.problem.H.size)

    def closing_flood(self, W, *_):
        """A site's message has one header, then its own users' block, then the others by index."""
        for site, columns in enumerate(np.split(W, len(SITES), axis=1)):
            self.flood(1)
            for serving_site in SITES:
                block = columns[self.problem.serving == serving_site]
                if block.any():
                    self.flood(2 * block.size + (serving_site != site))

    def largest_degree(self, _partition, affinity, *_):
        self.all_reduce(max)(affinity.sum(axis=1), GRAPH.tree)

    def seed_points(self, _labels, points, n_clusters, *_):
        self.flood(n_clusters * points[0].size)


@pytest.mark.parametrize(
    ("antennas", "rho", "lam"),
    [(1, None, 2.0), (2, None, [9, 9, 1, 1, 1, 30, np.inf]), (1, 30.0, 2.0)],
)
def test_each_part_of_a_step_is_billed_what_it_sends(monkeypatch, antennas, rho, lam):
    H = cellular_channel(0, rings=1, antennas=antennas)
    problem = Problem.checked(H, antennas, np.arange(7 * antennas) * 3 % 11 % 7)
    compiled, _ = interval.solve_interval(problem, lam, 4, 0, GRAPH, rho=rho, rounds=400)

    tap = Wiretap(monkeypatch, problem)
    tap.flood(1 + np.size(lam))
    tapped, _ = interval.solve_interval(problem, lam, 4, 0, GRAPH, rho=rho, rounds=400)
    tap.enter("action")

    assert len(+tap.sent) == (10 if rho is None else 9)
    assert dict(tap.billed) == dict(tap.sent)
    assert compiled.signalling == tapped.signalling == tap.sent.total()
