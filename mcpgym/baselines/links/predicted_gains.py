"""What a site expects its links to be worth, from local knowledge.

A link is described by two numbers, as shares of its sample's power: the `signal` that it tells of
the site's users, and the `residual` that the site can neither predict nor use. At the distortion d
it adds log2(1 + signal / (residual + d)) for each user. The numbers come from a model of the
long-term gains, mixed with those that the site remembers from when it last had the link.

The model is Gaussian belief propagation on powers, with no phases. Each antenna that the site
hears tells it of each user with a precision: that user's power over the noise and over what the
other antennas leave unknown of the other users. By the chain rule of mutual information, a link
adds to a user's rate the logarithm of a ratio: the part of its sample that the site cannot predict,
over the same if that user's symbol were known. So each site has one *run* of the model with all
users unknown, and one more for each of its own users.
"""

from typing import NamedTuple

import numpy as np

from mcpgym._numba import kernel
from mcpgym.algorithms.quantised.plain import distortion
from mcpgym.algorithms.utility import RATE_FLOOR
from mcpgym.baselines.parameters import Parameter
from mcpgym.envs import MCPLinksEnv

MEMORY = Parameter(float, high=1, tried=(0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9, 0.97, 1))
# Passes over a site's antennas: at first, and then after each change of a link.
_FIRST_PASSES, _PASSES = 4, 1
# Keeps the ratio of a remembered signal to a modelled one finite.
_LEAST_SIGNAL = 1e-12


class Model(NamedTuple):
    """Site b has run b, and run N_B + u for each of its users u. It follows M of all users.

    Its A + K rows are its own antennas, then one for each candidate that stands for A antennas.
    """

    serving: np.ndarray  # (N_U,)
    columns: np.ndarray  # (N_U,) each user's place among the M of its site
    powers: np.ndarray  # (runs, A + K, M) over noise; 0 for a user that the run knows
    noise: np.ndarray  # (N_B, A + K) with the estimate's error and the users not followed
    sample_power: np.ndarray  # (N_B, K)
    told: np.ndarray  # (runs, A + K, M) the precision with which one antenna tells of a user
    precision: np.ndarray  # (runs, M) 1 / MSE


class PredictedGains:
    """`Gains` in which a site's row depends only on what the site knows locally.

    Args:
        memory: the weight of what a link was worth n intervals ago is `memory`ⁿ.
        scale: a factor on all gains.
    """

    def __init__(self, env: MCPLinksEnv, levels: np.ndarray, memory: float, scale: float) -> None:
        scenario, history, serving = env.episode_scenario, env.link_history, env.serving
        self._model = _new_model(env)
        self._distortions = distortion(scenario.backhaul.bits)
        self._fair = scenario.utility == "proportional_fair"
        users = np.bincount(serving, minlength=env.n_sites)
        self._scale, self._links = float(scale) * users, np.zeros((*levels.shape, 2))
        self.table = np.zeros((*levels.shape, len(self._distortions)))

        self._propagate(levels, users > 0, _FIRST_PASSES)
        unpredictable = 2**-history.predictable_bits
        residual = unpredictable * 2 ** (-history.exact_worth / np.maximum(users, 1)[:, None])
        remembered = np.stack([np.maximum(unpredictable - residual, 0), residual], axis=2)
        weight = np.where(np.isfinite(history.age), memory**history.age, 0)[..., None]
        # As a factor, the memory still applies when the site's other links have changed.
        self._luck = 1 - weight + weight * remembered / np.maximum(self._links, _LEAST_SIGNAL)
        _tabulate(self._links, self._luck, self._scale, self._distortions, users > 0, self.table)

    def update(self, levels: np.ndarray, sites: np.ndarray) -> None:
        self._propagate(levels, sites, _PASSES)
        _tabulate(self._links, self._luck, self._scale, self._distortions, sites, self.table)

    def _propagate(self, levels: np.ndarray, sites: np.ndarray, passes: int) -> None:
        _describe_links(
            self._model, self._distortions[levels], sites, passes, self._fair, self._links
        )


