"""What a site expects its links to be worth, from local knowledge.

For each user of a site, two numbers describe a link, as shares of a sample's power: the `signal`
that it tells of that user, and the `residual` that the site can neither predict nor use. At the
distortion d each of its antennas adds log2(1 + signal / (residual + d)) to the user's rate. The
numbers come from a model, and are corrected by what the link was worth when the site last had it.
The model is that of `power_model`, for all sites: site b has run b, and user u has run N_B + u.
"""

from typing import NamedTuple, cast

import numpy as np

from mcpgym._numba import kernel
from mcpgym.algorithms.quantised.plain import distortion
from mcpgym.algorithms.utility import RATE_FLOOR
from mcpgym.baselines.parameters import Parameter
from mcpgym.envs.single import simulator_of
from mcpgym.tasks.links.beliefs import Beliefs
from mcpgym.tasks.links.env import MCPLinksEnv
from mcpgym.tasks.links.power_model import (
    PowerModel,
    new_model,
    pass_messages,
    unpredictable_shares,
)
from mcpgym.tasks.links.receivers import LinksReceivers
from mcpgym.tasks.links.rules.trust import trusted_valuations

MEMORY = Parameter(float, high=1, tried=(0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9, 0.97, 1))
# Passes over a site's antennas: at first, and then after each change of a link.
_FIRST_PASSES, _PASSES = 4, 1
# Keeps the ratio of a remembered signal to a modelled one finite.
_LEAST_SIGNAL = 1e-12


class LinkEstimates(NamedTuple):
    """What the model says of each link, given its site's other links."""

    unpredictable: np.ndarray  # (N_B, K) the share of a sample's power that the site cannot predict
    signal: np.ndarray  # (N_U, K)
    residual: np.ndarray  # (N_U, K)
    rate_without: np.ndarray  # (N_U, K) the user's rate without the link


class PredictedGains:
    """`Gains` in which a site's row depends only on what the site knows locally.

    Args:
        memory: the weight of what a link was worth n intervals ago is `memory`ⁿ.
        scale: a factor on all gains.
        caution: that of `trusted_valuations`.
    """

    def __init__(
        self,
        env: MCPLinksEnv,
        levels: np.ndarray,
        memory: float,
        scale: float,
        caution: float = 0.0,
    ) -> None:
        scenario, history = env.episode_scenario, env.link_history
        receivers = cast(LinksReceivers, simulator_of(env).receivers)
        beliefs, serving = receivers.beliefs, receivers.state.serving[0]
        self._model = new_model(beliefs, 0, serving, 0, _followed_users(beliefs, serving))
        self._scale = float(scale)
        self._distortions = distortion(scenario.backhaul.bits)
        self._valuations = trusted_valuations(receivers, caution)
        by_user = np.ones((3, env.n_users, levels.shape[1]))
        self._links = LinkEstimates(np.ones(levels.shape), *by_user)
        self.table = np.zeros((*levels.shape, len(self._distortions)))

        users = np.bincount(env.serving, minlength=env.n_sites)
        sites, streams = users > 0, env.antennas * np.maximum(users, 1)[:, None]
        _describe_links(self._model, self._distortions[levels], sites, _FIRST_PASSES, self._links)
        exact_worth, unchanged = np.zeros((*levels.shape, 1)), np.ones((*levels.shape, 2))
        _tabulate(
            self._model,
            self._links,
            unchanged,
            np.zeros(1),
            receivers.state.utility.valuations[0],  # as in the history
            1.0,
            sites,
            exact_worth,
        )
        modelled = _signal_and_residual(self._links.unpredictable, exact_worth[..., 0] / streams)
        remembered = _signal_and_residual(
            2**-history.predictable_bits, history.exact_worth / streams
        )
        weight = np.where(np.isfinite(history.age), memory**history.age, 0)[..., None]
        # As factors, the corrections still apply when the site's other links have changed.
        self._corrections = 1 - weight + weight * remembered / np.maximum(modelled, _LEAST_SIGNAL)
        self._fill_table(sites)

    def update(self, levels: np.ndarray, sites: np.ndarray) -> None:
        _describe_links(self._model, self._distortions[levels], sites, _PASSES, self._links)
        self._fill_table(sites)

    def _fill_table(self, sites: np.ndarray) -> None:
        links = (self._model, self._links, self._corrections)
        _tabulate(*links, self._distortions, self._valuations, self._scale, sites, self.table)


