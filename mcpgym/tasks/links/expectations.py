"""What a site of MCPLinks-v0 expects of each link, from its own channel and the long-term gains."""

from typing import NamedTuple

import numpy as np

from mcpgym._numba import in_place, kernel
from mcpgym.tasks.links.beliefs import Beliefs
from mcpgym.tasks.links.power_model import (
    NOBODY,
    PowerModel,
    Unpredictable,
    new_model,
    pass_messages,
    unpredictable_shares,
)

_PASSES = 3
# A user with less than this share of the power at a site and at all its candidates counts as
# noise there, so the model does not grow with the network.
_LEAST_SHARE = 0.01
# So many sites are modelled side by side. More would not fit into the processor's cache.
_SITES_AT_ONCE = 8


class Expected(NamedTuple):
    """(N_B, K) each, for an exact link beside the site's other last links."""

    gain: np.ndarray  # the rate that it adds
    predictable_bits: np.ndarray  # log2 of a sample's power over the part that is new to the site


@kernel
def expected_links(
    beliefs: Beliefs, env: int, serving: np.ndarray, distortions: np.ndarray
) -> Expected:
    """For sites whose last links had these `distortions` (N_B, K)."""
    n_sites, n_links = distortions.shape
    expected = Expected(np.empty((n_sites, n_links)), np.empty((n_sites, n_links)))
    expected.gain.fill(0.0)
    for start in range(0, n_sites, _SITES_AT_ONCE):
        stop = min(start + _SITES_AT_ONCE, n_sites)
        followed = np.empty((stop - start, len(serving)), np.int64)
        for site in range(start, stop):
            _list_followed_users(beliefs, env, serving, site, followed[site - start])
        model = new_model(beliefs, env, serving, start, followed)
        pass_messages(model, distortions[start:stop], _PASSES)
        _add_runs(model, unpredictable_shares(model), start, expected)
    return expected


@in_place
def _add_runs(model: PowerModel, shares: Unpredictable, start: int, expected: Expected) -> None:
    """Enter what a model of the sites from `start` on expects."""
    antennas = len(model.noise) - len(shares.mean)
    for run in range(len(model.sites)):
        site = model.sites[run]
        for k in range(len(shares.mean)):
            if model.columns[run] == NOBODY:
                expected.predictable_bits[start + site, k] = -np.log2(shares.first[k, site])
            else:
                ratio = max(shares.mean[k, site] / shares.mean[k, run], 1.0)
                expected.gain[start + site, k] += antennas * np.log2(ratio)


@in_place
def _list_followed_users(
    beliefs: Beliefs, env: int, serving: np.ndarray, site: int, followed: np.ndarray
) -> None:
    """Fill `followed` with the site's users and those that it or a candidate hears well."""
    is_followed, count = followed, 0  # a flag is read before the list reaches its place
    for user in range(len(serving)):
        is_followed[user] = serving[user] == site
    for source in beliefs.sources[env, site]:
        gains, least = beliefs.gains[env, source], _LEAST_SHARE * beliefs.powers[env, source]
        for user in range(len(serving)):
            is_followed[user] |= gains[user] >= least
    for user in range(len(serving)):
        flag, followed[user] = is_followed[user], NOBODY
        if flag:
            followed[count] = user
            count += 1
