"""MCPSites-v0: each site picks its own λ."""

from collections.abc import Iterable
from typing import Any, cast

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from mcpgym import _checks
from mcpgym._numba import kernel
from mcpgym.algorithms.links import used_links
from mcpgym.algorithms.schemes.interface import Jobs
from mcpgym.envs.actions import Actions, LamScale
from mcpgym.envs.alternatives import LevelEffects
from mcpgym.envs.batch import BatchEnv
from mcpgym.envs.by_site import SiteOutcomes, SiteQueues, sum_users
from mcpgym.envs.outcome import Outcomes
from mcpgym.envs.scheme_receivers import Choices, SchemeReceivers
from mcpgym.envs.simulator import Simulator
from mcpgym.envs.single import SingleEnv, Task
from mcpgym.envs.state import Measure, State
from mcpgym.envs.tasks.sites_observer import SitesObserver
from mcpgym.scenario import Scenario


class SitesActions(Actions):
    """One level of λ, or one number from −1 to 1, for each site."""

    example = "lam"

    def __init__(self, scenario: Scenario, n_sites: int) -> None:
        self._box, self._n_sites = scenario.action_mode == "box", n_sites
        self._scale = LamScale(scenario.cooperation)
        if self._box:
            self.space = spaces.Box(-1, 1, (n_sites,), np.float32)
        else:
            self.space = spaces.MultiDiscrete([len(self._scale.grid)] * n_sites)

    def decode(self, action: Any) -> np.ndarray:
        shape, grid = (self._n_sites,), self._scale.grid
        if self._box:
            points = self.by_site(action, shape, -1, 1, whole=False)
            return np.array([self._scale.from_box(x) for x in points.tolist()])
        return grid[self.by_site(action, shape, 0, len(grid) - 1, whole=True)]

    def decode_all(self, actions: Any) -> Choices:
        lam = np.array([self.decode(action) for action in actions])
        return Choices(lam, np.full(len(lam), self._n_sites))

    def encode(self, lam: ArrayLike) -> np.ndarray:
        if np.shape(lam) not in ((), (self._n_sites,)):
            raise ValueError(
                f"lam has shape {np.shape(lam)}; give one number or one for each of the "
                f"{self._n_sites} sites"
            )
        values = np.broadcast_to(lam, self._n_sites).tolist()
        points, levels = zip(*map(self._scale.encode, values), strict=True)
        return np.array(points, np.float32) if self._box else np.array(levels, np.int64)


