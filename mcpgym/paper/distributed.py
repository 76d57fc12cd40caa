"""The paper's experiments on distributed cooperation, where every site is its own cluster."""

import itertools
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from mcpgym.algorithms.functions import lambda_max, regularization_path, sparse_lmmse, user_mse
from mcpgym.paper import claims
from mcpgym.paper.charts import (
    CELL_RATE,
    LINKS,
    Curve,
    Findings,
    Panel,
    cdf_curve,
    cdf_panels,
    chart,
    look_of,
    mean_curve,
    variant,
)
from mcpgym.paper.drops import GREEDY_READINGS, N_SITES, Drop, Sampler, network
from mcpgym.rendering.schemes import Look
from mcpgym.rendering.style import BLACK
from mcpgym.scenario import Channel

FRACTIONS = np.r_[np.geomspace(1, 1e-4, 25), 0]
FRACTION_NAMES = [f"lam = {fraction:.3g} lam_max" for fraction in FRACTIONS]
SIZES = range(1, N_SITES + 1)
SIZE_NAMES = [f"cluster size {size}" for size in SIZES]
# Greedy cluster sizes at which schemes are compared, and their links.
COMPARED = {2: 18, 4: 54, 7: 104}

# What else the paper's SNR at the cell edge may mean, as a change of all gains.
_SIDE_DB = 10 * Channel.path_loss_exponent * np.log10(np.sqrt(3) / 2)
_SHADOWED_DB = -(Channel.shadowing_db**2) * np.log(10) / 20
EDGES_DB = {
    "edge at a corner": 0.0,
    "edge at the middle of a side": _SIDE_DB,
    "corner, mean over shadowing": _SHADOWED_DB,
    "side, mean over shadowing": _SIDE_DB + _SHADOWED_DB,
}


def mse_against_links(sampler: Sampler) -> Findings:
    """Total MSE along the regularization path at 6.2 dB, under each reading of that SNR."""
    radio = network(snr_db=6.2)
    mean_lam_max = np.mean([lambda_max(drop.H) for drop in sampler.drops(radio)])

    def measure(drop: Drop) -> dict[Any, Any]:
        row: dict[Any, Any] = {}
        for edge, gain_db in EDGES_DB.items():
            H = drop.H * 10 ** (gain_db / 20)
            *path, marked = regularization_path(H, np.r_[FRACTIONS, 0.3] * lambda_max(H))
            row[edge, "links"] = [solution.inter_links for solution in path]
            row[edge, "mse"] = [user_mse(solution.W, H).sum() for solution in path]
            row[edge, "links at 0.3"] = marked.inter_links
            row[edge, "mse at 0.3"] = user_mse(marked.W, H).sum()
            row[edge, "mse at 40"] = user_mse(replace(drop, H=H).sparse(40)[1].W, H).sum()
        # With every entry penalised, W = 0 is optimal from twice the largest |H| on.
        row["all of W"] = sparse_lmmse(drop.H, 0.3 * 2 * np.abs(drop.H).max()).inter_links
        row["common"] = sparse_lmmse(drop.H, 0.3 * mean_lam_max).inter_links
        return row

    data = sampler.measure(radio, measure)
    found, curves = [], []
    for index, edge in enumerate(EDGES_DB):
        mse, at_40 = data[edge, "mse"], data[edge, "mse at 40"]
        alone, full = mse[:, 0], mse[:, -1]
        share = 100 * (alone - at_40) / (alone - full)
        look = variant("distributed", edge, index)._replace(label=edge, marker="")
        curves.append(mean_curve(edge, data[edge, "links"], mse, FRACTION_NAMES, look))
        found += [
            claims.equals("MSE without cooperation", 8.9, alone, edge),
            claims.equals("MSE with full cooperation", 3.6, full, edge),
            claims.equals("MSE at 40 links", 7.0, at_40, edge),
            claims.equals("share of the MSE reduction at 40 links (%)", 36, share, edge),
            claims.equals("links at 0.3 lam_max", 40, data[edge, "links at 0.3"], edge),
            claims.equals("MSE at 0.3 lam_max", 7.0, data[edge, "mse at 0.3"], edge),
        ]
    ends = data["edge at a corner", "links"][:, [0, -1]]
    found += [
        claims.equals("links at 0.3 lam_max", 40, data["all of W"], "lam_max zeroes all of W"),
        claims.equals("links at 0.3 lam_max", 40, data["common"], "one lam_max, the drops' mean"),
        claims.always("no link at lam_max and all 342 at 0", (ends == [0, 342]).all(axis=1)),
    ]
    stated = np.array([[0, 40, 342], [8.9, 7.0, 3.6]])
    stars = Look("values in the paper's text", BLACK, "*", "")
    curves.append(Curve(stars.label, stars, stated[0], stated[1], style={"markersize": 11}))
    title = "Distributed cooperation at 6.2 dB, by reading of the SNR"
    return chart([Panel(title, LINKS, "mean total MSE (symbol power 1)", curves)], found)