def _new_model(env: MCPLinksEnv) -> Model:
    """The model before any antenna is heard. Only a site's own rows hold the present channel."""
    (H, error_power), gains, serving = env.belief, env.gains, env.serving
    candidates, sites, users = env.candidates, np.arange(env.n_sites), np.arange(env.n_users)
    # A candidate's fading is unknown. The estimate will hold this much of its long-term gains.
    errors, total = error_power.reshape(env.n_sites, -1), gains.sum(axis=1)
    explained = gains * (1 - errors.mean(axis=1) / np.maximum(total, 1e-300)).clip(0)[:, None]
    present = (H.real**2 + H.imag**2).reshape(env.n_sites, env.antennas, -1)

    followed = _followed_users(gains / (1 + total[:, None]), candidates, serving)
    own = np.take_along_axis(present, followed[:, None], axis=2)
    powers = np.concatenate([own, explained[candidates[..., None], followed[:, None]]], axis=1)
    sample_power = 1 + total[candidates]
    row_power = np.concatenate([1 + errors + present.sum(axis=2), sample_power], axis=1)
    noise = np.maximum(row_power - powers.sum(axis=2), 1.0)

    columns = (followed[serving] == users[:, None]).argmax(axis=1)
    powers = powers[np.concatenate([sites, serving])]
    powers[env.n_sites + users, :, columns] = 0.0
    precision = np.ones((len(powers), followed.shape[1]))
    return Model(serving, columns, powers, noise, sample_power, np.zeros(powers.shape), precision)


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
    model: Model,
    distortions: np.ndarray,
    sites: np.ndarray,
    passes: int,
    fair: bool,
    links: np.ndarray,
) -> None:
    """Set the signal and the residual in `links` (N_B, K, 2) for the `sites` that are True."""
    n_sites, n_links = distortions.shape
    antennas = model.noise.shape[1] - n_links
    for site in range(n_sites):
        if not sites[site]:
            continue
        users, worth = np.flatnonzero(model.serving == site), np.zeros(n_links)
        unknown = _unpredictable(model, site, site, distortions[site], passes)
        for user in users:
            known = _unpredictable(model, n_sites + user, site, distortions[site], passes)
            column = model.columns[user]
            for k in range(n_links):
                gain = np.log2(1 + antennas * max(unknown[k] / known[k] - 1, 0.0))
                if fair:
                    told = antennas * model.told[site, antennas + k, column]
                    rate = np.log2(max(model.precision[site, column] - told, 1.0))
                    gain = np.log1p(gain / max(rate, RATE_FLOOR))
                worth[k] += gain / len(users)
        for k in range(n_links):
            share = unknown[k] / model.sample_power[site, k]
            links[site, k, 1] = share * 2.0 ** -worth[k]
            links[site, k, 0] = share - links[site, k, 1]


@kernel
def _unpredictable(
    model: Model, run: int, site: int, distortions: np.ndarray, passes: int
) -> np.ndarray:
    """(K,): the power of each candidate's sample that the site's other antennas cannot predict."""
    powers, told, precision = model.powers[run], model.told[run], model.precision[run]
    antennas = len(powers) - len(distortions)
    for _ in range(passes):
        for row in range(len(powers)):
            noise, copies = model.noise[site, row], 1
            if row >= antennas:
                noise += distortions[row - antennas] * model.sample_power[site, row - antennas]
                copies = antennas
            _listen(powers[row], noise, copies, told[row], precision)
    left = model.noise[site, antennas:].copy()
    for k in range(len(left)):
        for user in range(len(precision)):
            without = max(precision[user] - antennas * told[antennas + k, user], 1.0)
            left[k] += powers[antennas + k, user] / without
    return left


@kernel
def _listen(
    powers: np.ndarray, noise: float, copies: int, told: np.ndarray, precision: np.ndarray
) -> None:
    """Update what `copies` like antennas tell of each user. Infinite noise is no link."""
    if noise == np.inf:
        for user in range(len(powers)):
            precision[user] -= copies * told[user]
            told[user] = 0.0
        return
    total = noise
    for user in range(len(powers)):
        total += powers[user] / max(precision[user] - told[user], 1.0)
    for user in range(len(powers)):
        own = powers[user] / max(precision[user] - told[user], 1.0)
        now = powers[user] / max(total - own, noise)
        precision[user] += copies * (now - told[user])
        told[user] = now


@kernel
def _tabulate(
    links: np.ndarray,
    luck: np.ndarray,
    scale: np.ndarray,
    distortions: np.ndarray,
    sites: np.ndarray,
    table: np.ndarray,
) -> None:
    for site in np.flatnonzero(sites):
        for k in range(table.shape[1]):
            signal = links[site, k, 0] * luck[site, k, 0]
            residual = links[site, k, 1] * luck[site, k, 1]
            for level in range(1, len(distortions)):
                gain = np.log2(1 + signal / (residual + distortions[level]))
                table[site, k, level] = scale[site] * gain