class SitesReceivers(SchemeReceivers):
    """A scheme without clusters, whose outcomes are also counted by site."""

    clustering = False

    def new_outcomes(self, env: np.ndarray, W: np.ndarray, clusters: np.ndarray) -> SiteOutcomes:
        outcomes = SiteOutcomes(env, W, clusters, queues=1)
        outcomes.arrays["site_lam"] = np.zeros(clusters.shape)
        return outcomes

    def measured(self, jobs: Jobs, measure: Measure, threads: int) -> Outcomes:
        outcomes = cast(SiteOutcomes, super().measured(jobs, measure, threads))
        if outcomes.records["intra_links"].any():
            raise ValueError(
                "the Solution joins sites into clusters, which MCPSites-v0 does not have; "
                "make it without `clusters`, so that every link is counted"
            )
        sum_users(measure, outcomes.bill, outcomes.sites)
        _count_links(jobs, measure, outcomes.sites.site_links)
        outcomes.site_queue_load[..., 0] = outcomes.sites.site_links
        outcomes.arrays["site_lam"][:] = jobs.lam
        outcomes.records["lam"] = np.sort(jobs.lam)[:, jobs.lam.shape[1] // 2]
        return outcomes

    def level_effects(self, levels: np.ndarray, threads: int) -> LevelEffects:
        """What each site achieves at each λ. That does not depend on the others' `levels`."""
        (n, n_sites), grid = levels.shape, self.state.scenario.cooperation.lam_grid
        envs, lam = np.arange(n).repeat(len(grid)), np.tile(grid, n)[:, None].repeat(n_sites, 1)
        choices = Choices(lam, np.full(len(lam), n_sites))
        parts = [
            self.measured(jobs, self.state.measure, threads).arrays
            for jobs in self.solved_natively(envs, choices, threads)
        ]
        utility, links = (
            np.concatenate([part[name] for part in parts]).reshape(n, -1, n_sites).swapaxes(1, 2)
            for name in ("site_utility", "site_links")
        )
        return LevelEffects(utility, links.astype(float), np.zeros_like(levels))


@kernel
def _count_links(jobs: Jobs, measure: Measure, site_links: np.ndarray) -> None:
    for job, env in enumerate(jobs.env):
        used = used_links(jobs.W[job], measure.antennas, measure.serving[env])
        for site in range(len(used)):
            for other in range(len(used)):
                site_links[job, site] += used[site, other] and other != site


def _simulator(state: State, threads: int) -> Simulator:
    actions = SitesActions(state.scenario, state.radio.n_sites)
    receivers, queues = SitesReceivers(state), SiteQueues(state.n, state.radio.n_sites)
    return Simulator(state, actions, receivers, queues, SitesObserver(receivers, queues), threads)


TASK = Task("MCPSites-v0", _simulator)


class MCPSitesEnv(SingleEnv):
    """The task `MCPSites-v0`: each site picks its own sparsity weight λ.

    Site b decodes its users with the weights that minimise their MSE plus λ_b times the sum of the
    norms of its weights on each other site. Every other site with a non-zero weight is one
    backhaul link. This is the paper's distributed cooperation.

    Channels, queue, reward, arguments and attributes are those of `MCPBackhaulEnv`. There are no
    clusters, so the options that concern them are refused.

    ## Actions

    The levels of λ, and its scale in the Box, are those of `MCPBackhaulEnv`.

    | `action_mode`               | Space                       | λ_b          |
    |-----------------------------|-----------------------------|--------------|
    | `"multidiscrete"` (default) | `MultiDiscrete([12] * N_B)` | level `a[b]` |
    | `"box"`                     | `Box(-1, 1, (N_B,))`        | from `a[b]`  |

    ## Observations

    The mode "summary" gives float32 of shape (N_B, 19), clipped to ±5: a row for each site,
    computed from the known channel and the queue.

    - c is the capacity and b the backlog, in links.
    - The site has A antennas and U users. Its rate is the mean over its users in bit/s/Hz, and 0 if
      it has none.
    - g_k is the k-th largest norm among the site's blocks of the MSE's gradient, without
      cooperation. Link k is the link of that block. It would pay as the site's only link at any λ
      below g_k, so under the default options the site uses no link if its λ is g_1 or more.

    | `feature_names`      | Value                                                              |
    |----------------------|--------------------------------------------------------------------|
    | `capacity`           | 1.5 ln(c / (3 N_B))                                                |
    | `backlog`            | asinh(b / (2 N_B))                                                 |
    | `free_capacity`      | asinh((c − b) / (2 N_B))                                           |
    | `network_gain`       | asinh(2 (what full cooperation adds to all users' mean rate − 3))  |
    | `users`              | log2(1 + U / A) − 1                                                |
    | `rate_alone`         | asinh(the site's rate without cooperation − 3)                     |
    | `rate_full`          | asinh(the site's rate under full cooperation − 6)                  |
    | `gradient_1` to `6`  | log10(g_k), or −5 if there is no such link                         |
    | `link_gain_1` to `6` | asinh(2 · the utility that link k adds as the site's only link)    |

    The mode "channel" gives a Dict of that "summary" and the "channel" of `MCPBackhaulEnv`.
    """

    task = TASK

    def sweep(
        self, lams: Iterable[float] | None = None, *, true_utility: bool = False
    ) -> dict[str, np.ndarray]:
        """What each site achieves at each λ, on the known channel. Changes no state.

        A site's utility and links depend on its own λ alone. The solver is the native one.

        Args:
            lams: L values of λ; by default the levels of the multidiscrete action.
            true_utility: add "true_site_utility", the utility on the true channel.

        Returns:
            "lams" (L,), and the arrays (L, N_B) "site_utility", "site_rate" and "site_links".
        """
        receivers = cast(SitesReceivers, self._started.receivers)
        lams = self.scenario.cooperation.lam_grid if lams is None else lams
        values = np.array(_checks.each("lams", lams, _checks.number, 0, infinite=True))
        choices = Choices(
            values[:, None].repeat(self.n_sites, 1), np.full(len(values), self.n_sites)
        )
        parts = []
        for known, true in receivers.sweep(choices, true_utility):
            part = {
                name: known.arrays[name] for name in ("site_utility", "site_rate", "site_links")
            }
            parts.append(
                part | ({"true_site_utility": true.arrays["site_utility"]} if true else {})
            )
        table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return table | {"lams": values}

    def encode_action(self, lam: ArrayLike) -> np.ndarray:
        """The action for one λ, or one for each site. The discrete mode takes the nearest level."""
        return cast(SitesActions, self._simulator.actions).encode(lam)

    def decode_action(self, action: Any) -> np.ndarray:
        """(N_B,): each site's λ under an action."""
        return cast(SitesActions, self._simulator.actions).decode(action)


class MCPSitesVectorEnv(BatchEnv):
    """A batch of `MCPSitesEnv`, as `gym.make_vec` gives it. `__init__` lists the arguments."""

    task = TASK
