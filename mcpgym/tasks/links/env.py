"""The single and the batched env of MCPLinks-v0."""

from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from mcpgym.envs.actions import AgentActions
from mcpgym.envs.batch import BatchEnv
from mcpgym.envs.single import SingleEnv
from mcpgym.tasks.links.receivers import LinksReceivers
from mcpgym.tasks.links.task import TASK


class Belief(NamedTuple):
    """The channel as the equalizers take it: `H_known` and `error_power` of `quantised_lmmse`."""

    H: np.ndarray  # (N_A, N_U) the estimate, scaled down for its age
    error_power: np.ndarray  # (N_A,) the variance of what it misses, summed over the users


class LinkHistory(NamedTuple):
    """(N_B, K) each: what the sites remember of their links, as the local features show it."""

    bits: np.ndarray  # in the last interval; 0 without the link
    age: np.ndarray  # intervals since the site last had the link; infinite if it never did
    exact_worth: np.ndarray  # the utility that it would then have added, had it been exact
    predictable_bits: np.ndarray  # the bits of a sample that the site could then predict


class MCPLinksEnv(SingleEnv):
    """The task `MCPLinks-v0`: each site picks whom it listens to, and at how many bits.

    A site's K `candidates` are by default its 18 nearest sites. It decodes its users by
    `quantised_lmmse`, from its own samples and those that it asked for. A link of n bits adds n / 8
    to the load of its sender, and each sender has a queue. The reward is the sum rate less the cost
    of all queues.

    Arguments and attributes are those of `MCPBackhaulEnv`. The options that concern λ, clusters and
    solvers are refused. The options for links are `backhaul.bits`, `backhaul.topology`,
    `backhaul.overflow` and `cooperation.candidates`.

    ## Actions

    The space is `MultiDiscrete([6] * (N_B * K))`, site by site, and the shape (N_B, K) is accepted
    too. Each entry is a level of `backhaul.bits` = (0, 2, 4, 6, 8, 12) for one candidate. Level 0
    is no link. Requests of a site that serves nobody are ignored.

    ## Observations

    The mode "local" gives float32 of shape (N_B, K, 29), clipped to ±5: a row for each site and
    candidate.

    - The site has A antennas and U users.
    - Under LMMSE on the site's own antennas, each of its users is disturbed by other users, noise
      and estimation error. A *share* is one source's part of that disturbance, as a mean over the
      site's users. The site's *interferers* are the four users with the largest shares.
    - The candidate hears user v with the long-term gain g_v. Its whole power is P = 1 + Σ g_v.
    - The candidate's queue has capacity c and backlog b, in streams. Of a shared queue these are
      one N_B-th.

    | `feature_names`             | Value                                                        |
    |-----------------------------|--------------------------------------------------------------|
    | `users`                     | log2(1 + U / A) − 1                                          |
    | `rate_alone`                | asinh(the mean rate of the site's users without links − 3)   |
    | `noise_share`               | The share of noise and estimation error                      |
    | `interferer_share_1` to `4` | The share of each interferer, or 0 if there is none          |
    | `site_last_load`            | asinh(the load of all the site's last links / 2)             |
    | `hears_user`                | ½ log10(g / (P − g)), with g the mean over the site's users  |
    | `hears_interferer_1` to `4` | The same for each interferer, or −5 if there is none         |
    | `candidate_power`           | log10(P) − 2                                                 |
    | `overlap`                   | Σ e_v g_v / (1 + Σ m_v g_v): see below                       |
    | `capacity`                  | 1.5 ln(c / 3)                                                |
    | `backlog`                   | asinh(b / 2)                                                 |
    | `free_capacity`             | asinh((c − b) / 2)                                           |
    | `sender_last_load`          | asinh(the load that the candidate was last asked for / 2)    |
    | `sender_pressure`           | 6 × the running mean of ln((1 + that load) / (1 + c))        |
    | `last_load`                 | The load of this link in the last interval, after any cut    |
    | `freshness`                 | 1 / the intervals since the site last had it, or 0 if never  |
    | `worth`                     | √(the utility that the link then added to the other links)   |
    | `exact_worth`               | The same, had the link been exact                            |
    | `predictable_bits`          | ¼ of the bits of its sample that the site could then predict |
    | `expected_gain`             | √(the rate that the site expects an exact link to add)       |
    | `expected_predictable_bits` | ¼ of the bits of its sample that the site expects to predict |
    | the last two with `_then`   | Their values when the site last had the link, or 0 if never  |

    The overlap estimates the part of the site's MSE that this link alone would remove. In it, e_v
    is the part of that MSE that comes from user v's symbol, and m_v is the MSE with which the site
    could estimate that symbol.

    The running mean begins at 0 and gives the last interval the weight 0.05. The expected values
    hold beside the site's other last links. They come from the model that `posted-price` uses,
    which reads the powers at the site's own antennas and all long-term gains at its candidates.

    The mode "global" adds 8 features from the whole known channel. They describe three settings:
    in `alone` the site has no other link, in `given_last` it has its last links, and in `given_all`
    it has an exact link from every other candidate.

    | `feature_names`            | Value                                                       |
    |----------------------------|-------------------------------------------------------------|
    | `gain_SETTING`             | √(the utility that this link adds if it is exact)           |
    | `predictable_bits_SETTING` | ¼ of the bits of its sample that the site can predict       |
    | `site_gain_given_last`     | √(the utility that the last links together would add now)   |
    | `site_gain_given_all`      | The same for exact links from all candidates                |

    The mode "channel" gives a Dict. Its "summary" holds the global rows, and its "channel" is that
    of `MCPBackhaulEnv`. "gains" is log10(1 + √`gains`) row by row, and "candidates" and "serving"
    are the members of those names.
    """

    task = TASK

    def encode_action(self, bits: ArrayLike) -> np.ndarray:
        """The action for these bits, (N_B, K) or one number for all, each from `backhaul.bits`."""
        shape, levels, given = self._actions.shape, self._bits, np.asarray(bits)
        if given.shape not in ((), shape):
            raise ValueError(f"bits has shape {given.shape}; give one number or the shape {shape}")
        if not (known := np.isin(given, levels)).all():
            raise ValueError(
                f"bits holds {given[~known].tolist()[0]!r}, which has no action; give values of "
                f"backhaul.bits={self.episode_scenario.backhaul.bits}, or change that option"
            )
        return np.searchsorted(levels, np.broadcast_to(given, shape).ravel())

    def decode_action(self, action: Any) -> np.ndarray:
        """(N_B, K): the bits that an action asks for."""
        return self._bits[self._actions.decode_all([action])[0]]

    @property
    def candidates(self) -> np.ndarray:
        """(N_B, K): the sites that each site may listen to, nearest first."""
        if self._simulator.state.radio.draws_layouts:
            self._simulator.require_start()
        return self._simulator.neighbours_of(0).copy()

    @property
    def gains(self) -> np.ndarray:
        """(N_B, N_U): each user's long-term power gain at an antenna of each site, over noise."""
        return self._receivers.beliefs.gains[0].copy()

    @property
    def belief(self) -> Belief:
        """The channel that the next equalizers are made for. A site knows its own rows.

        Its `H` (N_A, N_U) is the estimate, scaled down for its age. Its `error_power` (N_A,) is the
        variance of what that misses at each antenna, summed over the users.
        """
        beliefs = self._receivers.beliefs
        return Belief(beliefs.H[0].copy(), beliefs.error_power[0].copy())

    @property
    def link_history(self) -> LinkHistory:
        """What the sites remember of their links, as four arrays (N_B, K).

        `bits` is the link's resolution in the last interval, after any cut. `age` counts the
        intervals since the site last had the link (infinite if it never did). `exact_worth` is the
        utility that the link would then have added had it been exact, and `predictable_bits` the
        bits of its sample that the site could then predict.
        """
        links = self._receivers.links[0]
        bits = np.zeros(links.shape) if self._last is None else self._last.arrays["bits"][0]
        remembered = (links[name].copy() for name in LinkHistory._fields[1:])
        return LinkHistory(bits.copy(), *remembered)

    @property
    def _receivers(self) -> LinksReceivers:
        return cast(LinksReceivers, self._started.receivers)

    @property
    def _bits(self) -> np.ndarray:
        return np.array(self.episode_scenario.backhaul.bits, float)

    @property
    def _actions(self) -> AgentActions:
        return cast(AgentActions, self._simulator.actions)


class MCPLinksVectorEnv(BatchEnv):
    """A batch of `MCPLinksEnv`, as `gym.make_vec` gives it. `__init__` lists the arguments."""

    task = TASK