def greedy_rates(drop: Drop, readings: Iterable[str] = GREEDY_READINGS) -> dict[Any, Any]:
    """The rate per cell under each reading of the greedy scheme, and the links, for all sizes."""
    row: dict[Any, Any] = {}
    for reading in readings:
        solutions = [drop.greedy(size, reading) for size in SIZES]
        row[reading] = drop.cell_rates(solutions)
    row["greedy", "mesh"] = [solution.intra_links for solution in solutions]
    row["greedy", "head"] = [N_SITES - solution.iterations for solution in solutions]
    return row


def greedy_curves(data: dict[Any, np.ndarray], model: str = "mesh") -> list[Curve]:
    """A curve for each reading. The two blind ones are thin, to leave the eye to the others."""
    curves = []
    for reading, options in GREEDY_READINGS.items():
        style: dict[str, Any] = {"markersize": 3}
        if "outside_interference" in options:
            style = {"marker": "", "linewidth": 1.1}
        curves.append(
            mean_curve(reading, data["greedy", model], data[reading], SIZE_NAMES, **style)
        )
    return curves


def rate_against_links(sampler: Sampler) -> Findings:
    """Rate per cell at 11.8 dB against the greedy scheme, for 1 and 2 antennas a site."""

    def measure(drop: Drop) -> dict[Any, Any]:
        lams = FRACTIONS * lambda_max(drop.H, antennas=drop.antennas)
        path = regularization_path(drop.H, lams, antennas=drop.antennas)
        return greedy_rates(drop) | {
            "links": [solution.inter_links for solution in path],
            "sparse": drop.cell_rates(path),
            "equal": drop.cell_rates(drop.sparse(links)[1] for links in COMPARED.values()),
        }

    found, panels, leads = [], [], {}
    for antennas, name in ((1, "1 antenna"), (2, "2 antennas")):
        data = sampler.measure(network(antennas=antennas), measure)
        ours = mean_curve(
            "distributed", data["links"], data["sparse"], FRACTION_NAMES, linewidth=2.2, zorder=3
        )
        title = f"{name} a site, 11.8 dB"
        panels.append(Panel(title, LINKS, CELL_RATE, [ours, *greedy_curves(data)]))
        for rate, (size, links) in zip(data["equal"].T, COMPARED.items(), strict=True):
            for reading in GREEDY_READINGS:
                lead = leads[antennas, links, reading] = rate - data[reading][:, size - 1]
                quantity = f"rate, distributed minus greedy, {name}, {links} links"
                found.append(claims.positive(quantity, lead, reading))
    for links, reading in itertools.product(COMPARED.values(), GREEDY_READINGS):
        growth = leads[2, links, reading] - leads[1, links, reading]
        quantity = f"growth of that lead from 1 to 2 antennas, {links} links"
        found.append(claims.positive(quantity, growth, reading))
    found += [
        claims.equals(f"links of greedy size {size}", links, data["greedy", "mesh"][:, size - 1])
        for size, links in ((2, 18), (4, 54))
    ]
    return chart(panels, found)


def fairness_claims(
    comparison: str, better: np.ndarray, worse: np.ndarray, reading: str = ""
) -> list[claims.Claim]:
    """That the (drops, users) rates `better` are fairer than `worse`.

    The weakest of 19 users stands for the cell edge, as the 5th percentile does in a large network.
    """
    weakest = better.min(axis=1) - worse.min(axis=1)
    jain = [rates.mean(axis=1) ** 2 / (rates**2).mean(axis=1) for rates in (better, worse)]
    return [
        claims.positive(f"weakest user's rate, {comparison}", weakest, reading),
        claims.positive(f"Jain's index, {comparison}", jain[0] - jain[1], reading),
    ]


def distributed_cdf(sampler: Sampler) -> Findings:
    """User rates at 18 and 54 links, against greedy clusters of 2 and 4."""

    def measure(drop: Drop) -> dict[Any, Any]:
        solutions = {}
        for size in (2, 4):
            solutions["distributed", COMPARED[size]] = drop.sparse(COMPARED[size])[1]
            for reading in GREEDY_READINGS:
                solutions[reading, COMPARED[size]] = drop.greedy(size, reading)
        return dict(zip(solutions, drop.rates(solutions.values()), strict=True))

    data = sampler.measure(network(), measure)
    found = []
    curves = []
    for links, width in ((18, 1.1), (54, 2.2)):
        for scheme in ("distributed", "greedy"):
            name = f"{scheme}, {links} links"
            look = look_of(scheme)._replace(label=name)
            curves.append(cdf_curve(name, look, data[scheme, links], linewidth=width))
        for reading in GREEDY_READINGS:
            comparison = f"distributed minus greedy, {links} links"
            found += fairness_claims(
                comparison, data["distributed", links], data[reading, links], reading
            )
    return chart(cdf_panels("Distributed cooperation at 11.8 dB", curves), found)
