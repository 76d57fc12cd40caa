"""The single and the batched env of MCPBackhaul-v0."""

from collections.abc import Iterable
from typing import Any, cast

import numpy as np

from mcpgym import _checks
from mcpgym.envs.batch import BatchEnv
from mcpgym.envs.scheme_receivers import Choices, SchemeReceivers
from mcpgym.envs.single import SingleEnv
from mcpgym.tasks.backhaul.actions import BackhaulActions
from mcpgym.tasks.backhaul.task import TASK

_SWEEP_FIELDS = ("utility", "sum_rate", "inter_links", "intra_links", "load", "backlog")


class MCPBackhaulEnv(SingleEnv):
    """The task `MCPBackhaul-v0`: the network picks how much its sites cooperate.

    One step is one coherence interval. The agent picks a sparsity weight λ and a cluster count N_C.
    The env runs `dynamic_clustering` with them on the present channel, pays the reward, and
    advances channel and capacity. An episode is one drop of users. It starts with an empty queue,
    and is truncated after `episode_steps` steps. N_B is the number of sites.

    Args:
        scenario: a name, a TOML file, a dict or a `Scenario`. None is the default scenario.
        render_mode: "rgb_array", "human" or "ansi".
        **overrides: options of `Scenario` to change, such as `channel={"snr_db": 6.2}`.

    Attributes:
        n_sites, antennas, n_users: the numbers of sites, of antennas at each site, and of users.

    ## Actions

    The 12 levels of λ are 0, ten values from 0.1 to 100 on a log scale, and ∞. In the Box, −1 is
    λ = 0 and +1 is λ = ∞, and the numbers between them cover 0.1 to 100 on a log scale.

    | `action_mode`     | Space                      | λ                | N_C                      |
    |-------------------|----------------------------|------------------|--------------------------|
    | `"box"` (default) | `Box(-1, 1, (2,))`         | from `a[0]`      | `a[1]` in N_B equal bins |
    | `"multidiscrete"` | `MultiDiscrete([12, N_B])` | level `a[0]`     | `a[1] + 1`               |
    | `"discrete"`      | `Discrete(12 * N_B)`       | level `a // N_B` | `a % N_B + 1`            |

    ## Observations

    The mode "summary" gives 12 float32 numbers, clipped to ±5. They are computed from the known
    channel and the queue:

    - c is the capacity and b the backlog, in streams.
    - r0 is the users' mean rate without cooperation, in bit/s/Hz.
    - r(P) is their mean rate with the clusters of partition P, and no link between clusters.
    - P4 and P2 are the first partitions that dynamic clustering tries for N_C = ⌈N_B/4⌉ and
      N_C = ⌈N_B/2⌉. m(P) is the share of all pairs of sites that P puts into one cluster.
    - n(λ) counts the links that would pay at λ if there were no other link: the blocks of the MSE's
      gradient, without cooperation, whose norm is above λ.

    | Index | `feature_names`         | Value                            |
    |-------|-------------------------|----------------------------------|
    | 0     | `capacity`              | 1.5 ln(c / (3 N_B))              |
    | 1     | `backlog`               | asinh(b / (2 N_B))               |
    | 2     | `free_capacity`         | asinh((c − b) / (2 N_B))         |
    | 3     | `rate_alone`            | asinh(r0 − 3)                    |
    | 4     | `full_cooperation_gain` | asinh(2 (r(all sites) − r0 − 3)) |
    | 5     | `wanted_links`          | asinh(n(3) / N_B − 3.3)          |
    | 6     | `strongly_wanted_links` | asinh(2 (n(10) / N_B − 0.85))    |
    | 7     | `large_clusters_links`  | asinh(10 (m(P4) − 0.6))          |
    | 8     | `large_clusters_gain`   | asinh(2 (r(P4) − r0 − 1.4))      |
    | 9     | `small_clusters_links`  | asinh(10 (m(P2) − 0.25))         |
    | 10    | `small_clusters_gain`   | asinh(2 (r(P2) − r0 − 0.5))      |
    | 11    | `last_n_clusters`       | (2 · last N_C − 1) / N_B − 1     |

    The mode "channel" gives a Dict of that "summary" and "channel". The latter is the known H row
    by row, as real and imaginary parts, with each entry's magnitude compressed to log10(1 + |h|).

    ## Reward

    The reward is the sum rate less the cost, in bit/s/Hz. With the defaults of `Backhaul`:

    ```text
    load         = inter_links + 0.5 · intra_links
    excess       = max(backlog + load − capacity, 0)
    next backlog = min(excess, 10 · N_B)
    overflow     = excess − next backlog
    cost         = 0.05 · load + 0.05 · next backlog + 1.0 · overflow
    ```
    """

    task = TASK

    def sweep(
        self,
        lams: Iterable[float] | None = None,
        n_clusters: Iterable[int] | None = None,
        *,
        true_utility: bool = False,
    ) -> dict[str, np.ndarray]:
        """Try every pair of λ and N_C on the known channel, by the native solver. Changes no state.

        Args:
            lams: values of λ; by default the levels of the discrete action modes.
            n_clusters: values of N_C; by default all from 1 to N_B.
            true_utility: add an array of this name, the utility on the true channel.

        Returns:
            A dict with the axes "lams" and "n_clusters", and arrays over both: "reward",
            "utility", "sum_rate", "inter_links", "intra_links", "load", "backlog" and "clusters".
        """
        simulator = self._started
        receivers = cast(SchemeReceivers, simulator.receivers)
        lams = self._actions.lams if lams is None else lams
        counts = range(1, self.n_sites + 1) if n_clusters is None else n_clusters
        lams = np.array(_checks.each("lams", lams, _checks.number, 0, infinite=True))
        counts = np.array(_checks.each("n_clusters", counts, _checks.integer, 1, self.n_sites), int)
        choices = Choices(lams.repeat(len(counts))[:, None], np.tile(counts, len(lams)))

        parts = []
        for known, true in receivers.sweep(choices, true_utility):
            part = {"reward": simulator.settle(known).rewards, "clusters": known.arrays["clusters"]}
            if true:
                part["true_utility"] = simulator.state.utility.pay(
                    true.env, true.arrays["user_rates"]
                )
            parts.append(part | {name: known.records[name] for name in _SWEEP_FIELDS})
        table = {"lams": lams, "n_clusters": counts}
        for name in parts[0]:
            column = np.concatenate([part[name] for part in parts])
            table[name] = column.reshape(len(lams), len(counts), *column.shape[1:])
        return table

    def encode_action(self, lam: float, n_clusters: int) -> Any:
        """The action for λ and N_C. The discrete modes take the nearest level of λ."""
        return self._actions.encode(lam, n_clusters)

    def decode_action(self, action: Any) -> tuple[float, int]:
        """The λ and N_C of an action."""
        return self._actions.decode(action)

    @property
    def _actions(self) -> BackhaulActions:
        return cast(BackhaulActions, self._simulator.actions)


class MCPBackhaulVectorEnv(BatchEnv):
    """A batch of `MCPBackhaulEnv` that steps on several threads, as `gym.make_vec` gives it.

    Its `reset` and `step` return the values that those of Gymnasium's `SyncVectorEnv` would. But
    where a step restarts an env, the masks of `infos` are false for all that an action decides.
    The batches of the other tasks have the same arguments and members.
    """

    task = TASK
