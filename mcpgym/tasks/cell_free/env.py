"""The single and the batched env of MCPCellFree-v0."""

from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from mcpgym.envs.batch import BatchEnv
from mcpgym.envs.single import SingleEnv
from mcpgym.tasks.cell_free.actions import CellFreeActions
from mcpgym.tasks.cell_free.receivers import CellFreeReceivers
from mcpgym.tasks.cell_free.task import TASK


class MCPCellFreeEnv(SingleEnv):
    """The task `MCPCellFree-v0`: each user picks its power and its links, under a hard limit.

    A user's *master* decodes it, from its own samples and from those that the user's K `candidates`
    send to it. A link of q bits adds q / 8 to the load of its sender. A sender that is asked for
    more than its room lowers the bits of all its links in proportion. The reward is the utility
    "long_term_fair", less 0.05 for each stream of load.

    Arguments and attributes are those of `MCPBackhaulEnv`, and the default scenario is "cell-free".
    The options that concern λ, clusters and solvers are refused. The task's own options are those
    of `MCPLinksEnv`, and `cooperation.control`.

    ## Actions

    A user's row is its power, then the bits that it asks of each candidate. The space is flat, user
    by user, and the shape (N_U, 1 + K) is accepted too. A user that is off gets no links. With
    `control="power"` a row is the power alone, and 8 bits are asked of each DCC site among the
    candidates. With `control="links"` a row is the bits alone, and all send at full power.

    | `action_mode`               | Power                           | Bits                       |
    |-----------------------------|---------------------------------|----------------------------|
    | `"multidiscrete"` (default) | off, −30, −25, ..., 0 dB        | a level of `backhaul.bits` |
    | `"box"`, from −1 to 1       | off at −1, then −35 to 0 dB     | 0 to the largest level     |

    ## Observations

    The mode "local" gives float32 of shape (N_U, K, 29), clipped to ±5: a row for each user and
    candidate. It depends on the present estimate at the user's master alone, on long-term gains,
    on the senders' capacity, and on the last step. An episode begins as if all users had sent at
    full power, without links.

    The first 12 features are the user's own, the same in each of its rows.

    - All SINRs are those that the estimate achieves when its error counts as noise.
    - The user's weight w is its entry of `weights`, and v is w times the share of the samples that
      carry data. The *worth* of a rate is w times it, or under "proportional_fair" its logarithm.
    - Its *SINR alone* is that now, at full power and without links, if the others keep their last
      powers. Another user's *share* is what its estimated signal makes up of that SINR's
      denominator. The *interferer* is the user with the largest share.
    - s is its last SINR over its last power. If it has not sent, s is its SINR alone.
    - Its harm h is the slope at which the others' weighted rates fell with its power in the last
      step, with the granted bits held fixed. It is 0 before the first step.
    - A power p is shown as 1 + log10(p) / 1.5, and off as −4/3.

    | `feature_names`    | Value                                                                   |
    |--------------------|-------------------------------------------------------------------------|
    | `average_rate`     | log2(its running average rate) − 1.5                                    |
    | `weight`           | log2(w)                                                                 |
    | `master_gain`      | log10(its long-term gain at its master) − 2.5                           |
    | `summed_gain`      | log10(the sum of its long-term gains at all sites) − 2.5                |
    | `sinr_alone`       | log10(its SINR alone)                                                   |
    | `interferer_share` | The share of its interferer, or 0 if there is none                      |
    | `last_power`       | Its last power                                                          |
    | `last_rate`        | Its last rate / 2 − 1.5                                                 |
    | `last_sinr`        | log10(s) − 1                                                            |
    | `last_load`        | The load of its last links from these candidates / 2                    |
    | `harm`             | log10(h / v + 0.01)                                                     |
    | `best_power`       | The p from −30 to 0 dB with the most v log2(1 + p s) − p h              |

    The others are the candidate's. It hears the user with the long-term gain g, of which the
    estimate misses e. Under the last powers it receives P in the long run, noise included. The
    last four features are 0 if the user did not get that link in the last step.

    | `feature_names`      | Value                                                                 |
    |----------------------|-----------------------------------------------------------------------|
    | `candidate_gain`     | 1 + log10(g / the gain at the master)                                 |
    | `candidate_sinr`     | 1 + log10((g − e) / (e + the part of P that is not the user's))       |
    | `estimate_error`     | e / g                                                                 |
    | `dcc`                | 1 if it is one of the user's DCC sites, else 0                        |
    | `overlap`            | 2 √(Σ over the other users of their share × their part of P / P)      |
    | `hears_interferer`   | ½ log10(r / (P − r)), with r the interferer's part of P, or else −5   |
    | `capacity`           | ln(its capacity)                                                      |
    | `room`               | ln(its room: capacity + buffer − backlog)                             |
    | `rivals`             | log2(the number of users whose candidate it is) − 1.5                 |
    | `claim`              | w g, over the sum of w g of those users                               |
    | `others_last_demand` | ln(1 + the load that the others last asked of it / its room)          |
    | `last_asked`         | The load that the user last asked of it                               |
    | `last_bits`          | The load that it granted                                              |
    | `worth`              | √(the worth that this link then added to the user's other links)      |
    | `exact_worth`        | The same, had the link been exact                                     |
    | `next_bit_worth`     | 2 √(the worth that one more bit would have added)                     |
    | `predictable_bits`   | ¼ of the bits of its sample that the master could then predict        |

    Of a shared queue, capacity and room are one N_B-th.

    The mode "global" adds 22 features: what the last powers and links would do on the whole present
    estimate. A user that was off or below −30 dB is taken to send at −30 dB. The first 8 are those
    of `MCPLinksEnv`, with the worth of this user's rate as the utility. `present_sinr`,
    `present_harm` and `present_best_power` are as `last_sinr`, `harm` and `best_power`.

    The others help users who all decide at once. Let T be the sum of v log2(1 + SINR) over the
    users that were on, once this user alone has moved to some power. The *regret* of that power is
    how far its T lies below the largest, of the six powers in the table.

    | `feature_names`          | Value                                                             |
    |--------------------------|-------------------------------------------------------------------|
    | `regret_off`             | √(the regret of being off)                                        |
    | `regret_20_db`           | The same at −20 dB                                                |
    | `regret_10_db`           | At −10 dB                                                         |
    | `regret_5_db`            | At −5 dB                                                          |
    | `regret_full`            | At full power                                                     |
    | `regret_last`            | At its last power                                                 |
    | `neighbours_regret`      | √(a weighted mean of the other users' regrets at their last power)|
    | `rival_gain_given_last`  | The largest `gain_given_last` of another user at this sender      |
    | `gain_share_given_last`  | This row's share of the squares of that feature at this sender    |
    | `rival_gain_given_all`   | The same two for `gain_given_all`                                 |
    | `gain_share_given_all`   |                                                                   |

    A neighbour's weight is the square of a sum: what it loses as this user goes from off to full
    power, and what this user loses as it does so. A mover that was off counts in T, with 2 bits
    from each candidate.

    T is an estimate, which is exact if estimates and links are. Take a user with the power p, the
    channel h and the MSE m, whose samples have the covariance R. Its combiner is R⁻¹ h. At full
    power, a mover with the channel x adds c = |hᴴ R⁻¹ x|² to that combiner's output, and n more
    through its error and through quantisation. Let d = xᴴ R⁻¹ x. If the mover's power rises by δ,
    m becomes (m + p δ c / (1 + δ d)) (1 + z / m), or at most 1. Here z is p δ n, divided by
    1 + p δ n / (1 − m) if δ > 0. If the user itself moves to the power q, its SINR becomes
    q d / m / (1 − f + f q / p), where f = p n / (d m).

    The mode "channel" gives the Dict of `MCPLinksEnv`.

    ## Info

    Beside the keys of every task, `info` has each user's `power` and granted `bits` (N_U, K), and
    each sender's `sender_demand`, `sender_load`, `sender_capacity` and `sender_backlog`. The arrays
    that `MCPLinksEnv` has by site are here by user: `user_utility`, `user_load` and so on. A
    user's utility is the worth of its rate, so only those of "sum_rate" and "proportional_fair"
    add up to the network's.
    """

    task = TASK
    _acts_by_gains = True

    def encode_action(self, power: ArrayLike = 1.0, bits: ArrayLike = 0.0) -> np.ndarray:
        """The action that comes nearest. A part that `control` leaves out is ignored.

        Args:
            power: (N_U,) or one number: shares of full power. Only 0 is off.
            bits: (N_U, K) or one number: what to ask of each candidate.
        """
        return cast(CellFreeActions, self._simulator.actions).encode(power, bits)

    def decode_action(self, action: Any) -> tuple[np.ndarray, np.ndarray]:
        """The powers (N_U,) of an action, and the bits (N_U, K) that it asks for now."""
        power, bits = self._receivers.completed(self._simulator.actions.decode_all([action]))
        return power[0], bits[0]

    @property
    def candidates(self) -> np.ndarray:
        """(N_U, K): each user's strongest sites after its master, by present long-term gain."""
        return self._receivers.candidates(0)

    @property
    def gains(self) -> np.ndarray:
        """(N_B, N_U): each user's long-term power gain at an antenna of each site, over noise."""
        return self._receivers.beliefs.gains[0].copy()

    @property
    def dcc(self) -> np.ndarray:  # type: ignore[override]
        """(N_B, N_U): whether a site is a user's master, or has no stronger user on its pilot.

        Without pilots, these are the sites that six pilots would give.
        """
        return self._receivers.beliefs.dcc[0].copy()

    @property
    def _receivers(self) -> CellFreeReceivers:
        return cast(CellFreeReceivers, self._started.receivers)


class MCPCellFreeVectorEnv(BatchEnv):
    """A batch of `MCPCellFreeEnv`, as `gym.make_vec` gives it. `__init__` lists the arguments."""

    task = TASK
