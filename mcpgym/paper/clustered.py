"""The paper's experiments on static and dynamic clusters."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mcpgym.algorithms.functions import (
    dynamic_clustering,
    lambda_max,
    regularization_path,
    sparse_lmmse,
)
from mcpgym.algorithms.solution import Solution
from mcpgym.paper import claims
from mcpgym.paper.charts import (
    CELL_RATE,
    LINKS,
    Findings,
    Panel,
    add_legend,
    cdf_curve,
    cdf_panels,
    chart,
    draw_panel,
    look_of,
    mean_curve,
    points_of,
    variant,
)
from mcpgym.paper.distributed import COMPARED, fairness_claims, greedy_curves, greedy_rates
from mcpgym.paper.drops import GREEDY_READINGS, N_SITES, Drop, Sampler, at_links, network
from mcpgym.rendering.style import new_figure

STATIC_LINKS = {0.05: 28.5, 0.01: 124}
DYNAMIC_FRACTIONS = (1.0, 0.3, 0.1)
COUNTS = np.arange(1, N_SITES + 1)
MODELS = {"mesh": "Mesh links inside clusters", "head": "Cluster heads"}
_NOTED_COUNTS = (2, 3, 4, 5, 7, 10, 13, 19)  # the values of N_C that the picture writes out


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


def static_cdf(sampler: Sampler) -> Findings:
    """User rates with seven fixed clusters and three amounts of cooperation between them."""
    radio = network()
    clusters = radio.layout.static_clusters()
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
    curves = []
    for index, fraction in enumerate(fractions):
        name = f"{_lam_label(fraction)}: {links[index]:.0f} links between"
        curves.append(cdf_curve(name, variant("static", name, index), rates[:, index]))
    return chart(cdf_panels("Seven static clusters at 11.8 dB", curves), found)


def dynamic_rates(sampler: Sampler) -> Findings:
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
        curves = []
        for index, fraction in enumerate(DYNAMIC_FRACTIONS):
            look = variant("dynamic", _lam_label(fraction), index)
            points = data[fraction, model], data[fraction, "rate"]
            curves.append(mean_curve(look.label, *points, settings, look))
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
    return Findings(_dynamic_figure(*panels), points_of(panels), found)


def _dynamic_figure(mesh: Panel, heads: Panel) -> Figure:
    """Seven curves hide each other, so each of the paper's two comparisons gets its own row."""
    figure, axes = new_figure(2, 2, size=(9.4, 7.8), sharey=True)
    notes = {count - 1: str(count) for count in _NOTED_COUNTS} | {0: "$N_C$ = 1"}
    # The notes go to the side of a curve that the other curves leave free.
    for (upper, lower), panel, side in zip(axes.T, (mesh, heads), ((3, -7), (-4, 6)), strict=True):
        closed, some_links, more_links, *greedy = panel.curves
        closed = replace(closed, notes=notes, note_offset=side, style={"linewidth": 2, "zorder": 3})
        some_links = replace(some_links, style={"marker": "s", "mfc": "white", "linewidth": 1})
        more_links = replace(more_links, style={"marker": "o", "mfc": "white", "linewidth": 1})
        rows = (
            (upper, "against greedy", [closed, *greedy]),
            (lower, "with links between clusters", [closed, some_links, more_links]),
        )
        for ax, subject, curves in rows:
            draw_panel(ax, replace(panel, title=f"{panel.title}:\n{subject}", curves=curves))
            ax.locator_params(axis="x", integer=True)
    for ax in axes[:, 0]:
        ax.set_xlim(right=399)  # room for the last note
        add_legend(ax)
    for ax in axes[:, 1]:
        ax.set(ylabel="", xlim=(-0.09 * ax.get_xlim()[1], None))  # room for the first note
    return figure


def dynamic_cdf(sampler: Sampler) -> Findings:
    """User rates with seven clusters and no link between them: dynamic, static and greedy."""
    radio = network()
    clusters = radio.layout.static_clusters()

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
    curves = []
    for name in ("dynamic", "static", "greedy", "greedy by net gain"):
        links, look = f"{data[name, 'links'].mean():.0f} mesh links", look_of(name)
        look = look._replace(label=f"{look.label}: {links}")
        curves.append(cdf_curve(f"{name}: {links}", look, data[name]))
    return chart(cdf_panels("Seven clusters, no link between them, 11.8 dB", curves), found)
