"""The paper's experiments on static and dynamic clusters."""

import itertools
from typing import Any

import numpy as np

from mcpgym.algorithms.functions import (
    dynamic_clustering,
    lambda_max,
    regularization_path,
    sparse_lmmse,
)
from mcpgym.algorithms.solution import Solution
from mcpgym.paper import claims
from mcpgym.paper.charts import CELL_RATE, LINKS, Outcome, Panel, chart, mean_curve, rate_cdf
from mcpgym.paper.distributed import COMPARED, fairness_claims, greedy_curves, greedy_rates
from mcpgym.paper.drops import GREEDY_READINGS, N_SITES, Drop, Sampler, at_links, network

STATIC_LINKS = {0.05: 28.5, 0.01: 124}
DYNAMIC_FRACTIONS = (1.0, 0.3, 0.1)
COUNTS = np.arange(1, N_SITES + 1)
MODELS = {"mesh": "Mesh links inside clusters", "head": "Cluster heads"}


def dynamic_path(drop: Drop, n_clusters: int, fractions: tuple[float, ...]) -> list[Solution]:
    """Table I at fractions of λ_max, which is that of the clusters found with no link between.

    At 1 we pass ∞, since a later partition may have a larger λ_max and the paper means no link.
    """
    closed = dynamic_clustering(drop.H, np.inf, n_clusters, seed=drop.seed)
    top = lambda_max(drop.H, clusters=closed.clusters, penalty="ratio_cut")
    return [
        closed if f == 1 else dynamic_clustering(drop.H, f * top, n_clusters, seed=drop.seed)
        for f in fractions
    ]


def _lam_label(fraction: float) -> str:
    return "λ = λmax" if fraction == 1 else f"λ = {fraction:g} λmax"


def static_cdf(sampler: Sampler) -> Outcome:
    """User rates with seven fixed clusters and three amounts of cooperation between them."""
    radio = network()
    clusters = radio.static_clusters()
    fractions = np.array([1, *STATIC_LINKS])
    mean_lam_max = np.mean([lambda_max(d.H, clusters=clusters) for d in sampler.drops(radio)])

    def measure(drop: Drop) -> dict[Any, Any]:
        H, weaker = drop.H, drop.H * 10 ** ((6.2 - 11.8) / 20)
        readings = {
            "lam_max of these clusters": (H, lambda_max(H, clusters=clusters)),
            "the same at 6.2 dB": (weaker, lambda_max(weaker, clusters=clusters)),
            "lam_max of distributed cooperation": (H, lambda_max(H)),
            "one lam_max, the drops' mean": (H, mean_lam_max),
            "lam_max zeroes all of W": (H, 2 * np.abs(H).max()),
        }
        paths = {
            reading: regularization_path(channel, fractions * top, clusters=clusters)
            for reading, (channel, top) in readings.items()
        }
        links = {reading: [s.inter_links for s in path] for reading, path in paths.items()}
        return links | {"rates": drop.rates(paths["lam_max of these clusters"])}

    data = sampler.measure(radio, measure)
    rates = data.pop("rates")
    found = []
    for index, (fraction, stated) in enumerate(STATIC_LINKS.items(), 1):
        quantity = f"links between clusters at {fraction} lam_max"
        found += [claims.equals(quantity, stated, data[name][:, index], name) for name in data]
        found += fairness_claims(f"{fraction} lam_max minus lam_max", rates[:, index], rates[:, 0])
    links = data["lam_max of these clusters"].mean(axis=0)
    shown = {
        f"{_lam_label(fraction)}: {links[index]:.0f} links between": rates[:, index]
        for index, fraction in enumerate(fractions)
    }
    return chart(rate_cdf("Seven static clusters at 11.8 dB", shown), found)


