"""A picture of what a policy does: its choices against two things that it observes."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from scipy.stats import binned_statistic_2d

import mcpgym
from mcpgym.agents import TrainedPolicy
from mcpgym.envs import SingleEnv, make_env
from mcpgym.rendering import style

FEWEST_SAMPLES = 5
_CAPACITY_PER_SITE = np.array([0, 1, 1.5, 2, 3, 4, 6, 8, np.inf])
_BACKLOG_PER_SITE = np.array([0, 1e-9, 0.5, 1, 2, 4, 7, np.inf])

_BLANK = f"A field with fewer than {FEWEST_SAMPLES} samples is blank."
CAPTIONS = {
    "MCPBackhaul-v0": (
        "λ prices the links between clusters. With one cluster there is no such link, so λ is left "
        "blank where the policy mostly forms one. A good policy seldom has a large backlog, so for "
        f"this picture every tenth action is random. {_BLANK}"
    ),
    "MCPSites-v0": (
        f"A sample is one site in one step. A smaller λ lets the site use more links. {_BLANK}"
    ),
    "MCPLinks-v0": (
        "A sample is one site and one of its candidates in one step. The overlap is the site's own "
        "estimate of the share of its error that this link alone would remove. The sender's free "
        f"capacity is its capacity less its backlog. {_BLANK}"
    ),
    "MCPCellFree-v0": (
        "A sample is one user in one step of the default scenario. Its weight is above 1 if its "
        "average rate is below the geometric mean of all users' averages. Its SNR is the long-term "
        f"one at its master, at full power. {_BLANK}"
    ),
}


class Axis(NamedTuple):
    """What the samples are sorted by, and the edges of the bins."""

    label: str
    values: np.ndarray
    edges: np.ndarray


class Panel(NamedTuple):
    """What a map shows of the samples in each bin. `statistic` is that of SciPy's binning."""

    title: str
    values: np.ndarray
    statistic: Any
    norm: Normalize


class Step(NamedTuple):
    """What the policy saw, and the `info` of its action."""

    capacity: Any
    backlog: Any
    observation: np.ndarray
    info: dict[str, Any]


Maps = tuple[Axis, Axis, list[Panel]]


def steps_of(
    policy: TrainedPolicy, env: SingleEnv, seeds: range, disturb: bool = False
) -> Iterator[Step]:
    """The policy's steps. With `disturb`, every tenth action is random, and is not given."""
    env.action_space.seed(seeds.start)
    for seed in seeds:
        observation, _ = env.reset(seed=seed)
        for step in range(env.episode_length):
            if disturb and step % 10 == 9:
                observation, *_ = env.step(env.action_space.sample())
                continue
            seen = np.copy(env.capacity), np.copy(env.backlog), observation
            observation, *_, info = env.step(policy.predict(observation)[0])
            yield Step(*seen, info)


def median_where_it_counts(lams: np.ndarray) -> float:
    """The median of a bin's λ, which is NaN where it has no effect. NaN if that is mostly so."""
    counting = lams[~np.isnan(lams)]
    return float(np.median(counting)) if 2 * len(counting) > len(lams) else np.nan


def _lam_panel(env: SingleEnv, lams: np.ndarray) -> Panel:
    low, high = env.scenario.cooperation.lam_bounds
    title = "median λ (the ends include 0 and ∞)"
    return Panel(title, lams.clip(low, high), median_where_it_counts, LogNorm(low, high))


def _backhaul_maps(policy: TrainedPolicy, env: SingleEnv, first_seed: int) -> Maps:
    steps = list(steps_of(policy, env, range(first_seed, first_seed + 30), disturb=True))
    capacity, backlog = np.array([(step.capacity, step.backlog) for step in steps]).T
    lam, n_clusters, load = (
        np.array([step.info[key] for step in steps]) for key in ("lam", "n_clusters", "load")
    )
    return (
        Axis("capacity (streams per step)", capacity, _CAPACITY_PER_SITE * env.n_sites),
        Axis("backlog (streams)", backlog, _BACKLOG_PER_SITE * env.n_sites),
        [
            _lam_panel(env, np.where(n_clusters > 1, lam, np.nan)),
            Panel("median number of clusters", n_clusters, "median", Normalize(1, env.n_sites)),
            Panel("median load (streams)", load, "median", Normalize(0)),
        ],
    )


def _sites_maps(policy: TrainedPolicy, env: SingleEnv, first_seed: int) -> Maps:
    steps = list(steps_of(policy, env, range(first_seed, first_seed + 30)))
    capacity = np.repeat([step.capacity for step in steps], env.n_sites)
    rate_alone = np.sinh(_feature(env, steps, "rate_alone")) + 3
    lam, links = (
        np.ravel([step.info[key] for step in steps]) for key in ("site_lam", "site_links")
    )
    rate_edges = np.array([-np.inf, 0.5, 1, 2, 3, 4, 6, 8, np.inf])
    return (
        Axis("capacity (streams per step)", capacity, _CAPACITY_PER_SITE * env.n_sites),
        Axis("the site's rate without cooperation (bit/s/Hz)", rate_alone, rate_edges),
        [_lam_panel(env, lam), Panel("mean links of the site", links, "mean", Normalize(0))],
    )


