"""What a site expects its links to be worth, from local knowledge.

For each user of a site, two numbers describe a link, as shares of a sample's power: the `signal`
that it tells of that user, and the `residual` that the site can neither predict nor use. At the
distortion d each of its antennas adds log2(1 + signal / (residual + d)) to the user's rate. The
numbers come from a model, and are corrected by what the link was worth when the site last had it.

The model is that of `power_model`. Each site has one *run* of it with all users
unknown, and one more for each of its own users, in which that user's symbol counts as known.
"""

from typing import NamedTuple, cast

import numpy as np

from mcpgym._numba import copy_into, kernel
from mcpgym.algorithms.linear import members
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

MEMORY = Parameter(float, high=1, tried=(0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9, 0.97, 1))
# Passes over a site's antennas: at first, and then after each change of a link.
_FIRST_PASSES, _PASSES = 4, 1
# Keeps the ratio of a remembered signal to a modelled one finite.
_LEAST_SIGNAL = 1e-12


class Runs(NamedTuple):
    """Site b has run b, and run N_B + u for each of its users u. It follows M of all users.

    Its A + K rows are its own antennas, then one for each candidate that stands for A antennas.
    """

    serving: np.ndarray  # (N_U,)
    columns: np.ndarray  # (N_U,) each user's place among the M of its site
    powers: np.ndarray  # (runs, A + K, M) over noise; 0 for a user that the run knows
    noise: np.ndarray  # (N_B, A + K) with the estimate's error and the users not followed
    sample_power: np.ndarray  # (N_B, K)
    messages: np.ndarray  # (runs, A + K, M) the precision with which one antenna tells of a user
    precision: np.ndarray  # (runs, M) 1 / MSE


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
    """

    def __init__(self, env: MCPLinksEnv, levels: np.ndarray, memory: float, scale: float) -> None:
        scenario, history = env.episode_scenario, env.link_history
        receivers = cast(LinksReceivers, simulator_of(env).receivers)
        self._runs, self._scale = _new_runs(receivers.beliefs, env.serving), float(scale)
        self._distortions = distortion(scenario.backhaul.bits)
        self._valuations = receivers.state.utility.valuations[0]
        by_user = np.ones((3, env.n_users, levels.shape[1]))
        self._links = LinkEstimates(np.ones(levels.shape), *by_user)
        self.table = np.zeros((*levels.shape, len(self._distortions)))

        users = np.bincount(env.serving, minlength=env.n_sites)
        sites, streams = users > 0, env.antennas * np.maximum(users, 1)[:, None]
        _describe_links(self._runs, self._distortions[levels], sites, _FIRST_PASSES, self._links)
        exact_worth, unchanged = np.zeros((*levels.shape, 1)), np.ones((*levels.shape, 2))
        _tabulate(
            self._runs,
            self._links,
            unchanged,
            np.zeros(1),
            self._valuations,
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
        _describe_links(self._runs, self._distortions[levels], sites, _PASSES, self._links)
        self._fill_table(sites)

    def _fill_table(self, sites: np.ndarray) -> None:
        links = (self._runs, self._links, self._corrections)
        _tabulate(*links, self._distortions, self._valuations, self._scale, sites, self.table)


def _signal_and_residual(unpredictable: np.ndarray, exact_worth: np.ndarray) -> np.ndarray:
    """(N_B, K, 2): the two numbers of links that add `exact_worth` for each user and antenna."""
    residual = unpredictable * 2 ** -np.maximum(exact_worth, 0)
    return np.stack([unpredictable - residual, residual], axis=2)


def _new_runs(beliefs: Beliefs, serving: np.ndarray) -> Runs:
    """The runs of env 0, before any message is passed."""
    sources, n_sites, users = beliefs.sources[0], beliefs.sources.shape[1], np.arange(len(serving))
    shares = beliefs.gains[0] / beliefs.powers[0, :, None]
    followed = np.ascontiguousarray(_followed_users(shares, sources[:, 1:], serving))
    n_links = sources.shape[1] - 1
    noise = np.empty((n_sites, beliefs.H.shape[1] // n_sites + n_links))
    powers, sample_power = np.empty((*noise.shape, followed.shape[1])), np.empty((n_sites, n_links))
    _fill_models(beliefs, followed, powers, noise, sample_power)

    columns = (followed[serving] == users[:, None]).argmax(axis=1)
    powers = powers[np.concatenate([np.arange(n_sites), serving])]
    powers[n_sites + users, :, columns] = 0.0
    precision = np.ones((len(powers), followed.shape[1]))
    return Runs(serving, columns, powers, noise, sample_power, np.zeros(powers.shape), precision)


@kernel
def _fill_models(
    beliefs: Beliefs,
    followed: np.ndarray,
    powers: np.ndarray,
    noise: np.ndarray,
    sample_power: np.ndarray,
) -> None:
    for site in range(len(followed)):
        model = new_model(beliefs, 0, site, followed[site])
        copy_into(powers[site], model.powers)
        copy_into(noise[site], model.noise)
        copy_into(sample_power[site], model.sample_power)


def _followed_users(shares: np.ndarray, candidates: np.ndarray, serving: np.ndarray) -> np.ndarray:
    """(N_B, M): each site's own users, and those with the largest `shares` of power around it.

    M is twice the users of a site and its candidates, so it does not grow with the network.
    """
    n_sites, n_users = shares.shape
    count = 2 * (candidates.shape[1] + 1) * -(-n_users // n_sites) + np.bincount(serving).max()
    if count >= n_users:
        return np.tile(np.arange(n_users), (n_sites, 1))
    relevance = shares + shares[candidates].mean(axis=1)
    relevance[serving, np.arange(n_users)] = np.inf
    return np.argpartition(-relevance, count, axis=1)[:, :count]


@kernel
def _describe_links(
    runs: Runs, distortions: np.ndarray, sites: np.ndarray, passes: int, links: LinkEstimates
) -> None:
    """Bring the model and `links` up to date for the `sites` that are True."""
    n_sites, n_links = distortions.shape
    antennas = runs.noise.shape[1] - n_links
    for site in range(n_sites):
        if not sites[site]:
            continue
        first, unknown = _run(runs, site, site, distortions[site], passes)
        for k in range(n_links):
            links.unpredictable[site, k] = first[k]
        for user in members(runs.serving, site):
            known = _run(runs, n_sites + user, site, distortions[site], passes)[1]
            column = runs.columns[user]
            for k in range(n_links):
                links.signal[user, k] = max(unknown[k] - known[k], 0.0)
                links.residual[user, k] = known[k]
                messages = antennas * runs.messages[site, antennas + k, column]
                links.rate_without[user, k] = np.log2(
                    max(runs.precision[site, column] - messages, 1)
                )


@kernel
def _run(
    runs: Runs, run: int, site: int, distortions: np.ndarray, passes: int
) -> tuple[np.ndarray, np.ndarray]:
    """The two results of `unpredictable_shares`, after more `passes` of a run."""
    own = PowerModel(
        runs.powers[run],
        runs.noise[site],
        runs.sample_power[site],
        runs.messages[run],
        runs.precision[run],
        np.empty(runs.precision.shape[1]),
    )
    first, mean = np.empty(len(distortions)), np.empty(len(distortions))
    pass_messages(own, distortions, passes)
    unpredictable_shares(own, first, mean)
    return first, mean


@kernel
def _tabulate(
    runs: Runs,
    links: LinkEstimates,
    corrections: np.ndarray,
    distortions: np.ndarray,
    valuations: np.ndarray,
    scale: float,
    sites: np.ndarray,
    table: np.ndarray,
) -> None:
    """Set the rows of `table` (N_B, K, distortions) for the `sites` that are True."""
    antennas = runs.noise.shape[1] - table.shape[1]
    for site in range(len(sites)):
        if sites[site]:
            table[site] = 0.0
    for user, site in enumerate(runs.serving):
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
