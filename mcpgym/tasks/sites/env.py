"""The single and the batched env of MCPSites-v0."""

from collections.abc import Iterable
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from mcpgym import _checks
from mcpgym.envs.batch import BatchEnv
from mcpgym.envs.scheme_receivers import Choices
from mcpgym.envs.single import SingleEnv
from mcpgym.tasks.sites.actions import SitesActions
from mcpgym.tasks.sites.receivers import SitesReceivers
from mcpgym.tasks.sites.task import TASK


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

    - c is the capacity and b the backlog, in streams.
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
