"""Forward selection: links chosen one at a time for their gain in sum rate."""

import numpy as np
from numpy.typing import ArrayLike

from mcpgym import _checks
from mcpgym.algorithms.forward.budget import budgeted_links
from mcpgym.algorithms.forward.priced import priced_links
from mcpgym.algorithms.forward.tableau import new_tableau
from mcpgym.algorithms.problem import Problem
from mcpgym.algorithms.solution import Solution


def forward_selection(
    H: ArrayLike,
    *,
    links: int | None = None,
    price: float | None = None,
    antennas: int = 1,
    serving: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
) -> Solution:
    """Choose the links that raise the sum rate most, and the exact LMMSE equalizer on them.

    Seeks the largest Σ_u log2(1 + SINR_u) − price × inter_links with inter_links ≤ links. Each site
    adds its best link again and again, and drops and swaps links while that helps. A budget goes to
    the sites that gain most from it. The result is a local optimum: no single addition, drop or
    swap improves it. This scheme is not in the paper.

    Args:
        H, antennas, serving: as in `sparse_lmmse`; H is (N_A, N_U).
        links: the most links between clusters. Links that gain nothing are left out.
        price: what a link must gain, in bit/s/Hz. Give `links`, `price` or both.
        clusters: (N_B,) each site's label. Links inside a cluster are free, and always used.
            Default: every site on its own.

    Returns:
        A Solution whose `iterations` counts the additions, drops and swaps tried.
    """
    problem = Problem.checked(H, antennas, serving)
    labels = problem.partition(clusters)
    if links is None and price is None:
        raise ValueError("give links (a budget), price (bit/s/Hz a link must gain) or both")
    links = None if links is None else _checks.integer("links", links, 0)
    price = 0.0 if price is None else _checks.number("price", price, 0, infinite=True)

    tableau = new_tableau(problem.H, problem.antennas)
    W = np.empty(problem.H.shape[::-1], np.complex128)
    prices = np.full(problem.n_sites, price, float)
    changes, converged = priced_links(tableau, problem.H, problem.serving, labels, prices, W)
    solution = problem.solution(W, labels, converged=converged, iterations=changes)
    if links is None or solution.inter_links <= links:
        return solution
    changes, converged = budgeted_links(tableau, problem, labels, links, price, W)
    return problem.solution(W, labels, converged=converged, iterations=changes)