def _signal_and_residual(unpredictable: np.ndarray, exact_worth: np.ndarray) -> np.ndarray:
    """(N_B, K, 2): the two numbers of links that add `exact_worth` for each user and antenna."""
    residual = unpredictable * 2 ** -np.maximum(exact_worth, 0)
    return np.stack([unpredictable - residual, residual], axis=2)


def _followed_users(beliefs: Beliefs, serving: np.ndarray) -> np.ndarray:
    """(N_B, M): each site's own users, and those with the largest shares of power around it.

    M is twice the users of a site and its candidates, so it does not grow with the network.
    """
    shares, candidates = beliefs.gains[0] / beliefs.powers[0, :, None], beliefs.sources[0, :, 1:]
    n_sites, n_users = shares.shape
    count = 2 * (candidates.shape[1] + 1) * -(-n_users // n_sites) + np.bincount(serving).max()
    if count >= n_users:
        return np.tile(np.arange(n_users), (n_sites, 1))
    relevance = shares + shares[candidates].mean(axis=1)
    relevance[serving, np.arange(n_users)] = np.inf
    return np.argpartition(-relevance, count, axis=1)[:, :count].copy()


@kernel
def _describe_links(
    model: PowerModel, distortions: np.ndarray, sites: np.ndarray, passes: int, links: LinkEstimates
) -> None:
    """Bring the model up to date for the `sites` that are True, and `links` with it."""
    n_sites, n_links = distortions.shape
    antennas = len(model.noise) - n_links
    for run, site in enumerate(model.sites):
        model.active[run] = sites[site]
    pass_messages(model, distortions, passes)
    first, mean = unpredictable_shares(model)
    for run, site in enumerate(model.sites[: n_sites + len(links.signal)]):
        user, column = run - n_sites, model.columns[run]
        if not sites[site]:
            continue
        for k in range(n_links):
            if user < 0:
                links.unpredictable[site, k] = first[k, run]
                continue
            links.signal[user, k] = max(mean[k, site] - mean[k, run], 0.0)
            links.residual[user, k] = mean[k, run]
            messages = antennas * model.messages[antennas + k, column, site]
            links.rate_without[user, k] = np.log2(max(model.precision[column, site] - messages, 1))


@kernel
def _tabulate(
    model: PowerModel,
    links: LinkEstimates,
    corrections: np.ndarray,
    distortions: np.ndarray,
    valuations: np.ndarray,
    scale: float,
    sites: np.ndarray,
    table: np.ndarray,
) -> None:
    """Set the rows of `table` (N_B, K, distortions) for the `sites` that are True."""
    antennas = len(model.noise) - table.shape[1]
    for site in range(len(sites)):
        if sites[site]:
            table[site] = 0.0
    for user in range(len(links.signal)):
        site = model.sites[len(sites) + user]
        if not sites[site]:
            continue
        for k in range(table.shape[1]):
            signal = links.signal[user, k] * corrections[site, k, 0]
            residual = links.residual[user, k] * corrections[site, k, 1]
            for level in range(len(distortions)):
                if distortions[level] == np.inf:
                    continue
                gain = antennas * np.log2(1 + signal / (residual + distortions[level]))
                if valuations[user].logarithmic:
                    gain = np.log1p(gain / max(links.rate_without[user, k], RATE_FLOOR))
                table[site, k, level] += scale * valuations[user].weight * gain
