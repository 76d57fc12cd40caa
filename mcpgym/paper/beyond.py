"""Refitting and forward selection against the paper's scheme, and against the optimum."""

from typing import Any

import numpy as np

from mcpgym.algorithms.forward.exhaustive import best_sum_rates
from mcpgym.algorithms.forward.selection import forward_selection
from mcpgym.algorithms.functions import lambda_max, regularization_path, sparse_lmmse
from mcpgym.algorithms.problem import Problem
from mcpgym.paper import claims
from mcpgym.paper.charts import CELL_RATE, LINKS, Findings, Panel, chart, mean_curve
from mcpgym.paper.distributed import COMPARED, FRACTIONS, SIZE_NAMES, greedy_rates
from mcpgym.paper.drops import Drop, Sampler, at_links, network

FORWARD, REFIT, PAPER = "forward selection", "the paper, refitted", "the paper"
GREEDY = ("greedy", "greedy by net gain")
BUDGETS = [0, 6, 18, 36, 54, 78, 104, 150, 210, 280, 342]
SMALL_BUDGETS = [1, 2, 4, 7, 10, 14, 21, 28, 35]
TARGETS = (54, 104)
_COMMON_LAMS = np.geomspace(30, 0.3, 16)


def _budget_rates(drop: Drop, budgets: list[int]) -> dict[Any, Any]:
    """The rate per cell of the three schemes that take any budget of links."""
    H, antennas = drop.H, drop.antennas
    lams, shrunk = zip(*map(drop.sparse, budgets), strict=True)
    return {
        FORWARD: drop.cell_rates(forward_selection(H, links=n, antennas=antennas) for n in budgets),
        REFIT: drop.cell_rates(sparse_lmmse(H, lam, antennas=antennas, refit=True) for lam in lams),
        PAPER: drop.cell_rates(shrunk),
    }


def frontiers(sampler: Sampler) -> Findings:
    """Rate against links at 11.8 dB, with the same budget in every drop."""
    few = range(31)

    def measure(drop: Drop) -> dict[Any, Any]:
        row = _budget_rates(drop, BUDGETS) | greedy_rates(drop, GREEDY)
        row["few"] = drop.cell_rates(forward_selection(drop.H, links=links) for links in few)
        grids = {"lam": _COMMON_LAMS, "lam / lam_max": FRACTIONS * lambda_max(drop.H)}
        for name, lams in grids.items():
            path = regularization_path(drop.H, lams)
            row[name, "links"] = [solution.inter_links for solution in path]
            row[name, "rate"] = drop.cell_rates(path)
        return row

    data = sampler.measure(network(), measure)
    found = [claims.measured("rate without cooperation", data[PAPER][:, 0])]
    for size, links in COMPARED.items():
        rates = {name: data[name][:, size - 1] for name in GREEDY}
        rates |= {name: data[name][:, BUDGETS.index(links)] for name in (PAPER, REFIT, FORWARD)}
        found += [claims.measured(f"rate at {links} links", rates[name], name) for name in rates]
    found.append(claims.measured("rate with full cooperation", data[PAPER][:, -1]))
    for links in TARGETS:
        goals = {"the same links in every drop": data[PAPER][:, BUDGETS.index(links)]}
        for name in ("lam", "lam / lam_max"):
            rate = at_links(data[name, "links"], data[name, "rate"], links)
            goals[f"the same {name} in every drop"] = rate
        for reading, goal in goals.items():
            quantity = f"rate, forward at {links // 4} links minus the paper at {links}"
            found.append(claims.positive(quantity, data["few"][:, links // 4] - goal, reading))

    by_budget = np.column_stack([data["few"], data[FORWARD][:, np.array(BUDGETS) > few[-1]]])
    budgets = [*few, *(links for links in BUDGETS if links > few[-1])]
    marked = [budgets.index(links) for links in BUDGETS]
    mesh = data["greedy", "mesh"]
    curves = [
        mean_curve(FORWARD, budgets, by_budget, markevery=marked),
        *(mean_curve(name, BUDGETS, data[name]) for name in (REFIT, PAPER)),
        mean_curve("greedy clusters", mesh, data["greedy"], SIZE_NAMES),
        mean_curve("greedy clusters by net gain", mesh, data["greedy by net gain"], SIZE_NAMES),
    ]
    title = f"19 cells at 11.8 dB, mean of {sampler.count} drops"
    return chart([Panel(title, LINKS, CELL_RATE, curves)], found)


def distance_from_optimum(sampler: Sampler) -> Findings:
    """The share of the best possible sum rate that each scheme gives away on 7 cells."""

    def measure(drop: Drop) -> dict[Any, Any]:
        best = best_sum_rates(Problem.checked(drop.H, drop.antennas))[SMALL_BUDGETS] / 7
        rates = _budget_rates(drop, SMALL_BUDGETS)
        return {name: np.round(100 * (1 - rate / best), 9) + 0.0 for name, rate in rates.items()}

    found, panels = [], []
    for antennas, name in ((1, "1 antenna"), (2, "2 antennas")):
        gaps = sampler.measure(network(rings=1, antennas=antennas), measure)
        curves = [mean_curve(scheme, SMALL_BUDGETS, gap) for scheme, gap in gaps.items()]
        title = f"7 cells at 11.8 dB, {name} a site"
        panels.append(Panel(title, LINKS, "mean sum rate below the optimum (%)", curves))
        for scheme, gap in gaps.items():
            found += [
                claims.measured(f"gap to the optimum, {name} (%)", gap.mean(axis=1), scheme),
                claims.measured(f"gap at the worst budget, {name} (%)", gap.max(axis=1), scheme),
                claims.measured(
                    f"budgets solved, {name} (%)", 100 * (gap < 1e-6).mean(axis=1), scheme
                ),
            ]
    return chart(panels, found)
