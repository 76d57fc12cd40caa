"""What each site achieves at each λ: in one interval, and in samples of the tuning episodes."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mcpgym.baselines.replay import QueueReplay, Table
from mcpgym.baselines.sampling import (
    LAM_SUBSTEPS,
    Sampler,
    central_env,
    measure_drops,
    measured_once,
)
from mcpgym.baselines.tuning import Drop
from mcpgym.scenario import Scenario
from mcpgym.tasks.sites.env import MCPSitesEnv


class SiteTable(NamedTuple):
    """Each site's outcome at L rising values of λ, on one channel or with leading axes on several.

    Attributes:
        utility: (..., L, N_B) as judged on the known channel.
        true_utility: (..., L, N_B) on the true channel.
        links: (..., L, N_B) that the site receives.
        rate: (..., L, N_B) the mean over the site's users on the known channel; 0 if it has none.
    """

    utility: np.ndarray
    true_utility: np.ndarray
    links: np.ndarray
    rate: np.ndarray

    def totals(self, levels: np.ndarray) -> Table:
        """The network's outcome under C candidates, each an index of λ a site: (..., C, N_B)."""
        parts = (self.utility, self.true_utility, self.links)
        return _table(*(np.take_along_axis(part, levels, -2).sum(axis=-1) for part in parts))


def lams_of(scenario: Scenario) -> np.ndarray:
    """The values of λ that rules choose from: the action's levels, and in the Box mode more."""
    options = scenario.cooperation
    if scenario.action_mode != "box":
        return options.lam_grid
    count = (options.lam_levels - 3) * LAM_SUBSTEPS + 1
    return np.array([0, *np.geomspace(*options.lam_bounds, count), math.inf])


def common_levels(table: SiteTable) -> np.ndarray:
    """(L, N_B): the candidates in which all sites take the same λ, from ∞ down."""
    n_levels, n_sites = table.links.shape[-2:]
    return np.arange(n_levels)[::-1, None].repeat(n_sites, axis=1)


def sweep_sites(env: MCPSitesEnv, *, truth: bool) -> SiteTable:
    """The table of the present channel. Without `truth`, both utilities are estimates."""
    found = env.sweep(lams_of(env.scenario), true_utility=truth)
    true_utility = found["true_site_utility" if truth else "site_utility"]
    users = np.bincount(env.serving, minlength=env.n_sites)
    rate = found["site_rate"] / np.maximum(users, 1)
    return SiteTable(found["site_utility"], true_utility, found["site_links"], rate)


def signalling_of(levels: np.ndarray, measured: ArrayLike) -> np.ndarray:
    """(..., C): what candidates send, given the scalars `measured` with each λ at all sites.

    The decentralized solver sends about as much for one site with a finite λ as for all, so the
    smallest λ decides.
    """
    return np.asarray(measured)[levels.min(axis=-1)]


class SiteSamples(Sampler):
    """What the baselines are tuned on. ``tuner.shared(SiteSamples)`` measures it only once."""

    @measured_once
    def table(self) -> SiteTable:
        """With the leading axes (drops, intervals)."""
        return SiteTable(*self.sample("the values of λ", self.tuner.episodes, _sample_drops))

    @measured_once
    def signalling(self) -> np.ndarray:
        """(L,): the scalars sent with each λ at all sites; zeros where they cost nothing."""
        scenario = self.tuner.scenario
        levels, lams = scenario.cooperation.lam_grid, lams_of(scenario)
        means = self.measure_signalling([()])
        return np.r_[np.interp(lams[:-1], levels[:-1], means[:-1]), means[-1]]

    def totals_of(self, table: SiteTable, levels: np.ndarray) -> tuple[Table, np.ndarray]:
        """The totals of (drops, intervals, C, N_B) candidates, and their mean signalling."""
        return table.totals(levels), signalling_of(levels, self.signalling).mean(axis=(0, 1))

    def replay_of(
        self, table: SiteTable, candidates: Callable[[SiteTable], np.ndarray]
    ) -> QueueReplay:
        """Episodes of the intervals in `table`, each with the `candidates` of its own table."""
        drops, intervals = table.links.shape[:2]
        rows = []
        for index in np.ndindex(drops, intervals):
            one = SiteTable(*(part[index] for part in table))
            levels = candidates(one)
            rows.append(np.array([*one.totals(levels)[:3], signalling_of(levels, self.signalling)]))
        # Lists may differ in length. A short one repeats its last candidate.
        count = max(row.shape[1] for row in rows)
        padded = [np.pad(row, ((0, 0), (0, count - row.shape[1])), "edge") for row in rows]
        *totals, sent = np.stack(padded, axis=1).reshape(4, drops, intervals, count)
        return self.replay(_table(*totals), sent.mean(axis=(0, 1)))


def _table(utility: np.ndarray, true_utility: np.ndarray, load: np.ndarray) -> Table:
    """Without clusters, no pair of sites can regroup."""
    return Table(utility, true_utility, load, pairs=np.zeros((*load.shape, 0), np.uint8))


def _sample_drops(scenario: Scenario, drops: list[Drop]) -> list[np.ndarray]:
    env = central_env(scenario)
    idle = env.encode_action(math.inf)
    return measure_drops(env, drops, idle, lambda: sweep_sites(env, truth=True))
