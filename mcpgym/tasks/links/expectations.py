"""What a site of MCPLinks-v0 expects of each link, from its own channel and the long-term gains."""

from typing import NamedTuple

import numpy as np

from mcpgym._numba import kernel
from mcpgym.tasks.links.beliefs import Beliefs
from mcpgym.tasks.links.power_model import NOBODY, new_model, pass_messages, unpredictable_shares

_PASSES = 3
# A user with less than this share of the power at a site and at all its candidates counts as
# noise there, so the model does not grow with the network.
_LEAST_SHARE = 0.01
# So many sites are modelled side by side. More would not fit into the processor's cache.
_SITES_AT_ONCE = 20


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
    antennas = beliefs.H.shape[1] // n_sites
    gain, bits = np.zeros((n_sites, n_links)), np.empty((n_sites, n_links))
    for start in range(0, n_sites, _SITES_AT_ONCE):
        stop = min(start + _SITES_AT_ONCE, n_sites)
        followed = _followed_users(beliefs, env, serving, start, stop)
        model = new_model(beliefs, env, serving, start, followed)
        pass_messages(model, distortions[start:stop], _PASSES, np.ones(stop - start, np.bool_))
        first, mean = unpredictable_shares(model)
        for run, site in enumerate(model.sites):
            for k in range(n_links):
                if model.columns[run] == NOBODY:
                    bits[start + site, k] = -np.log2(first[k, run])
                else:
                    ratio = max(mean[k, site] / mean[k, run], 1.0)
                    gain[start + site, k] += antennas * np.log2(ratio)
    return Expected(gain, bits)


@kernel
def _followed_users(
    beliefs: Beliefs, env: int, serving: np.ndarray, start: int, stop: int
) -> np.ndarray:
    """For the sites from `start` to `stop`: its own users, and those it or a candidate hears well."""
    gains, n_users = beliefs.gains[env], len(serving)
    is_heard, most = np.zeros((stop - start, n_users), np.bool_), 0
    for site in range(start, stop):
        heard, count = is_heard[site - start], 0
        for source in beliefs.sources[env, site]:
            least = _LEAST_SHARE * beliefs.powers[env, source]
            for user in range(n_users):
                heard[user] |= gains[source, user] >= least
        for user in range(n_users):
            heard[user] |= serving[user] == site
            count += heard[user]
        most = max(most, count)
    followed = np.empty((stop - start, most), np.int64)
    followed.fill(NOBODY)
    for site in range(stop - start):
        count = 0
        for user in range(n_users):
            if is_heard[site, user]:
                followed[site, count] = user
                count += 1
    return followed