def _links_maps(policy: TrainedPolicy, env: SingleEnv, first_seed: int) -> Maps:
    steps = list(steps_of(policy, env, range(first_seed, first_seed + 5)))
    free = np.ravel([(step.capacity - step.backlog)[env.candidates] for step in steps])
    bits = np.ravel([step.info["bits"] for step in steps]).astype(float)
    free_edges = np.array([-np.inf, 0, 1, 2, 3, 4, 6, 8, np.inf])
    overlap_edges = np.array([-np.inf, 0.003, 0.01, 0.03, 0.1, 0.2, 0.4, np.inf])
    return (
        Axis("the sender's free capacity (streams per step)", free, free_edges),
        Axis("overlap", _feature(env, steps, "overlap"), overlap_edges),
        [
            Panel("links asked for (%)", 100.0 * (bits > 0), "mean", Normalize(0, 100)),
            Panel("mean bits of a link asked for", bits, _mean_of_links, Normalize()),
        ],
    )


def _cell_free_maps(policy: TrainedPolicy, env: SingleEnv, first_seed: int) -> Maps:
    steps = list(steps_of(policy, env, range(first_seed, first_seed + 20)))
    weight, master_gain = (
        np.ravel([step.observation[:, 0, env.feature_names.index(name)] for step in steps])
        for name in ("weight", "master_gain")
    )
    power, load = (np.ravel([step.info[key] for step in steps]) for key in ("power", "user_load"))
    snr_edges = np.array([-np.inf, 15, 20, 25, 30, 35, 40, np.inf])
    return (
        Axis("the user's weight", 2**weight, np.array([0, 0.6, 0.8, 1, 1.25, 1.5, 2, np.inf])),
        Axis("its SNR (dB)", 10 * (master_gain + 2.5), snr_edges),
        [
            Panel("steps in which it is off (%)", 100.0 * (power == 0), "mean", Normalize(0)),
            Panel("mean power (share of full power)", power, "mean", Normalize(0, 1)),
            Panel("mean load of its links (streams)", load, "mean", Normalize(0)),
        ],
    )


def _mean_of_links(bits: np.ndarray) -> float:
    asked = bits[bits > 0]
    return float(asked.mean()) if len(asked) >= FEWEST_SAMPLES else np.nan


def _feature(env: SingleEnv, steps: list[Step], name: str) -> np.ndarray:
    return np.ravel([step.observation[..., env.feature_names.index(name)] for step in steps])


_MAPS = {
    "MCPBackhaul-v0": _backhaul_maps,
    "MCPSites-v0": _sites_maps,
    "MCPLinks-v0": _links_maps,
    "MCPCellFree-v0": _cell_free_maps,
}


def _bin_names(edges: np.ndarray) -> list[str]:
    """Such as "0", "0–10" and "over 133". The first and last bin are open."""
    limits = [f"{edge:.0f}" if edge >= 5 or edge < 1e-6 else f"{edge:g}" for edge in edges[1:-1]]
    first = "0" if 0 < edges[1] < 1e-6 else f"under {limits[0]}"
    return [first, *map("–".join, itertools.pairwise(limits)), f"over {limits[-1]}"]


def draw_policy(folder: Path, title: str, first_seed: int, path: Path) -> None:
    """Play the policy in `folder` in the scenario of its training, and draw what it chose."""
    policy = mcpgym.load_policy(folder)
    env = make_env(policy.trained_on)
    x, y, panels = _MAPS[env.scenario.env](policy, env, first_seed)
    edges = [x.edges, y.edges]
    counts = np.histogram2d(x.values, y.values, edges)[0]
    figure, axes = style.new_figure(1, len(panels), size=(0.7 + 3.7 * len(panels), 4), sharey=True)
    for ax, panel in zip(axes, panels, strict=True):
        binned = binned_statistic_2d(x.values, y.values, panel.values, panel.statistic, edges)
        shown = np.where(counts < FEWEST_SAMPLES, np.nan, binned.statistic).T
        mesh = ax.pcolormesh(shown, norm=panel.norm, cmap=style.COLORMAP)
        figure.colorbar(mesh, format="%g")
        ax.set_title(panel.title, fontsize=10)
        ax.grid(False)
        ax.set_xticks(np.arange(len(x.edges) - 1) + 0.5, _bin_names(x.edges), rotation=45)
        ax.tick_params(labelsize=8)
        ax.set_xlabel(x.label)
    axes[0].set_yticks(np.arange(len(y.edges) - 1) + 0.5, _bin_names(y.edges))
    axes[0].set_ylabel(y.label)
    figure.suptitle(title)
    style.save_figure(figure, path)