def dynamic_rates(sampler: Sampler) -> Outcome:
    """Rate per cell against all links for N_C from 1 to 19, under both intra-cluster models."""

    def measure(drop: Drop) -> dict[Any, Any]:
        row = greedy_rates(drop)
        paths = [dynamic_path(drop, int(count), DYNAMIC_FRACTIONS) for count in COUNTS]
        for fraction, runs in zip(DYNAMIC_FRACTIONS, zip(*paths, strict=True), strict=True):
            row[fraction, "rate"] = drop.cell_rates(runs)
            row[fraction, "mesh"] = [s.inter_links + s.intra_links for s in runs]
            row[fraction, "head"] = [s.inter_links + N_SITES - s.clusters.max() - 1 for s in runs]
            # With 1 or 19 clusters there is nothing to iterate.
            row[fraction, "iterations"] = [s.iterations for s in runs[1:-1]]
        return row

    data = sampler.measure(network(), measure)
    settings = [f"{count} clusters" for count in COUNTS]
    found, panels = [], []
    for model, title in MODELS.items():
        curves = [
            mean_curve(f"dynamic, {_lam_label(f)}", data[f, model], data[f, "rate"], settings)
            for f in DYNAMIC_FRACTIONS
        ]
        curves += greedy_curves(data, model)
        panels.append(Panel(f"{title}, 11.8 dB", LINKS, CELL_RATE, curves))
        closed = data[1.0, model], data[1.0, "rate"]
        for size, reading in itertools.product(COMPARED, GREEDY_READINGS):
            links = data["greedy", model][0, size - 1]
            lead = at_links(*closed, links) - data[reading][:, size - 1]
            quantity = f"rate, dynamic minus greedy, {links:.0f} {model} links"
            found.append(claims.positive(quantity, lead, reading))
        for fraction, count in itertools.product(DYNAMIC_FRACTIONS[1:], (16, 4)):
            links = data[fraction, model][:, count - 1].mean()
            gain = data[fraction, "rate"][:, count - 1] - at_links(*closed, links)
            quantity = f"rate, with minus without links between clusters, equal {model} links"
            reading = f"{fraction} lam_max, {count} clusters ({links:.0f} links)"
            found.append(claims.positive(quantity, gain, reading))
    for fraction in DYNAMIC_FRACTIONS:
        iterations, reading = data[fraction, "iterations"], f"{fraction:g} lam_max"
        found += [
            claims.always("runs within 3 iterations", (iterations <= 3).mean(axis=1), reading),
            claims.measured("iterations", iterations.mean(axis=1), reading),
        ]
    return chart(panels, found)


def dynamic_cdf(sampler: Sampler) -> Outcome:
    """User rates with seven clusters and no link between them: dynamic, static and greedy."""
    radio = network()
    clusters = radio.static_clusters()

    def measure(drop: Drop) -> dict[Any, Any]:
        solutions = {
            "dynamic": dynamic_path(drop, 7, (1,))[0],
            "static": sparse_lmmse(drop.H, np.inf, clusters=clusters),
            **{reading: drop.greedy(3, reading) for reading in GREEDY_READINGS},
        }
        row: dict[Any, Any] = dict(zip(solutions, drop.rates(solutions.values()), strict=True))
        row |= {(name, "links"): solution.intra_links for name, solution in solutions.items()}
        return row | {"largest": np.bincount(solutions["dynamic"].clusters).max()}

    data = sampler.measure(radio, measure)
    found = []
    pairs = [("dynamic", "static"), *itertools.product(("dynamic", "static"), GREEDY_READINGS)]
    for better, worse in pairs:
        comparison = f"{better} minus {'static' if worse == 'static' else 'greedy'}"
        reading = "" if worse == "static" else worse
        lead = (data[better] - data[worse]).mean(axis=1)
        found.append(claims.positive(f"rate, {comparison}", lead, reading))
        found += fairness_claims(comparison, data[better], data[worse], reading)
    found += [
        claims.measured("mesh links of 7 dynamic clusters", data["dynamic", "links"]),
        claims.measured("sites in the largest of 7 dynamic clusters", data["largest"]),
    ]
    shown = {
        f"{name}: {data[name, 'links'].mean():.0f} mesh links": data[name]
        for name in ("dynamic", "static", "greedy", "greedy by net gain")
    }
    return chart(rate_cdf("Seven clusters, no link between them, 11.8 dB", shown), found)
