"""The two plots of a published agent: how it learned, and what."""

from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from scipy.stats import binned_statistic_2d

import mcpgym
from mcpgym.agents import TrainedPolicy
from mcpgym.envs import make_env
from mcpgym.rendering import style

# Bins, in links per site.
CAPACITY_EDGES = np.array([0, 1, 1.5, 2, 3, 4, 6, 8, np.inf])
BACKLOG_EDGES = np.array([0, 1e-9, 0.5, 1, 2, 4, 7, np.inf])
FEWEST_STEPS = 5


def learning_curves(runs: dict[str, Path], title: str, path: Path) -> None:
    """Each run's reward above no cooperation, on its own training episodes."""
    figure, ax = style.new_figure(size=(6.4, 3.6))
    for index, (name, run) in enumerate(runs.items()):
        rows = np.atleast_1d(np.genfromtxt(run / "progress.csv", delimiter=",", names=True))
        groups = np.array_split(rows, max(min(len(rows), 40), 1))
        steps = [group["steps"].mean() / 1000 for group in groups]
        gains = [group["gain"].mean() for group in groups]
        ax.plot(steps, gains, label=name, **style.series(index) | {"markersize": 3})
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    # Early exploration overflows the queue, and its losses would flatten the rest of the curve.
    low, high = ax.get_ylim()
    if max(gains) > 0:
        high = max(line.get_ydata().max() for line in ax.lines[:-1]) * 1.15
        ax.set_ylim(max(low, -high / 2), high)
    ax.set(
        title=f"{title}, while exploring",
        xlabel="training steps (thousands)",
        ylabel="reward above no cooperation (bit/s/Hz)",
    )
    ax.legend(loc="lower right")
    style.save_figure(figure, path)


def choices(policy: TrainedPolicy, first_seed: int, episodes: int) -> np.ndarray:
    """Rows of capacity, backlog, and the λ, N_C and load that the policy chose there.

    A good policy seldom has a backlog, so one step in ten is overruled with a random action.
    """
    env = make_env(policy.scenario)
    env.action_space.seed(first_seed)
    rows = []
    for seed in range(first_seed, first_seed + episodes):
        observation, _ = env.reset(seed=seed)
        for step in range(env.scenario.episode_steps):
            if step % 10 == 9:
                observation, *_ = env.step(env.action_space.sample())
                continue
            state = env.capacity, env.backlog
            observation, *_, info = env.step(policy.predict(observation)[0])
            rows.append((*state, info["lam"], info["n_clusters"], info["load"]))
    return np.array(rows)


def policy_map(run: Path, title: str, first_seed: int, episodes: int, path: Path) -> None:
    """The median λ, N_C and resulting load, against capacity and backlog."""
    policy = mcpgym.load_policy(run)
    sites = make_env(policy.scenario).n_sites
    capacity, backlog, lam, n_clusters, load = choices(policy, first_seed, episodes).T
    low, high = policy.scenario.cooperation.lam_bounds
    edges = [CAPACITY_EDGES * sites, BACKLOG_EDGES * sites]
    counts = np.histogram2d(capacity, backlog, edges)[0]
    panels = (
        ("median λ (ends: 0 and ∞)", lam.clip(low / 2, high * 2), LogNorm(low, high), "both"),
        ("median number of clusters", n_clusters, Normalize(1, sites), "neither"),
        ("median load (links)", load, Normalize(0), "neither"),
    )
    figure, axes = style.new_figure(1, 3, size=(11.5, 3.8), sharey=True)
    for ax, (label, values, norm, extend) in zip(axes, panels, strict=True):
        medians = binned_statistic_2d(capacity, backlog, values, "median", edges).statistic
        shown = np.ma.masked_where(counts < FEWEST_STEPS, medians).T
        mesh = ax.pcolormesh(shown, norm=norm, cmap=style.COLORMAP)
        figure.colorbar(mesh, extend=extend)
        ax.set_title(label, fontsize=11)
        ax.tick_params(labelsize=8)
        ax.grid(False)
        ax.set_xticks(range(len(edges[0])), [f"{edge:.0f}" for edge in edges[0][:-1]] + ["∞"])
        ax.set_xlabel("capacity (links per step)")
    limits = [f"{edge:.0f}" for edge in edges[1][1:-1]]
    bands = ["0", *map("–".join, zip(limits, limits[1:], strict=False)), f"over {limits[-1]}"]
    axes[0].set_yticks(np.arange(len(bands)) + 0.5, bands)
    axes[0].set_ylabel("backlog (links)")
    figure.suptitle(f"{title} (white: fewer than {FEWEST_STEPS} steps)")
    style.save_figure(figure, path)
