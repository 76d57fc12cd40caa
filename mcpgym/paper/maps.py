"""The paper's maps: the static clusters, and two examples of dynamic ones."""

from typing import Any

import numpy as np

from mcpgym.algorithms.functions import sparse_lmmse
from mcpgym.algorithms.solution import Solution
from mcpgym.paper import claims
from mcpgym.paper.charts import Findings
from mcpgym.paper.clustered import dynamic_path
from mcpgym.paper.drops import N_SITES, Drop, Sampler, network
from mcpgym.rendering import style
from mcpgym.rendering.cells import cells_of
from mcpgym.rendering.frame import links_between
from mcpgym.tasks.backhaul.cluster_numbers import number_clusters

_COLUMNS = ("panel", "item", "site", "to site", "cluster", "x (m)", "y (m)", "rate (bit/s/Hz)")


def _dynamic_solution(drop: Drop) -> Solution:
    return dynamic_path(drop, 7, (0.1,))[0]


def cluster_maps(sampler: Sampler) -> Findings:
    """The maps show the first drop; the claims about them use all."""
    default, shadowed = network(), network(snr_db=16.2)
    plain = network(snr_db=11.2, shadowing_db=0, fading=False)
    sites_m, sites = default.layout.drawn_m, np.arange(N_SITES)

    def measure(drop: Drop) -> dict[Any, Any]:
        clusters = _dynamic_solution(drop).clusters
        distances = np.linalg.norm(drop.users_m[:, None] - sites_m, axis=2)
        nearest, second = np.argsort(distances, axis=1)[:, :2].T
        at_edge = np.argsort(distances[sites, second] / distances[sites, nearest])
        joined = (clusters[second] == clusters[nearest])[at_edge]
        return {
            "edge": joined[:6].mean(),
            "rest": joined[6:].mean(),
            "near": np.mean(nearest == sites),
        }

    geometric, random = sampler.measure(plain, measure), sampler.measure(shadowed, measure)
    quantity = "users whose two nearest sites share a cluster (%)"
    edge, rest = 100 * geometric["edge"], 100 * geometric["rest"]
    found = [
        claims.always("users served by the nearest site", geometric["near"], "no shadowing"),
        claims.measured("users served by the nearest site (%)", 100 * random["near"], "shadowing"),
        claims.measured(quantity, edge, "the 6 users nearest a cell edge"),
        claims.measured(quantity, rest, "the other 13"),
        claims.positive(quantity, edge - rest, "edge users minus the others"),
    ]

    panels = {
        "Static clusters, 11.8 dB": default,
        "Dynamic: no shadowing or fading, 11.2 dB": plain,
        "Dynamic: shadowing and fading, 16.2 dB": shadowed,
    }
    figure, axes = style.new_figure(1, 3, size=(11.5, 4.5), sharey=True)
    cells = cells_of(sites_m)
    rows: list[tuple[Any, ...]] = []
    for ax, (title, radio) in zip(axes, panels.items(), strict=True):
        drop = next(sampler.drops(radio))
        if radio is default:
            solution = sparse_lmmse(drop.H, np.inf, clusters=radio.layout.static_clusters())
        else:
            solution = _dynamic_solution(drop)
        labels, rates = solution.clusters, drop.rates([solution])[0]
        links = links_between(solution.W, sites, labels, 1)
        style.frame_map(ax)
        ax.set(**style.map_limits(cells, drop.users_m))
        style.draw_clusters(ax, cells, labels)
        style.draw_links(ax, cells, links)
        number_clusters(ax, cells, labels, links, drop.users_m)
        dots = style.draw_users(ax, cells, drop.users_m, sites, rates)
        ax.set_title(title, fontsize=10)
        ax.label_outer()
        rows += [(title, "site", b, "", labels[b], *sites_m[b], "") for b in sites]
        rows += [(title, "user", b, "", labels[b], *drop.users_m[b], rates[b]) for b in sites]
        rows += [(title, "link", a, b, "", "", "", "") for a, b in links]
    style.add_legend(axes[1], joined=False)
    figure.colorbar(dots, ax=axes, label="user rate (bit/s/Hz)", shrink=0.8, pad=0.01, extend="max")
    return Findings(figure, [dict(zip(_COLUMNS, row, strict=True)) for row in rows], found)
